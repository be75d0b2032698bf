"""The paper's solvers, whose basis follows an equation of its own. The time loop carries all their samples."""

import math
from typing import cast

import numpy as np

from sprom_cli.arrays import Indices
from sprom_cli.config.solver_schema import EimConfig, RankConfig, SolverConfig
from sprom_cli.families.base import ASSUMED_GROWTH, ASSUMED_RANK, Family, Footprint, unsuitable_scheme
from sprom_cli.integrators.implicit import Iteration
from sprom_cli.models.problem import Problem
from sprom_cli.planning.plan import Plan
from sprom_cli.solvers.base import Solver, State
from sprom_cli.solvers.paper.adaptive_eim import AdaptiveEim
from sprom_cli.solvers.paper.eim_update import UpdateRule
from sprom_cli.solvers.paper.parts.initial import WHOLE_SVD, InitialRank
from sprom_cli.solvers.paper.parts.quadrature import AllRows, Quadrature
from sprom_cli.solvers.paper.parts.rank import RankControl
from sprom_cli.solvers.paper.parts.reduction import Reduction
from sprom_cli.solvers.paper.parts.refitting import RefittedPoints
from sprom_cli.solvers.paper.parts.sampling import AllSamples, PivotedSamples, Sampler, Skeleton
from sprom_cli.solvers.paper.parts.schedule import Schedule
from sprom_cli.solvers.paper.parts.state import ReducedState
from sprom_cli.solvers.registry import GUIDED, reducing_scheme, reducing_schemes

_SAFE_STIFFNESS = 0.25
"""At this ``dt max|eig K|``, the explicit basis step stays stable for some ten thousand steps."""
_PIVOTING_POOL = 2048
"""Subsamples are chosen among at most this many samples, outliers included, so the cost does not grow with p."""


def _ranks(problem: Problem, config: SolverConfig, available: int) -> tuple[InitialRank, RankControl]:
    rank = config.rank or RankConfig()
    limit = min(available, problem.model.size, (rank.max or 2 * available) // 2)
    initial = InitialRank(limit, rank.initial and rank.initial // 2, rank.tolerance or 0.0)
    control = RankControl(
        limit,
        rank.adapt,
        rank.c1,
        rank.c2,
        rank.grow or 1,
        rank.grow_tolerance,
        rank.shrink_tolerance,
        rank.bound or 0.0,
        rank.repivot is not False,
    )
    return initial, control


def _schedule(eim: EimConfig) -> Schedule:
    return Schedule(tuple((stage.until or np.inf, stage.value) for stage in eim.tolerance))


def _sampler(problem: Problem, config: SolverConfig) -> Sampler:
    if config.basis_samples == "all":
        return AllSamples()
    count, eim = config.basis_samples if isinstance(config.basis_samples, int) else None, config.eim or EimConfig()
    if reducing_scheme(config.scheme).refits or eim.method == "refit":
        return Skeleton(problem, _schedule(eim), count)
    return PivotedSamples(count)


def _quadrature(problem: Problem, eim: EimConfig | None) -> Quadrature:
    if eim is None:
        return AllRows(problem)
    if eim.method == "refit":
        return RefittedPoints(problem, _schedule(eim))
    rank = eim.update_rank if isinstance(eim.update_rank, int) else None
    rule = UpdateRule(eim.row_tolerance, rank, exact=eim.norms == "exact", qdeim=eim.points == "qdeim")
    return AdaptiveEim(
        problem, _schedule(eim), rule, eim.dimension, eim.samples, eim.greedy_start, eim.every, bool(eim.refit_between)
    )


def _reduction(problem: Problem, config: SolverConfig, iteration: Iteration, held_out: Indices) -> Reduction:
    everyone = config.basis_samples == "all" or (config.eim is not None and config.eim.samples == "all")
    default = len(problem.values) if everyone else _PIVOTING_POOL
    training = min(config.training or default, len(problem.values) - len(held_out))
    initial, control = _ranks(problem, config, training)
    quadrature, sampler = _quadrature(problem, config.eim), _sampler(problem, config)
    return Reduction(problem, iteration, initial, quadrature, sampler, control, training, held_out)


def adaptive_solver(problem: Problem, config: SolverConfig, held_out: Indices) -> Solver[State]:
    """`config` is resolved. The samples `held_out` are solved, but shape neither the basis nor the points."""
    iteration = Iteration(config.nonlinear, config.nonlinear_tolerance or Iteration.tolerance)
    parts = _reduction(problem, config, iteration, held_out)
    return cast(Solver[State], reducing_scheme(config.scheme).reduced_solver(parts))


class AdaptiveFamily(Family):
    state_type = ReducedState

    def solver(self, plan: Plan) -> Solver[State]:
        return adaptive_solver(plan.problem(), plan.config.solver, plan.held_out)

    def footprint(self, plan: Plan) -> Footprint:
        solver, size, samples = plan.config.solver, plan.size, plan.block_size
        adapts = solver.rank is None or solver.rank.adapt != "none"
        initial = (solver.rank and solver.rank.initial) or ASSUMED_RANK
        rank = min(plan.count, size, (ASSUMED_GROWTH if adapts else 1) * initial // 2)
        moves_basis = min(samples, solver.training or samples) if solver.basis_samples == "all" else 4 * rank
        scheme = reducing_scheme(solver.scheme or next(iter(reducing_schemes())))  # a tolerance tries the fastest first
        # These count vectors of the grid's length: of the first SVD, of one step, and of the EIM matrix.
        first, step = 4 * min(samples, WHOLE_SVD), 12 * rank + (3 * moves_basis if adapts else 0)
        eim = 40 * rank if solver.eim and solver.eim.method == "update" else 0
        memory = scheme.coefficient_copies(solver.kind == "hrom") * rank * samples + size * max(first, step + eim)
        return Footprint(rank * (plan.count + size * (plan.config.blocks or 1)), memory)

    def require_suitable(self, plan: Plan) -> None:
        if plan.config.solver.kind is None:  # a tolerance may still choose the FOM
            super().require_suitable(plan)
        elif reason := plan.scheme.reduction_obstacle(plan.model):
            others = GUIDED if plan.model.clock is not None else f"{plan.fastest_scheme.name} or {GUIDED}"
            raise unsuitable_scheme(plan, reason, others)

    def step_warnings(self, plan: Plan) -> list[str]:
        stiffness = reducing_scheme(plan.config.solver.scheme).stiffness(plan.problem(), plan.dt)
        if stiffness <= 2 * _SAFE_STIFFNESS:
            return []
        steps, fastest = math.ceil(plan.steps * stiffness / _SAFE_STIFFNESS), plan.fastest_scheme
        problem = (
            f"dt * max|eig K| is {stiffness:.2g}, and the explicit basis step may be unstable above {_SAFE_STIFFNESS}"
        )
        alternative = "" if fastest is plan.scheme else f", or solver.scheme: {fastest.name}"
        return [plan.origin.describe("time.steps", f"{problem}. Use about {steps} steps{alternative}")]
