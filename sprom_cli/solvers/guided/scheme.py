"""The guided scheme: which of its solvers suits the guides' own scheme."""

from sprom_cli.arrays import Indices
from sprom_cli.integrators.scheme import Scheme
from sprom_cli.integrators.schemes import ExponentialScheme, RungeKuttaScheme, SplittingScheme, VerletScheme
from sprom_cli.models.model import Model
from sprom_cli.models.problem import Problem
from sprom_cli.models.terms import REDUCIBLE
from sprom_cli.solvers.guided.offline.exponential import ExponentialSolver
from sprom_cli.solvers.guided.offline.flowing import FlowingSolver
from sprom_cli.solvers.guided.offline.settings import GuideSettings
from sprom_cli.solvers.guided.offline.solver import GuidedSolver
from sprom_cli.solvers.guided.offline.windows import WindowSolver


def guiding_obstacle(scheme: Scheme, model: Model) -> str | None:
    """Why riders cannot take the steps of `scheme`; None if they can. `model` is in that scheme's form."""
    if isinstance(scheme, ExponentialScheme):
        return model.semilinear.rider_obstacle if model.semilinear else scheme.obstacle(model)
    if not isinstance(scheme, SplittingScheme | VerletScheme | RungeKuttaScheme):
        return "riders take explicit steps only"
    if isinstance(scheme, SplittingScheme) and not model.quadratic.complex_linear:
        return "its quadratic part treats q and p differently, so the linear flow cannot move a basis"
    if model.quadratic.factors_at is not None:
        return "its quadratic part depends on time, so each rider would need a flow of its own"
    return model.obstacle(REDUCIBLE, needs_canonical=True) or scheme.obstacle(model)


def kicks_a_step(scheme: Scheme) -> int:
    """How often a rider evaluates the local terms."""
    return len(scheme.composition.inner) if isinstance(scheme, SplittingScheme | VerletScheme) else 4


def has_a_basis_a_kick(scheme: Scheme) -> bool:
    return isinstance(scheme, SplittingScheme)


def guided_solver(problem: Problem, scheme: Scheme, settings: GuideSettings, carried: Indices) -> GuidedSolver:
    if isinstance(scheme, ExponentialScheme):
        return ExponentialSolver(problem, scheme, settings, carried)
    return (FlowingSolver if has_a_basis_a_kick(scheme) else WindowSolver)(problem, scheme, settings, carried)
