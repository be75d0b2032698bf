"""Hamiltonians, grids and formulas."""
