"""Compares a model's generated right-hand side with its equations as they were typed.

Most models agree with their text to round-off. One that has a term in another form, as ``u*u_x`` in that of
``dx(u^2/2)``, differs by the grid's own error. It passes only if that difference vanishes on ever finer grids.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

import numpy as np

from sprom_cli.arrays import Array, as_complex, as_real
from sprom_cli.literal.evaluator import LiteralEquations
from sprom_cli.models.model import Model
from sprom_cli.randomness import Stream
from sprom_cli.space.grid import DIRICHLET, Grid

_SAME = 1e-9
"""Two rates are the same if they differ by less than this share of their largest value."""
_NUDGE, _NUDGES = 1e-13, 30
"""Where digits cancel, or a jump lies on a point, they may also differ by what 30 such nudges of the inputs change."""
_CONVERGED = 1e-6
"""Weighted means of a rate have converged once they differ by this share of its size."""
_OF_ERROR = 1.5
"""A difference that falls at first order equals its last change. A wrong term leaves one that stays."""
_USUAL_POINTS, _MOST_POINTS = 2**12, 2**17
"""Grids are refined up to the first size in any case, and beyond it only while the difference is unexplained."""
_FIRST_POINTS = (32, 16, 8)
_WAVES, _WEIGHTS = 3, 4
_TIMES = (0.137, 0.618, 0.931)


class Agreement(Enum):
    """How well a model agrees with its text."""

    EXACT = "the same to round-off"
    TO_GRID_ORDER = "the same up to the grid's error"
    AWAY_FROM_EDGES = "the same up to the grid's error, away from the edges"
    UNTESTED = "not tested"
    NONE = "not the same"


def _shares(grid: Grid) -> list[Array]:
    """How far along each axis the points lie, from 0 to 1."""
    return [(line - left) / (right - left) for line, (left, right) in zip(grid.coordinates(), grid.domain, strict=True)]


def _bump(grid: Grid) -> Array:
    return np.asarray(math.prod(np.sin(np.pi * share) for share in _shares(grid)))


def _long_waves(grid: Grid, shape: tuple[int, ...], key: int) -> Array:
    """Random sums of the longest waves, between -1 and 1 and level at any walls. They are the same on every grid."""
    generator, total = Stream.TEXT_CHECK.generator(key), np.zeros((*shape, grid.size))
    for number in range(_WAVES):
        wave = generator.choice([-1, 1], (*shape, 1)) * generator.uniform(0.5, 1, (*shape, 1)) / _WAVES
        for axis, share in enumerate(_shares(grid)):
            mode = 1 + (number + axis) % 2
            shift = generator.random((*shape, 1))
            wave = wave * np.cos(2 * np.pi * (mode * share + shift) if grid.periodic else np.pi * mode * share)
        total += wave
    return total


def stand_in(data: Array, grid: Grid) -> Array:
    """A smooth function on that `grid` within the range of the `data`, with their axis of samples if they have one."""
    smooth = data.real.mean() + np.ptp(data.real) / 4 * _long_waves(grid, (), 4).reshape(grid.shape)
    return np.broadcast_to(smooth, (*data.shape[: -len(grid.shape)], *grid.shape))


def _by_plane(states: Array, fields: int) -> Array:
    """``(samples, fields, 2, points)``, for the real and the imaginary part."""
    return as_real(np.ascontiguousarray(states)).reshape(len(states), fields, -1, 2).swapaxes(2, 3)


@dataclass(frozen=True)
class TextCheck:
    """`forms_on` gives the model and its literal equations on a grid. `values` are a few rows of the table."""

    forms_on: Callable[[Grid], tuple[Model, LiteralEquations]]
    grid: Grid
    values: Array
    end: float

    @cached_property
    def _own_forms(self) -> tuple[Model, LiteralEquations]:
        return self.forms_on(self.grid)

    @cached_property
    def _ranges(self) -> tuple[Array, Array]:
        """The middle and the amplitude of each plane of a test state. They follow the start, whatever its units."""
        model, literal = self._own_forms
        planes = np.nan_to_num(_by_plane(model.initial(self.values), model.fields), posinf=0, neginf=0)
        low, high = planes.min(axis=3, keepdims=True), planes.max(axis=3, keepdims=True)
        sizes = np.maximum(-low, high)
        largest = sizes.max(axis=(1, 2), keepdims=True)
        scales = np.zeros_like(sizes)
        for name, (field, part) in literal.states.items():
            is_velocity = name.removesuffix("_t") in set(literal.states) - {name}
            parts = {"re": [0], "im": [1]}.get(part, [0, 1])
            size = sizes[:, field, parts].max(axis=1, keepdims=True)
            stand_in = np.where(largest > 0, largest, 1.0)[:, 0] / (self.end if is_velocity else 1)
            scales[:, field, parts] = np.where(size > 0, size, stand_in)
        return np.where(sizes > 0, (low + high) / 2, scales / 2), np.maximum((high - low) / 3, scales / 10)

    def _states(self, grid: Grid, waves: Array, gain: float = 1.0) -> Array:
        middles, amplitudes = self._ranges
        planes = (middles + gain * amplitudes * waves) * (_bump(grid) if grid.boundary == DIRICHLET else 1)
        return as_complex(np.ascontiguousarray(planes.swapaxes(2, 3)).reshape(len(planes), -1))

    def _smooth_states(self, grid: Grid, gain: float = 1.0) -> Array:
        return self._states(grid, _long_waves(grid, self._ranges[0].shape[:3], 0), gain)

    def _differences(self, forms: tuple[Model, LiteralEquations], states: Array, time: float) -> tuple[Array, Array]:
        """The literal rates, and how each generated form differs from them. Where one has no value, that is NaN."""
        model, literal = forms
        values = model.at(self.values, time)
        with np.errstate(all="ignore"):
            generated = [model.rate(states, values)]
            if model.semilinear:
                generated += [form.with_linear_terms(states, values) for form in model.semilinear.forms]
            typed = _by_plane(literal.rate(states, values), model.fields)
            differences = np.array([_by_plane(rates, model.fields) - typed for rates in generated])
        return np.where(np.isfinite(typed), typed, 0), np.where(np.isfinite(differences), differences, np.nan)

    def _round_off(self, forms: tuple[Model, LiteralEquations], states: Array, time: float) -> Iterator[Array]:
        """What the literal rates change by, if all inputs are nudged one way and the other."""
        model, literal = forms
        values = model.at(self.values, time)
        sizes = np.abs(_by_plane(states, model.fields)).max(axis=3)[:, :, None]
        noise = Stream.TEXT_CHECK.generator(1).standard_normal(
            (len(states), model.fields, model.size // model.fields, 2)
        )
        nudges = as_complex((_NUDGE * sizes * noise).reshape(len(states), -1))
        rates = literal.rate(states, values)
        for sign in (1, -1):
            with np.errstate(all="ignore"):
                change = literal.rate(states + sign * nudges, values, sign * _NUDGE) - rates
                yield _NUDGES * np.nan_to_num(_by_plane(change, model.fields), posinf=0, neginf=0)

    def _is_same(self, states: Array, time: float) -> bool | None:
        """None if the equations have no value for these `states`."""
        typed, differences = self._differences(self._own_forms, states, time)
        if np.isnan(differences).all(axis=(1, 4)).any():
            return None
        excess = np.abs(differences) - _SAME * np.abs(typed).max(axis=3, keepdims=True)
        if not (excess > 0).any():
            return True
        changes = np.abs(list(self._round_off(self._own_forms, states, time))).max(axis=0)
        typical = np.quantile(changes, 0.75, axis=3, keepdims=True)
        return not (excess > changes + typical + _NUDGE * np.abs(typed).max(axis=(2, 3), keepdims=True)).any()

    def _mean_differences(self, grid: Grid) -> tuple[Array, Array]:
        """Smoothly weighted means of the differences, and what is negligible in those.

        Their first axis is for the whole domain, and for weights that vanish at its edges.
        """
        forms, states, time = self.forms_on(grid), self._smooth_states(grid), _TIMES[1] * self.end
        weights = _long_waves(grid, (_WEIGHTS,), 2) + np.linspace(0, 1, _WEIGHTS)[:, None]
        weights = weights * (_bump(grid) if grid.boundary == DIRICHLET else 1) / grid.size
        weights = np.array([weights, weights * _bump(grid) ** 8])
        typed, differences = self._differences(forms, states, time)
        means = np.einsum("rwn,gpfcn->rgpfcw", weights, np.nan_to_num(differences))
        noise = np.einsum("rwn,spfcn->srpfcw", weights, list(self._round_off(forms, states, time)))
        return means, _CONVERGED * np.abs(typed).mean(axis=3) + np.abs(noise).max(axis=(0, -1))[:, None]

    def _in_the_limit(self) -> Agreement:
        points, dimensions = _FIRST_POINTS[len(self.grid.shape) - 1], len(self.grid.shape)
        history, vanishes_inside = list[Array](), False
        while len(history) < 3 or points**dimensions <= max(_MOST_POINTS, 2**dimensions * self.grid.size):
            means, negligible = self._mean_differences(replace(self.grid, shape=(points,) * dimensions))
            history.append(means)
            allowed = negligible
            if len(history) >= 3 and points**dimensions >= _USUAL_POINTS:
                before, last = np.linalg.norm(np.diff(history[-3:], axis=0), axis=-1)
                allowed = negligible + _OF_ERROR * np.maximum(last, before / 4)
            whole, inside = (np.linalg.norm(means, axis=-1) <= allowed).reshape(2, -1).all(axis=1)
            if whole:
                return Agreement.TO_GRID_ORDER
            if inside and vanishes_inside and points**dimensions >= _USUAL_POINTS:
                break
            vanishes_inside |= inside
            points *= 2
        return Agreement.AWAY_FROM_EDGES if vanishes_inside else Agreement.NONE

    def agreement(self, must_be_exact: bool) -> Agreement:
        """It tries a smooth state, a rough one, and a large one that has both signs, each at a time of its own."""
        smooth, grid = self._smooth_states(self.grid), self.grid
        rough = self._states(
            grid, Stream.TEXT_CHECK.generator(3).uniform(-1, 1, (*self._ranges[0].shape[:3], grid.size))
        )
        tried = zip((smooth, rough, self._smooth_states(grid, gain=6.0)), _TIMES, strict=True)
        verdicts = {self._is_same(states, share * self.end) for states, share in tried}
        if False in verdicts:
            return Agreement.NONE if must_be_exact else self._in_the_limit()
        return Agreement.EXACT if True in verdicts else Agreement.UNTESTED
