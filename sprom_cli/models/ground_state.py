"""Initial states that minimise H at a given mass."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from sprom_cli.arrays import Array, Indices, as_real, squared_norms
from sprom_cli.errors import InputError
from sprom_cli.kernels.threads import each_block
from sprom_cli.models.base import Model
from sprom_cli.models.starts import Start
from sprom_cli.randomness import Stream

_SETTLED, _ROUND_OFF = 1e-10, 1e-14
"""Of the gradient; and of the gradient that the stiffest mode would have at the state's size."""
_MOST_ITERATIONS, _LONGEST_MOVE = 100_000, 0.2
_BLOCK_ENTRIES = 30_000
_FEW = 64
"""So many different states are simply solved."""
_DEGREES, _OVERSAMPLING, _MOST_SOLVES = (2, 4, 6, 9, 13, 18, 25), 2, 1500
_FITS = 1e-6
"""The relative error up to which a polynomial in the parameters stands in for the minimiser."""
_CHECKED = 24


def _dots(left: Array, right: Array) -> Array:
    return np.einsum("pgn,pgn->pg", as_real(left), as_real(right))[..., None]


def minimised(model: Model, values: Array, guesses: Array, masses: Array) -> Array:
    """By Barzilai and Borwein's gradient steps on the spheres. `masses` are ``(p, 1)``, or one for each field."""
    states = guesses.reshape(*masses.shape, -1)
    squares = masses[..., None] / model.cell_sizes[0]

    def on_spheres(rows: Indices | slice, points: Array) -> tuple[Array, Array, Array]:
        """The nearest states, their gradients along the spheres, and their whole gradients' squares."""
        points = points * np.sqrt(squares[rows] / _dots(points, points))
        gradients = model.gradient(points.reshape(len(points), -1), values[rows]).reshape(points.shape)
        return (
            points,
            gradients - _dots(points, gradients) / squares[rows] * points,
            _dots(gradients, gradients).sum(axis=1),
        )

    states, slopes, scales = on_spheres(slice(None), states)
    if not np.isfinite(slopes).all():
        raise InputError(
            "model.initial: the ground state needs a guess that is finite and not zero, and a positive mass."
        )
    rows, lengths, sizes = np.arange(len(states)), np.full((len(states), 1), np.inf), squares.sum(axis=1)
    stiffness = np.zeros_like(sizes)
    for iteration in range(_MOST_ITERATIONS):
        left = _dots(slopes, slopes).sum(axis=1)
        moving = (left > _SETTLED**2 * scales + (_ROUND_OFF * stiffness[rows]) ** 2 * sizes[rows])[:, 0]
        rows, slopes, lengths, left = rows[moving], slopes[moving], lengths[moving], left[moving]
        if not len(rows):
            return states.reshape(len(states), -1)
        lengths = np.fmin(lengths, _LONGEST_MOVE * np.sqrt(sizes[rows] / left) * (1 if iteration else _LONGEST_MOVE**3))
        moved, new_slopes, scales = on_spheres(rows, states[rows] - lengths[..., None] * slopes)
        step, change = moved - states[rows], new_slopes - slopes
        along, overlap, across = (_dots(*pair).sum(axis=1) for pair in ((step, step), (step, change), (change, change)))
        stiffness[rows] = np.fmax(stiffness[rows], np.sqrt(across / along))
        lengths = np.abs(along / overlap if iteration % 2 else overlap / across)
        states[rows], slopes = moved, new_slopes
    raise InputError(
        "model.initial: the ground state does not converge. H may have no minimum at that mass; else improve the guess."
    )


class GroundStart:
    """For the parameters in `table`, with the columns that are `replaced` set to those values.

    Where many samples have different ground states, a polynomial in their parameters is fitted to a few, so that a
    state's value at some points costs nothing of the grid's size.
    """

    def __init__(
        self,
        model: Model,
        guess: Start,
        masses: Callable[[Array], Array],
        replaced: Mapping[int, float],
        table: Array,
        reads: Indices,
    ):
        """`reads` are the columns that the energy, the guess or the mass name."""
        self._model, self._guess, self._masses, self._replaced = model, guess, masses, replaced
        self._table, self._reads = table, [column for column in reads if column not in replaced]

    def _with_replaced(self, values: Array) -> Array:
        values = values.copy()
        values[:, list(self._replaced)] = list(self._replaced.values())
        return values

    def _solved(self, values: Array) -> Array:
        values = self._with_replaced(values)

        def solve(block: slice) -> Array:
            first = self._guess(values[block], None)
            with np.errstate(all="ignore"):
                return minimised(self._model, values[block], first, self._masses(values[block]))

        return np.vstack(each_block(solve, len(values), max(1, _BLOCK_ENTRIES // self._model.size)))

    @cached_property
    def _checked(self) -> Array:
        """Some rows of the table, with the ends of each column that may matter."""
        ends = [end(self._table[:, column]) for column in self._reads for end in (np.argmin, np.argmax)]
        return self._table[
            np.union1d(Stream.GROUND_STATES.rows(_CHECKED, len(self._table)), np.array(ends, dtype=np.intp))
        ]

    @cached_property
    def _columns(self) -> list[int]:
        """Those that vary and matter at the start; the strength of a shaking, say, does not."""

        def outcome(values: Array) -> Array:
            values = self._with_replaced(values)
            guesses = self._guess(values, None)
            rough = guesses + np.abs(guesses).max() * np.exp(1j * np.arange(self._model.size) ** 2)
            return np.hstack([guesses, self._model.gradient(rough, values), self._masses(values)])

        def matters(column: int) -> bool:
            values = self._checked.copy()
            if not np.ptp(self._table[:, column]):
                return False
            values[:, column] = np.roll(values[:, column], 1)
            return not np.array_equal(outcome(values), outcome(self._checked))

        return list(filter(matters, self._reads))

    @cached_property
    def _listed(self) -> dict[bytes, Array] | None:
        """The states by their values of the `_columns`, if there are few."""
        rows = np.zeros(1, dtype=np.intp)
        if self._columns:
            if len(np.unique(self._table[: 100 * _FEW, self._columns], axis=0)) > _FEW:
                return None
            rows = np.unique(self._table[:, self._columns], axis=0, return_index=True)[1]
        values = self._table[rows]
        return dict(zip(map(self._key, values), self._solved(values), strict=True)) if len(rows) <= _FEW else None

    def _key(self, row: Array) -> bytes:
        return (row[self._columns] + 0.0).tobytes()  # the sum makes -0 into 0

    def _polynomials(self, values: Array, powers: Indices) -> Array:
        low, high = self._ends
        lines = chebvander(2 * (values[:, self._columns] - low) / (high - low) - 1, int(powers.max()))
        return np.asarray(lines[:, np.arange(len(low)), powers].prod(axis=2))

    @cached_property
    def _ends(self) -> tuple[Array, Array]:
        return self._checked[:, self._columns].min(axis=0), self._checked[:, self._columns].max(axis=0)

    @cached_property
    def _fit(self) -> tuple[Indices, Array] | None:
        """The degrees of each polynomial, and its coefficient at each point; None if no fit is good enough."""
        count, (low, high), exact = len(self._columns), self._ends, self._solved(self._checked)
        values, states = self._checked[:0], exact[:0]
        for degree in _DEGREES:
            if _OVERSAMPLING * math.comb(count + degree, degree) > min(_MOST_SOLVES, len(self._table)):
                break
            choices = combinations_with_replacement(range(count + 1), degree)
            powers = np.array([np.bincount(choice, minlength=count + 1)[1:] for choice in choices])
            more = np.repeat(self._checked[:1], _OVERSAMPLING * (len(powers) + 2) - len(values), axis=0)
            # Chebyshev's density keeps the fit stable at the ends.
            angles = np.pi * Stream.GROUND_STATES.generator(degree).random((len(more), count))
            more[:, self._columns] = low + (high - low) * (1 + np.cos(angles)) / 2
            try:
                values, states = np.vstack([values, more]), np.vstack([states, self._solved(more)])
            except InputError:  # the table may avoid a corner of its box for that reason
                break
            coefficients = np.linalg.lstsq(self._polynomials(values, powers), as_real(states))[0].view(complex)
            errors = squared_norms(self._polynomials(self._checked, powers) @ coefficients - exact)
            if (errors <= _FITS**2 * squared_norms(exact)).all():
                return powers, coefficients
        return None

    @property
    def solves_each(self) -> bool:
        return self._listed is None and self._fit is None

    def __call__(self, values: Array, points: Indices | None = None) -> Array:
        wanted = slice(None) if points is None else points
        if self._listed is not None:
            if not self._columns:
                return np.tile(self._listed[b""][wanted], (len(values), 1))
            if all(key in self._listed for key in map(self._key, values)):
                return np.array([self._listed[self._key(row)][wanted] for row in values])
        elif self._fit is not None:
            return np.asarray(self._polynomials(values, self._fit[0]) @ as_real(self._fit[1][:, wanted])).view(complex)
        return np.ascontiguousarray(self._solved(values)[:, wanted])
