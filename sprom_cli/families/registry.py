"""The family that a plan belongs to."""

from sprom_cli.config.solver_schema import SolverConfig
from sprom_cli.families.adaptive import AdaptiveFamily
from sprom_cli.families.base import Family
from sprom_cli.families.full import FullFamily
from sprom_cli.families.guided import GuidedFamily
from sprom_cli.planning.plan import Plan
from sprom_cli.planning.resources import Needs, estimate
from sprom_cli.solvers.base import Solver, State
from sprom_cli.solvers.registry import DEFAULT, SCHEMES


def family_of(plan: Plan) -> Family:
    """Until a tolerance has chosen, it is the family that the tolerance would prefer."""
    solver = plan.config.solver
    is_full = solver.kind == "fom" or (solver.kind is None and solver.scheme in SCHEMES)
    return FullFamily() if is_full else GuidedFamily() if solver.may_guide else AdaptiveFamily()


def solver_for(plan: Plan) -> Solver[State]:
    return family_of(plan).solver(plan)


def needs_of(plan: Plan) -> Needs:
    return estimate(plan, *family_of(plan).footprint(plan))


def label(config: SolverConfig) -> str:
    """The solver's name as the paper writes it (FOM, ROM-NRA, hROM-RA), and the scheme unless it is the paper's."""
    if config.kind is None:
        return "to be chosen"
    name = {"fom": "FOM", "rom": "ROM", "hrom": "hROM"}[config.kind]
    if config.rank is not None:
        name += "-NRA" if config.rank.adapt == "none" else "-RA"
    return name if config.scheme in (None, DEFAULT.name) else f"{name} {config.scheme}"
