"""Exponential Runge-Kutta steps: the linear terms with constant coefficients take their exact flow."""

from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.kernels.exponential import STAGE_TIMES, Registers, after_stage, weights_of_arrays
from sprom_cli.models.further_terms import Semilinear
from sprom_cli.models.model import Model
from sprom_cli.runtime import work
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

    def advance(self, states: Array, values: Array, dt: float, steps: int) -> None:
        model, rates, grid = self.model, self.form.steps, self.form.steps.grid
        symbols = np.stack(
            np.broadcast_arrays(*(rates.diagonal_symbol(field, values) for field in range(model.fields))), axis=1
        )
        fields, start, profiles = (
            states.reshape(len(states), model.fields, *grid.shape),
            model.time_in(values),
            rates.profiles(values),
        )
        held = Registers(to_modes(grid, fields), None, None, None)
        with np.errstate(all="ignore"):  # the solver tests whether the states have stayed finite
            if self.is_exact:
                held, steps = held._replace(state=held.state * np.exp(symbols * (steps * dt))), 0
            weights = weights_of_arrays(symbols, dt) if steps else []
            for step, number in np.ndindex(steps, len(STAGE_TIMES)):
                stage = from_modes(grid, held.stage if number else held.state).reshape(states.shape)
                rate = rates(stage, model.at(values, start + (step + STAGE_TIMES[number]) * dt), profiles)
                held = after_stage(number, weights, held, to_modes(grid, rate.reshape(fields.shape)))
            fields[...] = from_modes(grid, held.state) * grid.free().reshape(grid.shape)
        fields.imag[:, self.form.real_fields] = 0
