"""Whether a state stands still under the whole equation, apart from the turning of its phases.

States have the shape ``(samples, fields, points)`` here.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.models.model import Model, Rate

_SEARCHED = 1e-6
"""The search leaves a residual far below this share of the rate."""
_UNNOTICED = 1e-4
"""A relative change that is smaller than this over the whole run counts as none."""
_NO_DISPERSION = 1e-9


def _quotients(states: Array, rates: Array) -> Array:
    """The multiple of each field that is nearest to its rate; zero for an empty one."""
    squares = (np.abs(states) ** 2).sum(axis=2, keepdims=True)
    return np.asarray((states.conj() * rates).sum(axis=2, keepdims=True) / np.where(squares > 0, squares, np.inf))


def _rates(rate: Rate, states: Array, values: Array) -> Array:
    return rate(states.reshape(len(states), -1), values).reshape(states.shape)


def descent_factors(model: Model, states: Array, values: Array) -> Array:
    """The factors of modulus one that turn each field's rate into the direction in which its energy rises.

    That is i for Schroedinger's equation, and another number if it is damped as in ``(I - g)*u_t``. A ripple in the
    phase shows it, since that changes the dispersion alone.
    """
    ripple = 1j ** np.indices(model.shape).sum(axis=0).ravel()
    smooth, *rippled = (
        _quotients(moved, _rates(model.rate, moved, values)) for moved in (states, states * ripple, states / ripple)
    )
    dispersion = 1j * (np.mean(rippled, axis=0) - smooth)
    dispersion = np.where(np.abs(dispersion) > _NO_DISPERSION * np.abs(smooth), dispersion, 1)
    return np.asarray(
        1j * np.exp(-1j * np.angle(dispersion)) * np.where(dispersion.real < -np.abs(dispersion.imag), -1, 1)
    )


@dataclass(frozen=True)
class Stationarity:
    """Each test gives one answer for each sample. It judges by the `rate`, over a run of that `duration`."""

    model: Model
    rate: Rate
    states: Array
    values: Array
    duration: float

    @cached_property
    def _own_rates(self) -> Array:
        return _rates(self.rate, self.states, self.values)

    @cached_property
    def _growth(self) -> Array:
        """Each field changes as ``exp(growth * t)``, at first."""
        return _quotients(self.states, self._own_rates)

    def _is_noticed(self, changes: Array) -> Array:
        """`changes` are rates of change of the states."""
        rates = np.linalg.norm(changes, axis=(1, 2)) - _SEARCHED * np.linalg.norm(self._own_rates, axis=(1, 2))
        return np.asarray(~(rates * self.duration <= _UNNOTICED * np.linalg.norm(self.states, axis=(1, 2))))

    @property
    def changes_shape(self) -> Array:
        """Whether a field that is not empty does so at once."""
        is_filled = self.states.any(axis=2, keepdims=True)
        return self._is_noticed((self._own_rates - self._growth * self.states) * is_filled)

    @property
    def changes_mass(self) -> Array:
        return self._is_noticed(self._growth.real * self.states)

    @property
    def has_uneven_loss(self) -> Array:
        """Whether it gains or loses mass at a rate that depends on its shape. Then the loss has formed that shape."""
        other = self.states * (1.5 + np.cos(np.arange(self.states.shape[2])))
        masses, other_masses = (np.linalg.norm(states, axis=2, keepdims=True) for states in (self.states, other))
        other *= masses / np.where(other_masses > 0, other_masses, 1)
        change = _quotients(other, _rates(self.rate, other, self.values)) - self._growth
        factors = descent_factors(self.model, self.states, self.values)
        return np.asarray(self.changes_mass & self._is_noticed((factors * change).imag * self.states))

    @property
    def changes_later(self) -> Array:
        """Whether an empty field fills, or a coupling or a drive notices that the phases turn."""
        frequencies = self._growth.imag
        time = 1 / np.maximum(np.abs(frequencies).max(axis=1, keepdims=True), 1 / self.duration)
        turned = self.states * np.exp(1j * frequencies * time)
        return self._is_noticed(_rates(self.rate, turned, self.values) - self._growth * turned)
