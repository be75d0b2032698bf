"""A string with free ends, ``u_tt = (tension u_x + stiffening u_x^3)_x``, by finite elements on a graded mesh.

The mass matrix is lumped, and absorbed by ``q = sqrt(mass) u`` and ``p = sqrt(mass) u_t``, which makes
the system canonical.
"""

import numpy as np
from scipy import sparse


class GradedString:
    parameters = ("height", "tension", "stiffening")

    def __init__(self, elements=72):
        self.coordinates = 6 * np.sinh(1.5 * np.linspace(-1, 1, elements + 1)) / np.sinh(1.5)
        self.lengths = np.diff(self.coordinates)
        self.roots = np.sqrt(np.convolve(self.lengths, [0.5, 0.5]))  # of each node's mass
        self.cell_sizes = np.ones(elements + 1)  # q already carries them

        # The slope u_x on element i is right[i] q[i + 1] - left[i] q[i].
        self.left, self.right = 1 / (self.lengths * self.roots[:-1]), 1 / (self.lengths * self.roots[1:])
        slopes = sparse.diags_array([-self.left, self.right], offsets=[0, 1], shape=(elements, elements + 1))
        stiffness = slopes.T @ sparse.diags_array(self.lengths) @ slopes
        identity = sparse.eye_array(elements + 1)
        self.quadratic = [sparse.block_diag([stiffness, 0 * identity]), sparse.block_diag([0 * identity, identity])]

        # One local term an element: it reads q at both ends, and counts by the element's length.
        self.entries = np.column_stack([np.arange(elements), np.arange(1, elements + 1)])
        self.weights = self.lengths

    def factors(self, parameters):
        return [parameters["tension"], 1.0]

    def initial(self, points, parameters):
        return self.roots[points] * parameters["height"] * np.exp(-(self.coordinates[points] ** 2))

    def _slope(self, w, rows):
        return self.right[rows] * w[1] - self.left[rows] * w[0]

    def density(self, w, rows, parameters):
        return parameters["stiffening"] * self._slope(w, rows) ** 4 / 4

    def gradient(self, w, rows, parameters):
        slope = self._slope(w, rows)
        stress = parameters["stiffening"] * slope * slope * slope
        return [-self.left[rows] * stress, self.right[rows] * stress]
