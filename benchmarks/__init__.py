"""Measurements of speed, accuracy and the bands. Run each with `python -m benchmarks.<name>`."""
