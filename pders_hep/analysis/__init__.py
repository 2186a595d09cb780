"""Configuration, expressions, normalisation, the coffea processors and the run."""
