"""Complete coffea processors to copy. They are tested, and not installed."""
