"""Which parameters move the basis."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sprom_cli.arrays import Indices, as_real
from sprom_cli.reduction.linalg import seeded
from sprom_cli.reduction.pivoting import pivot_rows
from sprom_cli.solvers.state import ReducedState
from sprom_cli.solvers.velocity import Probe


def pivots(state: ReducedState, count: int) -> Indices:
    """The first `count` pivots of the real coefficients, among the training parameters."""
    everyone = len(state.training) == len(state.coefficients)
    return state.training[pivot_rows(as_real(state.coefficients if everyone else state.coefficients[state.training]), count)]


def at_most(samples: Indices, limit: int, *key: int) -> Indices:
    """All `samples`, or a seeded draw of `limit` of them."""
    return samples if len(samples) <= limit else np.sort(seeded(*key).choice(samples, limit, replace=False))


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
