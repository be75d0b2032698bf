"""The weights of the guides and fields in a basis, chosen so that all get the same relative error."""

from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.models.balance import variations
from sprom_cli.models.field_sizes import OF_WHOLE, field_norms

_SMALLEST = 0.1
"""The error of a state below this share of the typical size counts against that share: it hardly adds to E."""


def sizes_by_field(states: Array, fields: int) -> Array:
    """The norm of each field of each state without its spatial mean, ``(fields, states)``."""
    return variations(states.reshape(len(states) * fields, -1), 1).reshape(len(states), fields).T


def typical(sizes: Array) -> Array:
    """The root mean square over the states."""
    return np.asarray(np.sqrt(np.mean(sizes**2, axis=-1)))


def mode_weights(basis: Array, by_field: Array) -> Array:
    """For each basis vector, the weight of the field that it lies in."""
    return (
        np.asarray(np.sqrt(field_norms(basis, len(by_field)) ** 2 @ by_field**2))
        if len(by_field) > 1
        else np.ones(len(basis))
    )


@dataclass(frozen=True)
class Weights:
    """`entries` are ``(fields, guides)``. A cubature needs them as products of a guide's weight and a field's."""

    entries: Array

    @classmethod
    def of(cls, sizes: Array, least: Array | float = 0.0) -> "Weights":
        """The weights for states with these `sizes_by_field`. A field's typical size counts as at least `least`."""
        usual = np.maximum(typical(sizes), least)
        floors = _SMALLEST * np.maximum(usual, OF_WHOLE * usual.max())
        return cls(1 / np.maximum(sizes, floors[:, None]) if floors.all() else np.ones(sizes.shape))

    @property
    def of_fields(self) -> Array:
        """Each field's weight, relative to the strongest field's."""
        usual = np.median(self.entries, axis=1)
        return np.asarray(usual / usual.min())

    @property
    def of_guides(self) -> Array:
        return np.asarray((self.entries / self.of_fields[:, None]).max(axis=0))
