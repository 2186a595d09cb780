"""The paper's instanton search, on simulated events: `python -m examples.instanton`."""
