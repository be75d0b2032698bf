"""Compares a model's generated right-hand side with its equations as they were typed.

Most models agree with their text to round-off. One that has a term in another form, as ``u*u_x`` in that of
``dx(u^2/2)``, differs by the grid's own error. It passes only if that difference vanishes on ever finer grids.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.errors import InputError
from sprom_cli.formulas.formula import FUNCTIONS
from sprom_cli.literal.evaluator import LiteralEquations
from sprom_cli.models.model import Model
from sprom_cli.randomness import Stream
from sprom_cli.space.grid import DIRICHLET, Grid

_SAME = 1e-9
"""Two rates are the same if they differ by less than this share of their largest value."""
_NUDGE, _NUDGES = 1e-13, 30
"""Where digits cancel, or a jump lies on a point, they may also differ by what 30 such nudges of the inputs change."""
_CONVERGED = 1e-7
"""Weighted means of a rate have converged once they differ by this share of its size."""
_OF_CHANGE = 1.5
"""A difference that falls at first order equals its last change. A wrong term leaves one that stays."""
_USUAL_POINTS, _MOST_POINTS = 2**12, 2**17
"""Grids are refined up to the first size in any case, and beyond it only while the difference is unexplained."""
_HIGHEST_MODES, _POINTS_A_WAVE = (64, 4, 2), (16, 8, 4)
"""By dimension: the shortest test wave, which shows the highest derivatives, and its points on the first grid."""
_WEIGHTS = 3
_TIMES = (0.137, 0.618, 0.931)
"""The shares of the run at which the three test states are tried."""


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


def _envelope(grid: Grid) -> Array | float:
    return _bump(grid) if grid.boundary == DIRICHLET else 1.0


def _waves(grid: Grid, modes: Sequence[int], shape: tuple[int, ...], key: int) -> Array:
    """Random sums of waves, between -1 and 1 and level at any walls. They are the same functions on every grid."""
    generator = Stream.TEXT_CHECK.generator(key)
    total = np.zeros((*shape, grid.size))
    for mode in modes:
        wave = generator.choice([-1, 1], (*shape, 1)) * generator.uniform(0.5, 1, (*shape, 1)) / len(modes)
        for share in _shares(grid):
            shift = generator.random((*shape, 1))
            wave = wave * np.cos(2 * np.pi * (mode * share + shift) if grid.periodic else np.pi * mode * share)
        total += wave
    return total


def stand_in(data: Array, grid: Grid) -> Array:
    """A smooth function on that `grid` within the range of the `data`, with their axis of samples if they have one."""
    smooth = data.real.mean() + np.ptp(data.real) / 4 * _waves(grid, (1, 2), (), 0).reshape(grid.shape)
    return np.broadcast_to(smooth, (*data.shape[: -len(grid.shape)], *grid.shape))


@dataclass(frozen=True)
class _Forms:
    """A model and its text, on one grid. They are compared for these `values`, which hold the time."""

    model: Model
    literal: LiteralEquations
    values: Array

    def by_variable(self, states: Array) -> Array:
        """``(samples, variables, points)``. A field without a velocity keeps its imaginary part, even if it is real."""
        fields, places = states.reshape(len(states), self.model.fields, -1), list(self.literal.states.values())
        variables = [
            FUNCTIONS[part](fields[:, field]) if (field, "im") in places else fields[:, field] for field, part in places
        ]
        return np.stack(variables, axis=1).astype(complex)

    def as_states(self, variables: Array) -> Array:
        fields = np.zeros((len(variables), self.model.fields, variables.shape[2]), complex)
        for number, (field, part) in enumerate(self.literal.states.values()):
            variable = variables[:, number].real if part else variables[:, number]
            fields[:, field] += 1j * variable if part == "im" else variable
        return (fields * self.literal.grid.free()).reshape(len(fields), -1)

    def _typed(self, variables: Array, shift: float = 0.0) -> Array:
        return self.by_variable(self.literal.rate(self.as_states(variables), self.values, shift))

    def differences(self, variables: Array) -> tuple[Array, Array]:
        """The literal rates, and how each generated form differs from them. Where one has no value, that is NaN."""
        states, semilinear = self.as_states(variables), self.model.semilinear
        rates = [self.model.rate, *(form.with_linear_terms for form in (semilinear.forms if semilinear else ()))]
        with np.errstate(all="ignore"):
            typed = self._typed(variables)
            differences = np.array([self.by_variable(rate(states, self.values)) - typed for rate in rates])
        return np.where(np.isfinite(typed), typed, 0), np.where(np.isfinite(differences), differences, np.nan)

    def round_off(self, variables: Array) -> Array:
        """A multiple of what the literal rates change by, if all inputs are nudged one way and the other."""
        noise = Stream.TEXT_CHECK.generator(1).standard_normal(variables.shape)
        nudges = _NUDGE * np.abs(variables).max(axis=2, keepdims=True) * noise
        with np.errstate(all="ignore"):
            nudged = [self._typed(variables + sign * nudges, sign * _NUDGE) for sign in (1, -1)]
            changes = np.array(nudged) - self._typed(variables)
        return np.asarray(_NUDGES * np.where(np.isfinite(changes), changes, 0))

    def are_same(self, variables: Array) -> bool | None:
        """None if the equations have no value for these `variables`."""
        typed, differences = self.differences(variables)
        if np.isnan(differences).all(axis=(1, 3)).any():
            return None
        excess = np.abs(differences) - _SAME * np.abs(typed).max(axis=2, keepdims=True)
        if not (excess > 0).any():
            return True
        changes = np.abs(self.round_off(variables)).max(axis=0)
        return not (excess > changes + np.quantile(changes, 0.75, axis=2, keepdims=True)).any()


@dataclass(frozen=True)
class TextCheck:
    """`forms_on` gives the model and its literal equations on a grid. `values` are a few rows of the table.

    Their states at the `start` give the test states their sizes.
    """

    forms_on: Callable[[Grid], tuple[Model, LiteralEquations]]
    grid: Grid
    values: Array
    start: Array
    end: float

    def _forms(self, grid: Grid, share_of_run: float) -> _Forms:
        model, literal = self._own_forms if grid is self.grid else self.forms_on(grid)
        return _Forms(model, literal, model.at(self.values, share_of_run * self.end))

    @cached_property
    def _own_forms(self) -> tuple[Model, LiteralEquations]:
        return self.forms_on(self.grid)

    @cached_property
    def _ranges(self) -> tuple[Array, Array]:
        """The middle and the amplitude of each variable in a test state. They follow the start, whatever its units."""
        forms = self._forms(self.grid, 0.0)
        start = np.nan_to_num(forms.by_variable(self.start), posinf=0, neginf=0)
        low, high = start.real.min(axis=2, keepdims=True), start.real.max(axis=2, keepdims=True)
        sizes = np.abs(start).max(axis=2, keepdims=True)
        largest = sizes.max(axis=1, keepdims=True)
        names = set(forms.literal.states)
        times = [[self.end if name.removesuffix("_t") in names - {name} else 1.0] for name in forms.literal.states]
        scales = np.where(sizes > 0, sizes, np.where(largest > 0, largest, 1.0) / times)
        return np.where(sizes > 0, (low + high) / 2, scales / 2), np.maximum((high - low) / 3, scales / 10)

    @property
    def _highest_mode(self) -> int:
        return int(np.clip(min(self.grid.shape) // 16, 2, _HIGHEST_MODES[len(self.grid.shape) - 1]))

    def _smooth(self, grid: Grid, gain: float = 1.0) -> Array:
        middles, amplitudes = self._ranges
        real, imaginary = _waves(grid, (1, 2, self._highest_mode), (2, *middles.shape[:2]), 2)
        return np.asarray((middles + gain * amplitudes * (real + 1j * imaginary)) * _envelope(grid))

    def _rough(self) -> Array:
        middles, amplitudes = self._ranges
        real, imaginary = Stream.TEXT_CHECK.generator(3).uniform(-1, 1, (2, *middles.shape[:2], self.grid.size))
        return np.asarray(middles + amplitudes * (real + 1j * imaginary))

    def _mean_differences(self, grid: Grid) -> tuple[Array, Array]:
        """Smoothly weighted means of the differences, and what is negligible in those.

        The first axis is for the whole domain and for its inside, and the second for long and for short waves.
        """
        forms, variables = self._forms(grid, _TIMES[1]), self._smooth(grid)
        weights = np.array([_waves(grid, modes, (_WEIGHTS,), 4) for modes in ((0, 1, 2), (self._highest_mode,))])
        weights = np.array([weights, weights * _bump(grid) ** 8]) * _envelope(grid) / grid.size
        typed, differences = forms.differences(variables)
        if np.isnan(differences).all(axis=(1, 3)).any():
            raise InputError("the equations have no value")
        means = np.einsum("rbwn,fpvn->rbfpvw", weights, np.nan_to_num(differences))
        noise = np.abs(np.einsum("rbwn,spvn->rbspvw", weights, forms.round_off(variables)))
        return means, _CONVERGED * np.abs(typed).mean(axis=2) + noise.max(axis=(2, -1))[:, :, None]

    def _in_the_limit(self) -> Agreement:
        dimensions = len(self.grid.shape)
        points = self._highest_mode * _POINTS_A_WAVE[dimensions - 1]
        history: list[Array] = []
        times_inside = 0
        while len(history) < 3 or points**dimensions <= max(_MOST_POINTS, 2**dimensions * self.grid.size):
            means, allowed = self._mean_differences(replace(self.grid, shape=(points,) * dimensions))
            history.append(means)
            is_fine = len(history) >= 3 and points**dimensions >= _USUAL_POINTS
            if is_fine:
                change_before, change = np.linalg.norm(np.diff(history[-3:], axis=0), axis=-1)
                allowed = allowed + _OF_CHANGE * np.maximum(change, change_before / 4)
            everywhere, inside = (np.linalg.norm(means, axis=-1) <= allowed).reshape(2, -1).all(axis=1)
            if everywhere:
                return Agreement.TO_GRID_ORDER
            times_inside += inside
            if is_fine and times_inside > 1:
                break
            points *= 2
        return Agreement.AWAY_FROM_EDGES if times_inside else Agreement.NONE

    def agreement(self, must_be_exact: bool) -> Agreement:
        """It tries a smooth state, a rough one, and a large one that has both signs."""
        states = self._smooth(self.grid), self._rough(), self._smooth(self.grid, gain=6.0)
        verdicts = {self._forms(self.grid, share).are_same(state) for share, state in zip(_TIMES, states, strict=True)}
        if False not in verdicts:
            return Agreement.EXACT if True in verdicts else Agreement.UNTESTED
        try:
            return Agreement.NONE if must_be_exact else self._in_the_limit()
        except InputError:  # a symbol such as sqrt(9 - kx^2) has no value on a finer grid
            return Agreement.UNTESTED
