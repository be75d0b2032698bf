"""A polynomial in the parameters that gives many samples' ground states from a few solves."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from sprom_cli.arrays import Array, Indices, as_real, squared_norms
from sprom_cli.errors import InputError
from sprom_cli.randomness import Stream

_DEGREES, _OVERSAMPLING, _MOST_SOLVES = (2, 4, 6, 9, 13, 18, 25), 2, 1500


def _polynomials(scaled: Array, powers: Indices) -> Array:
    return np.asarray(chebvander(scaled, int(powers.max()))[:, np.arange(scaled.shape[1]), powers].prod(axis=2))


@dataclass(frozen=True)
class GroundStateFit:
    """A polynomial in the table's `columns`, from `low` to `high`. Each row of `powers` has one term's degrees."""

    columns: list[int]
    low: Array
    high: Array
    powers: Indices
    coefficients: Array

    def __call__(self, values: Array, points: Indices | slice = slice(None)) -> Array:
        scaled = 2 * (values[:, self.columns] - self.low) / (self.high - self.low) - 1
        return np.asarray(_polynomials(scaled, self.powers) @ as_real(self.coefficients[:, points])).view(complex)


def fit_ground_states(
    solve: Callable[[Array], Array], checked: Array, columns: list[int], samples: int, accuracy: float
) -> GroundStateFit | None:
    """The fit of lowest degree that is accurate on the `checked` rows; None if it needs more solves than `samples`."""
    count, exact = len(columns), solve(checked)
    low, high = checked[:, columns].min(axis=0), checked[:, columns].max(axis=0)
    nodes, states = np.empty((0, count)), exact[:0]
    for degree in _DEGREES:
        if _OVERSAMPLING * math.comb(count + degree, degree) > min(_MOST_SOLVES, samples):
            break
        choices = combinations_with_replacement(range(count + 1), degree)
        powers = np.array([np.bincount(choice, minlength=count + 1)[1:] for choice in choices])
        more = np.repeat(checked[:1], _OVERSAMPLING * (len(powers) + 2) - len(nodes), axis=0)
        # Chebyshev's density keeps the fit stable at the ends.
        scaled = np.cos(np.pi * Stream.GROUND_STATES.generator(degree).random((len(more), count)))
        more[:, columns] = low + (high - low) * (1 + scaled) / 2
        try:
            nodes, states = np.vstack([nodes, scaled]), np.vstack([states, solve(more)])
        except InputError:  # a corner of the table's box may have no ground state
            break
        coefficients = np.linalg.lstsq(_polynomials(nodes, powers), as_real(states))[0].view(complex)
        fit = GroundStateFit(columns, low, high, powers, coefficients)
        if (squared_norms(fit(checked) - exact) <= accuracy**2 * squared_norms(exact)).all():
            return fit
    return None
