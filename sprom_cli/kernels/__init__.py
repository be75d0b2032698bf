"""Compiled loops over states, bases and riders."""
