"""Exponential Runge-Kutta steps: the linear terms with constant coefficients take their exact flow."""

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

    def advance(self, states: Array, values: Array, dt: float, steps: int) -> None:
        model, rates = self.model, self.form.steps
        symbols = [
            np.zeros(1, complex) if field in rates.formulas.waves else rates.diagonal_symbol(field, values)
            for field in range(model.fields)
        ]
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
