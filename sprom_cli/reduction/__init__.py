"""Orthosymplectic bases, empirical interpolation and parameter sampling."""
