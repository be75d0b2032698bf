"""From the ``solver`` section to a Solver."""

from typing import cast

import numpy as np

from sprom_cli.arrays import Indices, no_indices
from sprom_cli.config.solver_schema import EimConfig, GuidesConfig, RankConfig, SolverConfig
from sprom_cli.solvers.base import Problem, Solver, State
from sprom_cli.solvers.full.solver import FullSolver, FullState
from sprom_cli.solvers.guided.scheme import guided_solver
from sprom_cli.solvers.guided.settings import Guidance
from sprom_cli.solvers.guided.state import GuidedState
from sprom_cli.solvers.implicit import Iteration
from sprom_cli.solvers.paper.adaptive_eim import AdaptiveEim
from sprom_cli.solvers.paper.eim_update import UpdateRule
from sprom_cli.solvers.reduced.parts import Reduction
from sprom_cli.solvers.reduced.quadrature import AllRows, Quadrature
from sprom_cli.solvers.reduced.rank import RankControl
from sprom_cli.solvers.reduced.refitting import RefittedPoints
from sprom_cli.solvers.reduced.sampling import AllSamples, PivotedSamples, Sampler, Skeleton
from sprom_cli.solvers.reduced.schedule import Schedule
from sprom_cli.solvers.reduced.start import InitialRank
from sprom_cli.solvers.reduced.state import ReducedState
from sprom_cli.solvers.registry import DEFAULT, reducing_scheme, scheme_named
from sprom_cli.solvers.scheme import Scheme

_FORCE_SHARE = 0.4
"""Of the basis tolerance. A quadrature this good adds little to the error that the basis makes."""
_PIVOTING_POOL = 2048
"""Subsamples are chosen among at most this many parameters, outliers included, so the cost does not grow with p."""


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


def build_solver(problem: Problem, config: SolverConfig, held_out: Indices | None = None) -> Solver[State]:
    """`config` is resolved. The parameters `held_out` are solved for, but shape nothing."""
    scheme = scheme_named(config.full_scheme)
    iteration = Iteration(config.nonlinear, config.nonlinear_tolerance or Iteration.tolerance)
    # The casts forget the type of the state, which is safe: a solver only ever gets back its own.
    if config.kind == "fom":
        return cast(
            Solver[State], FullSolver(problem, scheme.full_step(problem, iteration), scheme.stride(problem, iteration))
        )
    parts = _reduction(problem, config, iteration, no_indices() if held_out is None else held_out)
    return cast(Solver[State], reducing_scheme(config.scheme).reduced_solver(parts))


def build_guided(
    problem: Problem, config: SolverConfig, scheme: Scheme, steps: int, carried: Indices, held_out: Indices
) -> Solver[State]:
    guides = config.guides or GuidesConfig()
    force = None if config.kind == "rom" else guides.force_tolerance or _FORCE_SHARE * guides.tolerance
    rows = np.unique(np.array(guides.rows or [], dtype=np.intp))
    settings = Guidance(
        guides.count,
        max(guides.max, guides.count) + len(rows),
        guides.tolerance,
        force,
        steps,
        guides.window,
        rows,
        held_out,
    )
    return cast(Solver[State], guided_solver(problem, scheme, settings, carried))


def state_type(config: SolverConfig) -> type[State]:
    return FullState if config.kind == "fom" else GuidedState if config.guided else ReducedState


def label(config: SolverConfig) -> str:
    """The solver's name as the paper writes it: FOM, ROM-NRA, hROM-RA; and any scheme but the paper's."""
    if config.kind is None:
        return "to be chosen"
    name = {"fom": "FOM", "rom": "ROM", "hrom": "hROM"}[config.kind]
    if config.rank is not None:
        name += "-NRA" if config.rank.adapt == "none" else "-RA"
    return name if config.scheme in (None, DEFAULT.name) else f"{name} {config.scheme}"
