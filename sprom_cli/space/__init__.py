"""Discretisation in space: grids, walls, derivatives, transforms and operators."""
