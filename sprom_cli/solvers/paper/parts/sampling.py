"""Which samples move the basis."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sprom_cli.arrays import Array, Indices, as_real
from sprom_cli.kernels.products import mix
from sprom_cli.models.problem import Problem
from sprom_cli.randomness import Stream
from sprom_cli.reduction.extremes import extremes
from sprom_cli.reduction.fitted_points import row_importance
from sprom_cli.reduction.linalg import svd
from sprom_cli.reduction.pivoting import pivot_rows
from sprom_cli.solvers.paper.parts.schedule import Schedule
from sprom_cli.solvers.paper.parts.state import ReducedState

BROAD_SAMPLE = 128
"""So many random samples stand for all, where something is formed for each on the whole grid."""
_POOL = 16
"""Outliers are sought among this many times the training samples, so that the search does not grow with p."""
_SKELETON_ROWS, _SKELETON_ROWS_A_MODE = 128, 12
"""How many rows of g are drawn: twice the most samples that are chosen from them, and a reserve."""
_SKELETON_SPARE, _SKELETON_SAMPLES_A_MODE = 8, 6
"""These bound the number of samples. The rank of g is a few times that of the states."""
_EVEN_SHARE = 0.1
"""This share of the rows' chances is spread evenly, so that no row is out of reach."""


@dataclass(frozen=True)
class BasisSamples:
    """The basis follows the samples `fitted`, but g is evaluated for `evaluated` only.

    With `mixing`, ``g[fitted]`` is taken as ``mixing @ g[evaluated]``. Without it, the two sets agree.
    """

    fitted: Indices
    evaluated: Indices
    mixing: Array | None = None


def pivots(state: ReducedState, count: int) -> Indices:
    """The first `count` pivots of the real coefficients, among the training samples."""
    everyone = len(state.training) == len(state.coefficients)
    return state.training[
        pivot_rows(as_real(state.coefficients if everyone else state.coefficients[state.training]), count)
    ]


def training_set(state: ReducedState, values: Array, limit: int) -> Indices:
    """At most `limit` of the state's training samples: random ones, and the outliers that those would miss."""
    allowed = state.training
    if len(allowed) <= limit:
        return allowed
    pool = Stream.TRAINING_POOL.at_most(_POOL * limit, allowed)
    leading = pool[pivot_rows(as_real(state.coefficients[pool]), len(state.basis))]
    outliers = np.union1d(allowed[extremes(values[allowed])], leading)[: limit // 4]
    return np.union1d(outliers, Stream.TRAINING_SAMPLES.at_most(limit - len(outliers), np.setdiff1d(pool, outliers)))


class Sampler(Protocol):
    def choose(self, state: ReducedState) -> BasisSamples: ...


class AllSamples:
    def choose(self, state: ReducedState) -> BasisSamples:
        return BasisSamples(state.training, state.training)


@dataclass(frozen=True)
class PivotedSamples:
    """p_A*: the first 2n pivots, or the first `count`, raised to n if the rank outgrows it."""

    count: int | None = None

    def choose(self, state: ReducedState) -> BasisSamples:
        rank = len(state.basis)
        samples = pivots(state, 2 * rank if self.count is None else max(self.count, rank))
        return BasisSamples(samples, samples)


@dataclass(frozen=True)
class Skeleton:
    """All training samples move the basis, through g at a few of them: ``g = g[:, I] g[J, I]^+ g[J]``.

    J are the pivots of g on the rows I, as many as the tolerance needs, or `count` if given.
    """

    problem: Problem
    tolerance: Schedule
    count: int | None = None

    def _local_gradients(self, state: ReducedState) -> Array:
        """The gradient g on random rows, which are drawn and weighted so that its norm is preserved."""
        model, jacobian = self.problem.model, state.jacobian(self.problem, state.training)
        generator = Stream.SKELETON_ROWS.generator(state.step)
        wanted = _SKELETON_ROWS + _SKELETON_ROWS_A_MODE * len(state.basis)
        chances = np.minimum(1, wanted * (row_importance(jacobian, generator) + _EVEN_SHARE / model.local.summands))
        rows = np.flatnonzero(generator.random(len(chances)) < chances)
        scales = model.local.weights[rows] / np.sqrt(chances[rows])
        return (jacobian.at(rows).local_gradients * scales).reshape(len(state.training), -1)

    def choose(self, state: ReducedState) -> BasisSamples:
        local_gradients, rank = self._local_gradients(state), len(state.basis)
        most = max(self.count or _SKELETON_SAMPLES_A_MODE * rank + _SKELETON_SPARE, rank)
        chosen = pivot_rows(local_gradients, most, 0.0 if self.count else self.tolerance.at(state.time))
        if not len(chosen):
            return PivotedSamples().choose(state)
        left, singular, right = svd(local_gradients[chosen])
        mixing = mix(local_gradients, np.ascontiguousarray(right.T / singular)) @ left.T
        return BasisSamples(state.training, state.training[chosen], mixing)
