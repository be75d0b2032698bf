"""Which parameters move the basis."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sprom_cli.arrays import Array, Indices, as_real
from sprom_cli.reduction.linalg import seeded
from sprom_cli.reduction.pivoting import pivot_rows
from sprom_cli.solvers.start import extremes
from sprom_cli.solvers.state import ReducedState
from sprom_cli.solvers.velocity import Probe


def pivots(state: ReducedState, count: int) -> Indices:
    """The first `count` pivots of the real coefficients, among the training parameters."""
    everyone = len(state.training) == len(state.coefficients)
    return state.training[
        pivot_rows(as_real(state.coefficients if everyone else state.coefficients[state.training]), count)
    ]


def at_most(samples: Indices, limit: int, *key: int) -> Indices:
    """All `samples`, or a seeded draw of `limit` of them."""
    return samples if len(samples) <= limit else np.sort(seeded(*key).choice(samples, limit, replace=False))


def training_set(state: ReducedState, values: Array, limit: int) -> Indices:
    """At most `limit` of the state's training parameters: a random sample, with the outliers that it would miss."""
    allowed = state.training
    if len(allowed) <= limit:
        return allowed
    pool = at_most(allowed, 16 * limit, 14)
    leading = pool[pivot_rows(as_real(state.coefficients[pool]), len(state.basis))]
    outliers = np.union1d(allowed[extremes(values[allowed])], leading)[: limit // 4]
    return np.union1d(outliers, at_most(np.setdiff1d(pool, outliers), limit - len(outliers), 15))


class Sampler(Protocol):
    def probe(self, state: ReducedState) -> Probe: ...


class AllSamples:
    def probe(self, state: ReducedState) -> Probe:
        return Probe(state.training, state.training)


@dataclass(frozen=True)
class PivotedSamples:
    """p_A*: the first 2n pivots, or the first `count`, raised to n if the rank outgrows it."""

    count: int | None = None

    def probe(self, state: ReducedState) -> Probe:
        rank = len(state.basis)
        samples = pivots(state, 2 * rank if self.count is None else max(self.count, rank))
        return Probe(samples, samples)
