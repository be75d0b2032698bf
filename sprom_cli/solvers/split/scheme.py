"""The split scheme: K takes its exact flow, so only the local terms limit the step."""

from sprom_cli.arrays import Array
from sprom_cli.models.base import Model
from sprom_cli.models.flows import Flow
from sprom_cli.models.linear_flow import whole_flow
from sprom_cli.solvers.base import Problem
from sprom_cli.solvers.full.composition import STRANG
from sprom_cli.solvers.full.local_flow import LocalFlow
from sprom_cli.solvers.full.schemes import SplittingScheme
from sprom_cli.solvers.implicit import Iteration
from sprom_cli.solvers.reduced.parts import Reduction
from sprom_cli.solvers.scheme import ReducingScheme, highest_frequency
from sprom_cli.solvers.split.reduced import SplitSolver

_LARGEST_TURN = 2.0
"""Radians a step, for the fastest local frequency. Beyond, the implicit stage's fixed point diverges."""


class SplitScheme(SplittingScheme, ReducingScheme):
    order = 2
    composition = STRANG
    refits = True

    def linear_flows(self, model: Model) -> list[Flow] | None:
        """The flow that moves a basis, wherever there is one."""
        if model.quadratic.acts_on_basis and model.quadratic.operators:
            return [whole_flow(model)]
        return super().linear_flows(model)

    def flows(self, problem: Problem, iteration: Iteration) -> list[Flow | LocalFlow]:
        """The linear ones are outside, as in the reduced step."""
        return super().flows(problem, iteration)[::-1]

    def reduction_obstacle(self, model: Model) -> str | None:
        quadratic = model.quadratic
        if quadratic.parametric:
            return "parameters multiply its quadratic part, so no one linear flow serves them all"
        if not quadratic.complex_linear:
            return (
                "its quadratic part treats q and p differently, so the linear flow is not unitary and cannot move the "
                "basis alone"
            )
        return super().reduction_obstacle(model) or self.obstacle(model)

    def reduced_solver(self, parts: Reduction) -> SplitSolver:
        return SplitSolver(parts)

    def stable_steps(self, problem: Problem, states: Array, duration: float) -> float:
        return duration * highest_frequency(problem, states, with_quadratic=False) / _LARGEST_TURN

    def coefficient_copies(self, hyper_reduced: bool) -> int:
        return 3
