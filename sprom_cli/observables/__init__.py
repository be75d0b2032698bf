"""Observables: their formulas, and their values from full states or from coefficients in a basis."""
