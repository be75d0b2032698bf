"""Minimises H at given masses, and tells how far a state is from such a minimum.

`masses` are ``(samples, 1)`` for all fields together, or have a column for each field. So a state lies on one sphere,
or on a sphere for each field. Where the equation has terms without an H, its whole rate stands in for the gradient.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sprom_cli.arrays import Array, Indices, as_complex, as_real, squared_norms
from sprom_cli.models.initial.stationarity import descent_factors
from sprom_cli.models.initial.symmetries import Symmetry, lost_their_phases, same_phases_as, shared_symmetries
from sprom_cli.models.model import Model
from sprom_cli.space.grid import Grid

SETTLED = 1e-10
"""The gradient along the spheres, as a share of the whole gradient, at which a state counts as stationary."""
_ROUND_OFF = 1e-14
"""The round-off of a gradient, as a share of what the stiffest mode would have at the state's size."""
_BROKEN = 1e-8
"""A symmetric state with a larger gradient than this, which is far above round-off, is not stationary."""
_NEARLY_STATIONARY, _NEWTON_STEPS = 0.05, 12
"""Newton's method seeks a saddle from within this relative gradient, as on a grid that is not quite round."""
_MOST_ITERATIONS, _LONGEST_MOVE = 100_000, 0.2
_NUDGE = 1e-6
"""The step of a difference quotient of the gradient, relative to the state's size."""


class NoMinimumError(Exception):
    """The search has failed for the sample in that `row`."""

    def __init__(self, row: int):
        super().__init__(row)
        self.row = row


def _dots(left: Array, right: Array) -> Array:
    return np.einsum("pgn,pgn->pg", as_real(left), as_real(right))[..., None]


def _ratios(above: Array, below: Array) -> Array:
    """``above / below``, but zero for an empty field."""
    return np.asarray(above / np.where(below > 0, below, np.inf))


@dataclass(frozen=True)
class _Spheres:
    """The spheres of constant mass. Points on them have the shape ``(samples, spheres, entries)``."""

    model: Model
    values: Array
    masses: Array
    factors: Array | None
    """They turn the rates into gradients, if the equation has terms without an H."""

    @classmethod
    def near(cls, model: Model, values: Array, masses: Array, states: Array) -> "_Spheres":
        by_field = states.reshape(len(states), model.fields, -1)
        return cls(model, values, masses, descent_factors(model, by_field, values) if model.may_decay else None)

    def gradients(self, rows: Indices | slice, points: Array) -> Array:
        states = points.reshape(len(points), -1)
        if self.factors is None:
            return self.model.gradient(states, self.values[rows]).reshape(points.shape)
        rates = self.model.rate(states, self.values[rows]).reshape(len(points), self.model.fields, -1)
        return np.asarray(self.factors[rows] * rates).reshape(points.shape)

    @property
    def squares(self) -> Array:
        return np.asarray(self.masses[..., None] / self.model.cell_sizes[0])

    def tangent(self, rows: Indices | slice, points: Array, vectors: Array) -> Array:
        squares = self.squares[rows]
        if self.factors is not None:  # a loss that is the same everywhere would turn the phase for ever
            vectors = vectors - _ratios(_dots(1j * points, vectors), squares) * (1j * points)
        return np.asarray((vectors - _ratios(_dots(points, vectors), squares) * points) * (squares > 0))

    def at(self, rows: Indices | slice, points: Array) -> tuple[Array, Array, Array]:
        """The nearest states, their gradients along the spheres, and their whole gradients' squares."""
        points = points * np.sqrt(_ratios(self.squares[rows], _dots(points, points)))
        gradients = self.gradients(rows, points)
        return points, self.tangent(rows, points, gradients), _dots(gradients, gradients).sum(axis=1)


def _descended(spheres: _Spheres, states: Array, symmetries: Sequence[Symmetry], settled: float) -> Array:
    """Descends to a minimum on the spheres, by Barzilai and Borwein's gradient steps."""

    def symmetric(rows: Indices, points: Array) -> Array:
        by_field = points.reshape(len(points), spheres.model.fields, -1)
        for symmetry in symmetries:
            by_field = symmetry.imposed(by_field, rows)
        return by_field.reshape(points.shape)

    rows, sizes = np.arange(len(states)), spheres.squares.sum(axis=1)
    states, gradients, scales = spheres.at(rows, symmetric(rows, states))
    gradients = symmetric(rows, gradients)
    lengths, stiffness = np.full_like(sizes, np.inf), np.zeros_like(sizes)
    for iteration in range(_MOST_ITERATIONS):
        left = _dots(gradients, gradients).sum(axis=1)
        if not (finite := np.isfinite(left[:, 0])).all():
            raise NoMinimumError(int(rows[np.argmin(finite)]))
        moving = (left > settled**2 * scales + (_ROUND_OFF * stiffness[rows]) ** 2 * sizes[rows])[:, 0]
        rows, gradients, lengths, left = rows[moving], gradients[moving], lengths[moving], left[moving]
        if not len(rows):
            return states
        lengths = np.fmin(lengths, _LONGEST_MOVE * np.sqrt(sizes[rows] / left) * (1 if iteration else _LONGEST_MOVE**3))
        moved, new_gradients, scales = spheres.at(rows, states[rows] - lengths[..., None] * gradients)
        new_gradients = symmetric(rows, new_gradients)
        step, change = moved - states[rows], new_gradients - gradients
        along, overlap, across = (_dots(*pair).sum(axis=1) for pair in ((step, step), (step, change), (change, change)))
        stiffness[rows] = np.fmax(stiffness[rows], np.sqrt(across / along))
        lengths = np.abs(along / overlap if iteration % 2 else overlap / across)
        states[rows], gradients = moved, new_gradients
    raise NoMinimumError(int(rows[0]))


def _saddle_near(spheres: _Spheres, row: slice, state: Array, settled: float) -> Array | None:
    """The stationary state near that of one sample, if there is one. A descent would slide off it."""
    from scipy.optimize import NoConvergence, newton_krylov  # slow to import, and seldom needed

    _, gradients, square = spheres.at(row, state)
    size, scale = np.linalg.norm(state), np.sqrt(square.item())
    if not np.linalg.norm(gradients) < _NEARLY_STATIONARY * scale:
        return None

    def residual(numbers: Array) -> Array:
        return as_real(spheres.at(row, size * as_complex(numbers))[1]) / scale

    try:
        found = newton_krylov(
            residual,
            as_real(state) / size,
            maxiter=_NEWTON_STEPS,
            inner_maxiter=100,
            f_tol=settled,
            tol_norm=np.linalg.norm,
        )
    except (NoConvergence, ValueError):
        return None
    return spheres.at(row, size * as_complex(found))[0]


def minimised(
    model: Model, values: Array, guesses: Array, masses: Array, grid: Grid, settled: float = SETTLED
) -> Array:
    """The minimum nearest to each guess, among the states with the symmetries that the guess and the energy share.

    A state with a node or a vortex is a saddle of H, which round-off alone would leave if nothing held it there.
    """
    spheres, by_field = _Spheres.near(model, values, masses, guesses), (len(guesses), model.fields, -1)
    states = spheres.at(slice(None), guesses.reshape(*masses.shape, -1))[0]
    symmetries = shared_symmetries(grid, states.reshape(by_field), partial(spheres.gradients, slice(None)))
    found = _descended(spheres, states, symmetries, settled)
    # This takes no step unless the energy breaks a symmetry in a place that the guess did not reach.
    found = _descended(spheres, found, (), max(settled, _BROKEN)).reshape(by_field)
    # No rotation of the grid tells a winding of 3 from one of -1. Such a vortex is sought again, with its phases held.
    if (lost := lost_their_phases(guesses.reshape(by_field), found)).any():
        own = guesses.reshape(by_field)[lost]
        others = _Spheres.near(model, values[lost], masses[lost], own)
        held = _descended(others, states[lost], [same_phases_as(own)], settled)
        for place, row in enumerate(np.flatnonzero(lost)):
            saddle = _saddle_near(others, slice(place, place + 1), held[[place]], max(settled, _BROKEN))
            if saddle is not None and not lost_their_phases(own[[place]], saddle.reshape(1, model.fields, -1))[0]:
                found[row] = saddle.reshape(model.fields, -1)
    return found.reshape(guesses.shape)


def distances_from_minima(model: Model, values: Array, states: Array, masses: Array, directions: Array) -> Array:
    """Each state's relative distance from a minimum, from its residual and the least curvature along the `directions`.

    It is infinite for a state that is unstable along those, however small its residual.
    """
    spheres, everyone = _Spheres.near(model, values, masses, states), slice(None)
    points, residuals, _ = spheres.at(everyone, states.reshape(*masses.shape, -1))
    sizes = np.sqrt(spheres.squares.sum(axis=1, keepdims=True))
    tangents = [
        spheres.tangent(everyone, points, np.broadcast_to(one.reshape(points.shape[1:]), points.shape))
        for one in directions
    ]
    changes = [
        (spheres.at(everyone, points + _NUDGE * sizes * one)[1] - residuals) / (_NUDGE * sizes) for one in tangents
    ]
    along, bent = (
        as_real(np.stack(part, axis=1).reshape(len(states), len(directions), -1)) for part in (tangents, changes)
    )
    hessians, grams = along @ bent.transpose(0, 2, 1), along @ along.transpose(0, 2, 1)
    usable = np.isfinite(hessians).all(axis=(1, 2))
    # A direction that is normal to the spheres has no length along them, and must not count as a flat one.
    hessians += (np.eye(len(directions)) - grams) * np.abs(hessians).max(axis=(1, 2), keepdims=True) * _NUDGE
    inverse = np.linalg.inv(np.linalg.cholesky(grams + _NUDGE * np.eye(len(directions))))
    hessians = inverse @ np.where(usable[:, None, None], hessians, 0) @ inverse.transpose(0, 2, 1)
    least = np.linalg.eigvalsh(hessians)[:, 0]
    off_spheres = np.sqrt(squared_norms(points.reshape(states.shape) - states))
    moves = np.sqrt(squared_norms(residuals.reshape(states.shape))) / np.where(least > 0, least, np.nan) + off_spheres
    return np.where(np.isfinite(moves), moves / np.where(sizes > 0, sizes, 1.0).ravel(), np.inf)
