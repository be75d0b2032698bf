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
TILE_PASS, TILE_TRANSFORM, TILE_MATRIX_ENTRY, TILE_ROTATION = 0.2, 0.15, 0.04, 0.7
"""In a program on tiles: reading and writing a plane; a transform there and back, for each factor of two in its
length; one entry in a row of a dense matrix; and a sine and cosine with their rotation."""
SPREAD_TRANSFORM = 0.15
"""A transform one way of a sample that is spread over the lanes, for each factor of two in its number of points."""
SINGLE = 0.5
"""The share of a step's work that is left in single precision."""
PHASE_ROTATION = 1.3
FUSED_OPERATION = 0.03
"""One operation of an energy, in its generated gradient."""
FUNCTION = 20
"""The operations that a sine or the like counts as."""
MULTIPLY_ADD = 0.035
"""One multiply-add in a product of thin matrices."""
PYTHON_TERMS = 10.0
"""The gradient of a Python model's local terms."""
GROUND_STATE = 1e4
"""The search for one ground state."""
