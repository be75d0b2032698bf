"""The absorbing layer along the edges of the grid: its term in the equation, and the choice of its strength."""

from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.errors import InputError
from sprom_cli.formulas.features import AXES
from sprom_cli.models.model import Model
from sprom_cli.space.grid import Grid

_POWER = 3
"""The loss grows with this power of the depth. A lower one reflects more, and a higher one is stiffer."""
_WAVELENGTHS = 3.0
"""The layer is made for waves of which so many fit into its width."""
_ATTENUATION = 14.0
"""Those lose this many powers of e in amplitude, on their way through the layer and back."""
_FEWEST_POINTS = 6


class FieldKind(Enum):
    """What a complex field of the state stands for."""

    COMPLEX = "a complex field of first order in time"
    REAL = "a real field of first order"
    WAVE = "a real field of second order, with its velocity as the imaginary part"
    DISPLACEMENT = "a complex field of second order"
    VELOCITY = "the velocity of that"


@dataclass(frozen=True)
class AbsorbingLayer:
    grid: Grid
    width: float

    def profile(self, strength: float) -> str:
        """The rate of loss as a formula. It is zero inside, and has that `strength` at the edges."""
        depths = (
            f"max(abs({name} - {(left + right) / 2!r}) - {(right - left) / 2 - self.width!r}, 0)/{self.width!r}"
            for name, (left, right) in zip(AXES, self.grid.domain, strict=False)
        )
        return f"{strength!r}*({' + '.join(f'({depth})^{_POWER}' for depth in depths)})"

    def term(self, strength: float, field: str, kind: FieldKind) -> str:
        """What it adds to the rate of a `field`, as text.

        A wave loses only velocity, so that a background at rest, as beside a kink, stays as it is.
        """
        lost = {FieldKind.WAVE: f"I*im({field})", FieldKind.REAL: f"re({field})"}.get(kind, field)
        return "" if kind is FieldKind.DISPLACEMENT else f" - {self.profile(strength)}*{lost}"

    def _packet(self, axis: int, number: float) -> Array:
        """A wave with that wave `number` at the inner side of the layer, on the low side of `axis`."""
        centres = [(left + right) / 2 for left, right in self.grid.domain]
        centres[axis] = self.grid.domain[axis][0] + self.width
        offsets = [own - centre for own, centre in zip(self.grid.coordinates(), centres, strict=True)]
        envelope = np.exp(-sum((3 * offset / self.width) ** 2 for offset in offsets))
        return np.asarray(envelope * np.cos(number * offsets[axis]) * self.grid.free())

    def _frequencies(self, model: Model, values: Array, axis: int, number: float) -> Array:
        """``(samples, fields)``: how fast the equations, linearised at the start, turn such a packet in each field."""
        linearised, packet = model.linearised_rate(model.initial(values), values), self._packet(axis, number)
        found = []
        for chosen in np.eye(model.fields):
            twice = linearised(linearised(np.tile(np.kron(chosen, packet) + 0j, (len(values), 1))))
            found.append(np.sqrt(np.abs(twice.real @ np.kron(chosen, packet)) / (packet @ packet)))
        return np.transpose(found)

    def strength_for(self, model: Model, values: Array, kinds: Collection[FieldKind]) -> float:
        """From the group velocity of the fastest field, for a typical one of the samples `values`."""
        if self.width < _FEWEST_POINTS * max(self.grid.spacings):
            raise InputError(
                f"the layer is under {_FEWEST_POINTS} points wide, so it would reflect. Widen it, or raise grid.points."
            )
        speeds = []
        for axis, spacing in enumerate(self.grid.spacings):
            number = min(2 * np.pi * _WAVELENGTHS / self.width, 1 / spacing)
            low, high = (self._frequencies(model, values, axis, share * number) for share in (0.8, 1.2))
            speeds.append(np.abs(high - low).max(axis=1) / (0.4 * number))
        speed = float(np.median(np.max(speeds, axis=0)))
        if not 0 < speed < np.inf:
            raise InputError(
                "no small waves travel in the layer, so sprom cannot choose its strength. Set grid.absorption."
            )
        # Damping the velocity alone takes half as much from a wave.
        damps_velocity = bool({FieldKind.WAVE, FieldKind.VELOCITY} & set(kinds))
        return float(f"{_ATTENUATION * (_POWER + 1) * speed / (2 * self.width) * (1 + damps_velocity):.2g}")
