"""The numerical core, in NumPy and Numba only."""
