"""Sets of theory weights: read from a chunk, summed, checked for sense, and turned into shifts."""
