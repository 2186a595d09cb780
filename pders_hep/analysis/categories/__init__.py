"""The pass that learns the categories, from a share of the simulation under all its variations."""
