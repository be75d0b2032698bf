"""Exponential Runge-Kutta steps: the linear terms with constant coefficients take their exact flow."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.kernels.exponential import STAGE_TIMES, Registers, after_stage, weights_of_arrays
from sprom_cli.models.further_terms import Semilinear
from sprom_cli.models.model import Model
from sprom_cli.runtime import work
from sprom_cli.space.grid import Grid
from sprom_cli.space.multipliers import from_modes, to_modes

_EARLY = 1 / 16
"""A wave that is damped within this share of the run does no harm."""
_MORE_STEPS = 1.5


@dataclass(frozen=True)
class Exponential:
    """In plain NumPy, on any grid. integrators/compiled_exponential.py takes the same steps."""

    model: Model
    form: Semilinear

    @property
    def is_exact(self) -> bool:
        return not self.form.steps.formulas.targets

    @property
    def work(self) -> float:
        rates = self.form.steps
        return 0.0 if self.is_exact else 4 * (rates.work + rates.transform_work + 8 * work.PASS)

    def _transformed(self, fields: Sequence[Array], transform: Callable[[Grid, Array], Array]) -> list[Array]:
        """A wave has no diagonal terms, so it stays at the points."""
        rates = self.form.steps
        return [
            own if field in rates.formulas.waves else transform(rates.grid, own) for field, own in enumerate(fields)
        ]

    def _modes(self, states: Array) -> list[Array]:
        return self._transformed(list(states.reshape(len(states), -1, *self.model.shape).swapaxes(0, 1)), to_modes)

    def _states(self, modes: Sequence[Array]) -> Array:
        return np.stack(self._transformed(modes, from_modes), axis=1).reshape(len(modes[0]), -1)

    def _symbols(self, values: Array) -> list[Array]:
        rates = self.form.steps
        return [
            np.zeros(1, complex) if field in rates.formulas.waves else rates.diagonal_symbol(field, values)
            for field in range(self.model.fields)
        ]

    def steps_for_fast_waves(self, values: Array, end: float, tolerance: float) -> int:
        """The steps with which the initial waves that turn more than once in a step no longer matter.

        The other terms hardly act on such a wave, at any of those steps. So a start with a kink, in a potential, can
        have the same error at a step and at half of it.
        """
        if self.is_exact:
            return 0
        states, symbols, rates = self.model.initial(values), self._symbols(values), self.form.steps
        modes, size, steps = self._modes(states), np.linalg.norm(states), 1
        with np.errstate(all="ignore"):
            lasting = [
                mode * np.exp(np.minimum(symbol.real, 0) * _EARLY * end)
                for mode, symbol in zip(modes, symbols, strict=True)
            ]
            while True:
                are_fast = (np.abs(symbol.imag) * end > 2 * np.pi * steps for symbol in symbols)
                fast = self._states([mode * is_fast for mode, is_fast in zip(lasting, are_fast, strict=True)])
                if not np.linalg.norm(fast) > tolerance * size:
                    return steps
                if not end * np.linalg.norm(rates(states, values) - rates(states - fast, values)) > tolerance * size:
                    return steps
                steps = math.ceil(_MORE_STEPS * steps)

    def advance(self, states: Array, values: Array, dt: float, steps: int) -> None:
        model, rates = self.model, self.form.steps
        symbols = self._symbols(values)
        held, start, profiles = (
            [Registers(own, None, None, None) for own in self._modes(states)],
            model.time_in(values),
            rates.profiles(values),
        )
        with np.errstate(all="ignore"):  # the solver tests whether the states have stayed finite
            if self.is_exact:
                held = [
                    own._replace(state=own.state * np.exp(symbol * (steps * dt)))
                    for own, symbol in zip(held, symbols, strict=True)
                ]
            else:
                weights = [weights_of_arrays(symbol, dt) for symbol in symbols]
                for step, number in np.ndindex(steps, len(STAGE_TIMES)):
                    stage = self._states([own.stage if number else own.state for own in held])
                    rate = rates(stage, model.at(values, start + (step + STAGE_TIMES[number]) * dt), profiles)
                    held = list(map(partial(after_stage, number), weights, held, self._modes(rate)))
            states[...] = self._states([own.state for own in held]) * np.tile(rates.grid.free(), model.fields)
        states.reshape(len(states), model.fields, -1).imag[:, self.form.real_fields] = 0
