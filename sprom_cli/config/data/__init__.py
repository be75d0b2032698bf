"""Reads the arrays of ``model.data``."""
