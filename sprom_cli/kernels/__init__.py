"""Compiled loops, vector instructions and threads. The only user of numba; it holds no decisions."""
