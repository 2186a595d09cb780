"""One chunk's events as every pass sees them: selected, weighted and varied."""
