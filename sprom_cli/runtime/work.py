"""What operations cost for each point of one state, in about nanoseconds of one core.

Solvers are chosen by these counts and not by the clock, so that a run repeats. Only their ratios matter.
"""

PASS = 1.0
"""A NumPy operation on complex states."""
MATRIX_ENTRY, GATHERED_ENTRY = 0.25, 0.6
TRANSFORM = 5.0
"""One of SciPy's transforms along one axis, one way. The sine transform counts twice."""
LINE_FLOW = 2.5
"""A fused transform there and back along one axis, with its phases."""
PHASE_ROTATION = 1.3
FUSED_OPERATION = 0.03
"""One operation of an energy, in its generated gradient."""
FUNCTION = 20
"""The operations that a sine or the like counts as."""
MULTIPLY_ADD = 0.035
"""One multiply-add in a product of thin matrices."""
PYTHON_TERMS = 10.0
"""The gradient of a Python model's local terms."""
