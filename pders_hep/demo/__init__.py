"""A small made-up analysis, which is also a new user's template."""
