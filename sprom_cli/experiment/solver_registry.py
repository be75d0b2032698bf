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
from sprom_cli.solvers.sampling import AllSamples, PivotedSamples, Sampler
from sprom_cli.solvers.start import InitialRank

Builder = Callable[[Problem, SolverConfig, Indices], Solver[Any]]


def _iteration(config: SolverConfig) -> Iteration:
    return Iteration(config.nonlinear, config.nonlinear_tolerance or Iteration.tolerance)


def _ranks(problem: Problem, config: SolverConfig, available: int) -> tuple[InitialRank, RankControl]:
    rank = config.rank or RankConfig()
    limit = min(available, problem.model.size, (rank.max or 2 * available) // 2)
    initial = InitialRank(limit, rank.initial and rank.initial // 2, rank.tolerance or 0.0)
    control = RankControl(
        limit, rank.adapt, rank.c1, rank.c2, rank.grow or 1, rank.grow_tolerance, rank.shrink_tolerance, rank.bound or 0.0
    )
    return initial, control


def _sampler(config: SolverConfig) -> Sampler:
    if config.basis_samples == "all":
        return AllSamples()
    return PivotedSamples(None if config.basis_samples == "pivoted" else config.basis_samples)


def _schedule(eim: EimConfig) -> tuple[tuple[float, float], ...]:
    return tuple((stage.until or np.inf, stage.value) for stage in eim.tolerance)


def _adaptive_eim(problem: Problem, eim: EimConfig) -> AdaptiveEim:
    rank = None if eim.update_rank == "full" else eim.update_rank
    rule = UpdateRule(eim.row_tolerance, rank, exact=eim.norms == "exact", qdeim=eim.points == "qdeim")
    return AdaptiveEim(problem, _schedule(eim), eim.dimension, rule, eim.samples, eim.greedy_start, eim.every)


def _midpoint_full(problem: Problem, config: SolverConfig, held_out: Indices) -> Solver[Any]:
    return FullSolver(problem, _iteration(config))


def _midpoint_reduced(problem: Problem, config: SolverConfig, held_out: Indices) -> Solver[Any]:
    initial, control = _ranks(problem, config, len(problem.values) - len(held_out))
    quadrature = AllRows(problem) if config.eim is None else _adaptive_eim(problem, config.eim)
    return ReducedSolver(problem, _iteration(config), initial, quadrature, _sampler(config), control, held_out)


SOLVERS: dict[tuple[str, str], Builder] = {
    ("fom", "midpoint"): _midpoint_full,
    ("rom", "midpoint"): _midpoint_reduced,
    ("hrom", "midpoint"): _midpoint_reduced,
}


def build_solver(problem: Problem, config: SolverConfig, held_out: Indices | None = None) -> Solver[Any]:
    """`config` is resolved. The parameters `held_out` are solved for, but shape nothing."""
    return SOLVERS[config.kind, config.scheme or "midpoint"](problem, config, no_indices() if held_out is None else held_out)


def label(config: SolverConfig) -> str:
    """The solver's name as the paper writes it: FOM, ROM-NRA, hROM-RA."""
    name = {"fom": "FOM", "rom": "ROM", "hrom": "hROM"}[config.kind]
    if config.rank is not None:
        name += "-NRA" if config.rank.adapt == "none" else "-RA"
    return name + (" split" if config.scheme == "split" else "")
