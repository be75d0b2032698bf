"""The split scheme: K takes its exact flow, so only the local terms limit the step."""

from sprom_cli.arrays import Array
from sprom_cli.models.base import Model
from sprom_cli.solvers.base import Problem
from sprom_cli.solvers.full.strang import Strang
from sprom_cli.solvers.implicit import Iteration
from sprom_cli.solvers.reduced.parts import Reduction
from sprom_cli.solvers.scheme import Scheme, highest_frequency
from sprom_cli.solvers.split.reduced import SplitSolver

_LARGEST_TURN = 2.0
"""Radians a step, for the fastest local frequency. Beyond, the implicit stage's fixed point diverges."""


class SplitScheme(Scheme):
    order = 2
    long_steps = True
    refits = True

    def form(self, model: Model) -> Model:
        return model.stiff_form

    def obstacle(self, model: Model) -> str | None:
        quadratic = model.quadratic
        if quadratic.parametric:
            return "parameters multiply its quadratic part, so no one linear flow serves them all"
        if not quadratic.complex_linear:
            return (
                "its quadratic part treats q and p differently, so the linear flow is not unitary and cannot move the "
                "basis alone"
            )
        if not quadratic.matrices and not model.pointwise:
            return "its differences are all in the non-quadratic terms, so there is no linear flow to split off"
        return None

    def full_step(self, problem: Problem, iteration: Iteration) -> Strang:
        return Strang(problem, iteration)

    def reduced_solver(self, parts: Reduction) -> SplitSolver:
        return SplitSolver(parts)

    def stable_steps(self, problem: Problem, states: Array, duration: float) -> float:
        return duration * highest_frequency(problem, states, with_quadratic=False) / _LARGEST_TURN

    def coefficient_copies(self, hyper_reduced: bool) -> int:
        return 3
