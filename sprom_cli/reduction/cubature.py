"""A cubature for given sums: points are chosen greedily to lower its error, with least-squares weights."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from sprom_cli.arrays import Array, Indices, squared_norms
from sprom_cli.kernels.products import mix
from sprom_cli.kernels.selection import select_columns

_OVERSHOOT = 0.4
"""Points are chosen until the fitted states' error is this share of what is allowed. Validation keeps fewer."""
_EQUATIONS_A_POINT = 2
_WHOLE_ROWS = 8
"""Riders' products take features in groups of this many, so the rest of a group is free."""


@dataclass(frozen=True)
class Cubature:
    """`points` and their `weights`. `excess` is the cubature's error divided by what was allowed."""

    points: Indices
    weights: Array
    excess: float = 0.0


def fit_rule(
    local_gradients: Array, features: Array, sums: Array, validating: int, allowed: float, total: float
) -> Cubature:
    """Fits ``sum_ai weights[i] local_gradients[j, a, i] features[l, a, i] = sums[j, l]``, to `allowed` in each row's
    norm.

    The last `validating` rows are not fitted, and decide how many points are kept. A ridge makes a weight as large as
    `total`, the sum of the exact weights, cost as much as the allowed error. Larger weights fit by cancelling, and make
    riders unstable.
    """
    fitted, (_, width, count) = len(local_gradients) - validating, local_gradients.shape
    by_feature = [np.ascontiguousarray(part.transpose(1, 0, 2)) for part in (local_gradients[:fitted], features)]
    pairs = [np.einsum("aji,bji->abi", part, part) for part in by_feature]
    squares = np.einsum("abi,abi->i", *pairs) + fitted * (allowed / total) ** 2
    moments = np.einsum("jai,jai->i", local_gradients[:fitted], mix(sums[:fitted], features))
    most, unit = (
        min(count, max(count // 2 if count > 256 else count, 1), sums[:fitted].size // _EQUATIONS_A_POINT + 1),
        max(1, _WHOLE_ROWS // width),
    )
    chosen, factor, solution = np.empty(most, dtype=np.intp), np.empty((most, count)), np.empty(most)
    gain = squared_norms(sums[:fitted]).sum() - fitted * (_OVERSHOOT * allowed) ** 2
    found = select_columns(by_feature[0], by_feature[1], squares, moments, gain, unit, chosen, factor, solution)
    chosen, targets = chosen[:found], sums[fitted * bool(validating) :]
    upper = factor[:found, chosen]
    rows = np.einsum("jai,lai->ijl", local_gradients[-len(targets) :, :, chosen], features[:, :, chosen]).reshape(
        found, targets.size
    )
    gains = solve_triangular(upper, rows, trans=1, check_finite=False) * solution[:found, None]
    predictions = np.cumsum(np.vstack([-targets.ravel(), gains]), axis=0)
    excesses = np.sqrt(squared_norms(predictions) / len(targets)) / allowed
    # The fitted rows must pass too, since a few of them may have all the force and the validating rows none.
    left = squared_norms(sums[:fitted]).sum() - np.cumsum([0, *solution[:found] ** 2])
    excesses = np.maximum(excesses, np.sqrt(np.maximum(left, 0) / fitted) / allowed)
    passing = np.flatnonzero(excesses[::unit] <= 1)
    kept = unit * passing[0] if len(passing) else found
    return Cubature(
        chosen[:kept], solve_triangular(upper[:kept, :kept], solution[:kept], check_finite=False), excesses[kept]
    )
