"""The first basis and coefficients, by a complex SVD. With many samples, it is that of a subset."""

from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array, Indices, as_real, squared_norms
from sprom_cli.errors import ZeroInitialStateError
from sprom_cli.kernels.products import combine, project
from sprom_cli.models.problem import Problem, initial_states
from sprom_cli.randomness import Stream
from sprom_cli.reduction.basis import leading_vectors, rank_for
from sprom_cli.reduction.extremes import extremes
from sprom_cli.reduction.linalg import svd
from sprom_cli.reduction.pivoting import pivot_rows
from sprom_cli.runtime.threads import each_block

WHOLE_SVD = 256
"""Up to this many samples, the SVD sees every initial state."""
_FIRST_SAMPLE, _LARGEST_SAMPLE = 64, 2048
"""The SVD costs the square of the subset's size, so that starts small, and stops before it would outlast the run."""
_UNSEEN = 32
"""The number of samples outside the subset that check it."""
_GENERALISES = 1.25
"""A basis is good if it misses unseen states by no more than this times what it misses of the subset."""
_SPAN_SHARE, _INTERPOLATION_SHARE = 0.01, 0.2
"""The shares of the basis' error that the interpolant's span may leave out, and that interpolation may add."""
_NEGLIGIBLE = 1e-11
"""A relative error that is round-off, and so cannot be compared with another."""
_BLOCK_ENTRIES = 200_000


@dataclass(frozen=True)
class InitialRank:
    """n, or the relative error that sets it; and the largest n allowed."""

    limit: int
    rank: int | None = None
    tolerance: float = 0.0

    def of(self, singular: Array) -> int:
        if singular[0] == 0:
            raise ZeroInitialStateError
        return self.rank or min(self.limit, rank_for(singular, self.tolerance))


def _states(problem: Problem, samples: Indices) -> Array:
    model = problem.model
    return np.vstack(
        each_block(
            lambda b: initial_states(model, problem.values[samples[b]]), len(samples), 1 + _BLOCK_ENTRIES // model.size
        )
    )


def _relative(difference: Array, states: Array) -> float:
    return float(np.sqrt(squared_norms(difference).sum() / max(squared_norms(states).sum(), np.finfo(float).tiny)))


def _exact_coefficients(problem: Problem, basis: Array) -> Array:
    def of_block(block: slice) -> Array:
        return project(initial_states(problem.model, problem.values[block]), basis)

    return np.vstack(each_block(of_block, len(problem.values), 1 + 2 * _BLOCK_ENTRIES // problem.model.size))


class _Interpolant:
    """Coefficients in `basis` from a state's values at a few points, exact for states in `span`."""

    def __init__(self, span: Array, basis: Array):
        # Twice as many points as vectors keep the fit stable for states outside the span.
        self.points = pivot_rows(as_real(span.T), 2 * len(span))
        self.matrix = np.linalg.pinv(span[:, self.points]) @ project(span, basis)

    def coefficients(self, problem: Problem) -> Array:
        out = np.empty((len(problem.values), self.matrix.shape[1]), dtype=complex)

        def fill(block: slice) -> None:
            np.matmul(initial_states(problem.model, problem.values[block], self.points), self.matrix, out=out[block])

        each_block(fill, len(out), 1 + _BLOCK_ENTRIES // 4 // len(self.points))
        return out


def _sampled_start(problem: Problem, wanted: InitialRank, allowed: Indices) -> tuple[Array, Array]:
    """Doubles the subset until the basis and the interpolant hold for samples outside it."""
    extreme_rows = allowed[extremes(problem.values[allowed])]
    order = np.concatenate(
        [
            extreme_rows,
            Stream.START_ORDER.generator().permutation(np.setdiff1d(allowed, extreme_rows, assume_unique=True)),
        ]
    )
    count = max(_FIRST_SAMPLE, 2 * len(extreme_rows), 3 * (wanted.rank or 0))
    while True:
        states = _states(problem, order[:count])
        _, singular, vectors = svd(states)
        basis = leading_vectors(singular, vectors, rank := wanted.of(singular))
        if count >= len(order):
            return basis, _exact_coefficients(problem, basis)
        seen = max(float(np.linalg.norm(singular[rank:]) / np.linalg.norm(singular)), wanted.tolerance, _NEGLIGIBLE)
        interpolant = _Interpolant(vectors[: max(rank, rank_for(singular, _SPAN_SHARE * seen))], basis)
        unseen = _states(problem, order[count : count + _UNSEEN])
        exact = project(unseen, basis)
        missed = _relative(unseen - combine(exact, basis), unseen)
        interpolated = _relative(unseen[:, interpolant.points] @ interpolant.matrix - exact, unseen)
        holds = interpolated <= _INTERPOLATION_SHARE * max(missed, seen / 2)
        if (holds and missed <= _GENERALISES * seen) or count >= _LARGEST_SAMPLE:
            return basis, interpolant.coefficients(problem) if holds else _exact_coefficients(problem, basis)
        count *= 2


def first_factors(problem: Problem, wanted: InitialRank, allowed: Indices) -> tuple[Array, Array]:
    """A basis ``(n, N)`` from the `allowed` samples, and the coefficients ``(p, n)`` of all."""
    if len(allowed) > WHOLE_SVD:
        return _sampled_start(problem, wanted, allowed)
    states = _states(problem, allowed)
    _, singular, vectors = svd(states)
    basis = leading_vectors(singular, vectors, wanted.of(singular))
    return basis, project(states, basis) if len(allowed) == len(problem.values) else _exact_coefficients(problem, basis)
