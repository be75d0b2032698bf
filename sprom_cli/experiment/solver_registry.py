"""From the ``solver`` section to a Solver: the registry of kinds and schemes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sprom_cli.arrays import Indices, no_indices
from sprom_cli.config.solver_schema import EimConfig, RankConfig, SolverConfig
from sprom_cli.reduction.eim_update import UpdateRule
from sprom_cli.solvers.base import Iteration, Problem, Solver
from sprom_cli.solvers.full import FullSolver
from sprom_cli.solvers.quadrature import AdaptiveEim, AllRows
from sprom_cli.solvers.rank import RankControl
from sprom_cli.solvers.reduced import ReducedSolver
from sprom_cli.solvers.refitting import RefittedPoints, Skeleton
from sprom_cli.solvers.sampling import AllSamples, PivotedSamples, Sampler
from sprom_cli.solvers.split_full import SplitFullSolver
from sprom_cli.solvers.split_reduced import SplitReducedSolver
from sprom_cli.solvers.start import InitialRank

PIVOTING_POOL = 2048
"""Subsamples are chosen among at most this many parameters, outliers included."""

Builder = Callable[[Problem, SolverConfig, Indices], Solver[Any]]


def _iteration(config: SolverConfig) -> Iteration:
    return Iteration(config.nonlinear, config.nonlinear_tolerance or Iteration.tolerance)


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
    )
    return initial, control


def _sampler(config: SolverConfig, quadrature: AllRows) -> Sampler:
    if config.basis_samples == "all":
        return AllSamples()
    count = None if config.basis_samples == "pivoted" else config.basis_samples
    if config.scheme == "split" or isinstance(quadrature, RefittedPoints):
        return Skeleton(quadrature, _schedule(config.eim or EimConfig()), count)
    return PivotedSamples(count)


def _schedule(eim: EimConfig) -> tuple[tuple[float, float], ...]:
    return tuple((stage.until or np.inf, stage.value) for stage in eim.tolerance)


def _quadrature(problem: Problem, eim: EimConfig | None) -> AllRows:
    if eim is None:
        return AllRows(problem)
    if eim.method == "refit":
        return RefittedPoints(problem, _schedule(eim))
    rank = None if eim.update_rank == "full" else eim.update_rank
    rule = UpdateRule(eim.row_tolerance, rank, exact=eim.norms == "exact", qdeim=eim.points == "qdeim")
    return AdaptiveEim(
        problem, _schedule(eim), eim.dimension, rule, eim.samples, eim.greedy_start, eim.every, bool(eim.refit_between)
    )


def _full(kind: type[FullSolver]) -> Builder:
    return lambda problem, config, held_out: kind(problem, _iteration(config))


def _reduced(kind: type[ReducedSolver]) -> Builder:
    def build(problem: Problem, config: SolverConfig, held_out: Indices) -> Solver[Any]:
        everyone = config.basis_samples == "all" or (config.eim is not None and config.eim.samples == "all")
        default = len(problem.values) if everyone else PIVOTING_POOL
        training = min(config.training or default, len(problem.values) - len(held_out))
        initial, control = _ranks(problem, config, training)
        quadrature = _quadrature(problem, config.eim)
        return kind(
            problem, _iteration(config), initial, quadrature, _sampler(config, quadrature), control, training, held_out
        )

    return build


SOLVERS: dict[tuple[str, str], Builder] = {
    ("fom", "midpoint"): _full(FullSolver),
    ("rom", "midpoint"): _reduced(ReducedSolver),
    ("hrom", "midpoint"): _reduced(ReducedSolver),
    ("fom", "split"): _full(SplitFullSolver),
    ("rom", "split"): _reduced(SplitReducedSolver),
    ("hrom", "split"): _reduced(SplitReducedSolver),
}


def build_solver(problem: Problem, config: SolverConfig, held_out: Indices | None = None) -> Solver[Any]:
    """`config` is resolved. The parameters `held_out` are solved for, but shape nothing."""
    return SOLVERS[config.kind, config.scheme or "midpoint"](
        problem, config, no_indices() if held_out is None else held_out
    )


def label(config: SolverConfig) -> str:
    """The solver's name as the paper writes it: FOM, ROM-NRA, hROM-RA."""
    name = {"fom": "FOM", "rom": "ROM", "hrom": "hROM"}[config.kind]
    if config.rank is not None:
        name += "-NRA" if config.rank.adapt == "none" else "-RA"
    return name + (" split" if config.scheme == "split" else "")
