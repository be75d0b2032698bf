"""The paper's scheme: the implicit midpoint rule, with an explicit step for the basis."""

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.integrators.explicit import stage_work
from sprom_cli.integrators.frequencies import highest_frequency
from sprom_cli.integrators.implicit import Iteration
from sprom_cli.integrators.midpoint import Midpoint
from sprom_cli.models.problem import Problem
from sprom_cli.solvers.paper.adaptive import AdaptiveSolver
from sprom_cli.solvers.paper.parts.reduction import Reduction
from sprom_cli.solvers.paper.reducing_scheme import ReducingScheme

_GROWTH = 2.0
"""The exponent by which the basis step may amplify the fastest mode over a run; it starts near round-off."""
_SWEEPS = 12
"""The sweeps that the fixed-point iteration takes, at the longest steps at which it converges."""
_STRIDE_ENTRIES, _STRIDES = 3e8, (10, 100)
"""Each stride starts its iteration afresh, so stored runs resume exactly only if these never change."""


class PaperScheme(ReducingScheme):
    order = 2
    long_steps = False
    refits = False

    def full_step(self, problem: Problem, iteration: Iteration) -> Midpoint:
        return Midpoint(problem.model, iteration)

    def work(self, problem: Problem, dt: float) -> float:
        model = problem.model  # on differences, the fused midpoint rule costs as much as the fused explicit steps
        return _SWEEPS * stage_work(model, 1, model.fused_steps if model.is_sparse else None)

    def reach(self) -> float:
        return 2.0

    def stride(self, problem: Problem, iteration: Iteration) -> int:
        entries = problem.model.size * len(problem.values)
        return 1 if iteration.method == "newton" else int(np.clip(_STRIDE_ENTRIES // entries, *_STRIDES))

    def reduced_solver(self, parts: Reduction) -> AdaptiveSolver:
        return AdaptiveSolver(parts, parts.problem.model.quadratic)

    def stable_steps(self, problem: Problem, states: Array, duration: float) -> float:
        # Explicit midpoint amplifies a mode of frequency w by (w dt)^4 / 8 a step.
        turn = duration * highest_frequency(problem, states, with_quadratic=True)
        return max(turn, (turn**4 / (8 * _GROWTH)) ** (1 / 3))

    def stiffness(self, problem: Problem, dt: float) -> float:
        return dt * problem.model.quadratic.largest_frequency(problem.values)

    def coefficient_copies(self, hyper_reduced: bool) -> int:
        return 6 if hyper_reduced else 20  # a ROM keeps a history of forces
