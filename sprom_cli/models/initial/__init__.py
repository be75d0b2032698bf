"""Initial states: from formulas, with noise, or as ground states."""
