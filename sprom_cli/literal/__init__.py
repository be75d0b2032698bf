"""Evaluates typed equations as they stand, to check what the algebra of equations/ and codegen/ makes of them."""
