"""What a solver is expected to cost, in the counted work of runtime/work.py, before it has taken a step."""

import math

from sprom_cli.integrators.scheme import Scheme
from sprom_cli.planning.plan import Plan
from sprom_cli.solvers.guided.offline.exponential import LONGEST_WINDOW
from sprom_cli.solvers.guided.offline.solver import BASIS_WORK
from sprom_cli.solvers.guided.offline.windows import windows_in
from sprom_cli.solvers.guided.scheme import guiding_obstacle, has_a_basis_a_kick, kicks_a_step
from sprom_cli.tuning.scheme_selection import Candidate

FIRST_GUIDES, _MOST_FIRST_GUIDES, _RIDERS_A_GUIDE = 24, 64, 1500
WORK_A_SECOND = 1e9
_FORMING = 25.0
"""The work, for each point of a full state, of forming its initial value and checking its energy."""
_STORING = 8.0
"""The work of storing one point of one snapshot."""
_OBSERVED_VALUE, _OBSERVED_POINT = 100.0, 8.0
_BASIS_POINT = 600.0
"""The work of one basis and its cubature, for each point of the grid, at a typical rank."""
_FLOWING_KICK, _WINDOW_KICK, _PLAIN_RIDERS = 500.0, 200.0, 8.0
"""The work of one rider's kick at a typical rank, for a splitting and in a window; and the factor for plain NumPy."""
_RIDER_SETUP, TRACK_SETUP = 2000.0, 1.5e8
_CHECKING_SOLVES = 200
"""The choice of the step, the reference, the audit and the grid's check take about as long as so many full solves."""


def full_work(plan: Plan, work: float) -> float:
    """The work of the FOM for all samples, if its steps take `work` for each point."""
    return (
        plan.count
        * plan.model.size
        * (work + _FORMING + plan.model.initial_work + _STORING * plan.config.output.snapshots)
    )


def observing_work(plan: Plan) -> float:
    """The work of taking the observables from the full states of all samples."""
    integrands = len(plan.reduced_observables.observables.integrands) if plan.reduced_observables else 0
    return plan.count * plan.most_records * integrands * (_OBSERVED_VALUE + _OBSERVED_POINT * plan.model.size)


def basis_count(plan: Plan, candidate: Candidate) -> int:
    """How many bases a track has."""
    if has_a_basis_a_kick(candidate.scheme):
        return candidate.steps * kicks_a_step(candidate.scheme)
    states = candidate.halving.states if candidate.halving.enough else []
    fewest = math.ceil(candidate.steps / LONGEST_WINDOW) if plan.model.semilinear else 0
    return min(candidate.steps, max(fewest, windows_in(candidate.problem, states, plan.config.time.end)))


def error_count(plan: Plan, candidate: Candidate) -> int:
    """How often a rider loses what a basis leaves out. With long exponential steps, it does so in each of them."""
    return candidate.steps if plan.model.semilinear else basis_count(plan, candidate)


def first_guide_count(plan: Plan) -> int:
    """More guides cover more corners of the table. With exponential steps, many riders repay that."""
    return (
        min(max(FIRST_GUIDES, plan.count // _RIDERS_A_GUIDE), _MOST_FIRST_GUIDES)
        if plan.model.semilinear
        else FIRST_GUIDES
    )


def _track_work(plan: Plan, work: float, operations: int) -> float:
    return (
        TRACK_SETUP
        + first_guide_count(plan) * plan.model.size * work
        + operations * (BASIS_WORK + _BASIS_POINT * plan.model.size)
    )


def track_work(plan: Plan, candidate: Candidate) -> float:
    """The work of the guides, which record the track."""
    return _track_work(plan, candidate.work, basis_count(plan, candidate))


def checking_work(plan: Plan, candidate: Candidate) -> float:
    """The work of the full solves with which a run by tolerance checks itself, in the scheme of the `candidate`."""
    return _CHECKING_SOLVES * plan.model.size * candidate.work


def guided_run_work(plan: Plan, scheme: Scheme, steps: int, work: float, operations: int) -> float:
    kick = _FLOWING_KICK if has_a_basis_a_kick(scheme) else _WINDOW_KICK
    kick *= _PLAIN_RIDERS if plan.config.model.kind == "python" else 1
    rider = _RIDER_SETUP + plan.model.size * plan.model.initial_work + kick * steps * kicks_a_step(scheme)
    return _track_work(plan, work, operations) + plan.count * rider


def guided_work(plan: Plan, candidate: Candidate) -> float:
    if candidate.by_sample or guiding_obstacle(candidate.scheme, candidate.problem.model):
        return math.inf
    return guided_run_work(plan, candidate.scheme, candidate.steps, candidate.work, basis_count(plan, candidate))


def spelled_time(seconds: float, prefix: str = "") -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {prefix}{unit}"
    return f"{max(seconds, 0.1):.1f} {prefix}seconds" if seconds < 10 else f"{seconds:.0f} {prefix}seconds"


def duration(work: float) -> str:
    """The `work` as text, in the time that one core of a current server takes."""
    return spelled_time(work / WORK_A_SECOND, "core-")
