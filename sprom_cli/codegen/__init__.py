"""Turns a symbolic energy into the source of compiled kernels."""
