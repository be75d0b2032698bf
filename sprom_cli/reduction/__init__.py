"""The linear algebra of reduction: bases, empirical interpolation, cubature and pivoting."""
