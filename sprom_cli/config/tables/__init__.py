"""Reads tables of parameter values."""
