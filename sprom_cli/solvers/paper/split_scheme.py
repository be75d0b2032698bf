"""The split scheme: K takes its exact flow, so only the local terms limit the step."""

from sprom_cli.arrays import Array
from sprom_cli.integrators.composition import STRANG
from sprom_cli.integrators.flows import Flow
from sprom_cli.integrators.frequencies import highest_frequency
from sprom_cli.integrators.implicit import Iteration
from sprom_cli.integrators.linear_flow import whole_flow
from sprom_cli.integrators.schemes import SplittingScheme
from sprom_cli.models.model import Model
from sprom_cli.models.problem import Problem
from sprom_cli.models.terms import TermFlow
from sprom_cli.solvers.paper.parts.reduction import Reduction
from sprom_cli.solvers.paper.reducing_scheme import ReducingScheme
from sprom_cli.solvers.paper.split import SplitSolver

_LARGEST_TURN = 2.0
"""The radians that the fastest local frequency may turn in a step. Beyond, the implicit stage diverges."""


class SplitScheme(SplittingScheme, ReducingScheme):
    order = 2
    composition = STRANG
    refits = True

    def linear_flows(self, model: Model) -> list[Flow] | None:
        """The whole flow of K if that can move a basis, and else the flows of its parts."""
        if model.quadratic.acts_on_basis and model.quadratic.operators:
            return [whole_flow(model)]
        return super().linear_flows(model)

    def flows(self, problem: Problem, iteration: Iteration) -> list[Flow | TermFlow]:
        """The linear flows are the outer ones, as in the reduced step."""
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
