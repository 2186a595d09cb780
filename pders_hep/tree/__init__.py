"""A k-d tree and its Numba kernels: arrays in, weighted sums out."""
