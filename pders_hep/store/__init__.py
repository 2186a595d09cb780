"""Keep the products of a run's passes on disk, under digests of all that they depend on."""
