"""Compilation, and special functions that run inside numba."""
