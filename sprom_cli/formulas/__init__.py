"""The parser of formulas, and the symbolic algebra of energies."""
