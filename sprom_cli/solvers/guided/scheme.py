"""The guided scheme: which of its two solvers suits the guides' own scheme."""

from sprom_cli.arrays import Indices
from sprom_cli.models.base import Model
from sprom_cli.solvers.base import Problem
from sprom_cli.solvers.full.schemes import RungeKuttaScheme, SplittingScheme, VerletScheme
from sprom_cli.solvers.guided.flowing import FlowingSolver
from sprom_cli.solvers.guided.settings import Guidance
from sprom_cli.solvers.guided.solver import GuidedSolver
from sprom_cli.solvers.guided.windows import WindowSolver
from sprom_cli.solvers.scheme import Scheme


def guiding_obstacle(scheme: Scheme, model: Model) -> str | None:
    """Why riders cannot take the steps of `scheme`; None if they can. `model` is in that scheme's form."""
    if not isinstance(scheme, SplittingScheme | VerletScheme | RungeKuttaScheme):
        return "riders take explicit steps only"
    if isinstance(scheme, SplittingScheme) and not model.quadratic.complex_linear:
        return "its quadratic part treats q and p differently, so the linear flow cannot move a basis"
    return scheme.obstacle(model)


def kicks_a_step(scheme: Scheme) -> int:
    """How often a rider evaluates the local terms."""
    return len(scheme.composition.inner) if isinstance(scheme, SplittingScheme | VerletScheme) else 4


def has_a_basis_a_kick(scheme: Scheme) -> bool:
    return isinstance(scheme, SplittingScheme)


def guided_solver(problem: Problem, scheme: Scheme, settings: Guidance, carried: Indices) -> GuidedSolver:
    return (FlowingSolver if has_a_basis_a_kick(scheme) else WindowSolver)(problem, scheme, settings, carried)
