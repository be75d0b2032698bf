"""What the guides leave behind: all that a rider needs, and nothing of the grid's size but at its two ends.

A rider is a real column z: the real parts of its n coefficients, and then their imaginary parts.
"""

import json
import math
from dataclasses import dataclass, field, fields
from typing import Any, Self, get_args

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.models import work
from sprom_cli.reduction.meters import Form, Rule


@dataclass(frozen=True)
class Start:
    """The coefficients in `basis` are ``u[points] @ matrix``. `sizes` are the typical norms of q and p, or of u.

    In those norms, each field counts times its weight in `by_field`.
    """

    basis: Array
    points: Indices
    matrix: Array
    sizes: Array
    by_field: Array = field(default_factory=lambda: np.ones(1))


@dataclass(frozen=True)
class Transfer:
    """To another basis, by a `matrix` on z, or on each half of it.

    Then mode l turns by ``rates[l] (factor - mean)``, with the rider's own factor of that `operator` of K.
    """

    matrix: Array
    rates: Array = field(default_factory=lambda: np.empty(0))
    operator: int = 0
    mean: float = 0.0


@dataclass(frozen=True)
class Turn:
    """The exact turn of the phases at `points`, where the basis is `basis`, summed with `weights`.

    With a `unit`, the riders' typical size, the change may be computed in single precision.
    """

    basis: Array
    points: Indices
    weights: Array
    time: float
    unit: float = 0.0
    at: float = 0.0


@dataclass(frozen=True)
class Steps:
    """Of the hyper-reduced Hamiltonian: `kicks` and `drifts` in turn, or without those the Runge-Kutta method.

    `features` ``(k, m, width)`` act on z from the start of their `halves`. K is in blocks, `dense` or `diagonal`, each
    with a row of: the half of the gradient, the half of z, and the operator whose factor it has. The last factor is 1.
    """

    features: Array
    halves: Indices
    points: Indices
    weights: Array
    dense: Array
    dense_blocks: Indices
    diagonal: Array
    diagonal_blocks: Indices
    kicks: Array
    drifts: Array
    dt: float
    count: int
    at: float = 0.0
    """The time at its start."""
    frozen: bool = False
    """Whether that stands still, as in a splitting."""


@dataclass(frozen=True)
class Watch:
    """Before a leg that moves riders. ``|whitening z|`` is the leverage, and `pace` how far a guide moves in that leg.

    Both are those of the guide that has the most.
    """

    whitening: Array
    pace: float


@dataclass(frozen=True)
class Record:
    """The next `aside` legs lead a copy of z to the basis of a record."""

    aside: int


@dataclass(frozen=True)
class Probe:
    """The last entry: the guides' parameter `values`, and a first and a last state of theirs."""

    values: Array
    states: Array
    at: float = 0.0
    """A time at which to compare."""


Leg = Transfer | Turn | Steps | Watch | Record | Probe | Form | Rule
"""The last two come before a record, and read its observables."""
_KINDS: dict[str, Any] = {kind.__name__: kind for kind in (Start, *get_args(Leg))}


def rider_work(leg: Leg, slope_work: float) -> float:
    """For one rider, in the units of models/work.py."""
    match leg:
        case Transfer():
            return work.MULTIPLY_ADD * leg.matrix.size + work.PHASE_TURN * len(leg.rates)
        case Turn():
            return (4 if leg.unit else 8) * work.MULTIPLY_ADD * leg.basis.size + (work.PHASE_TURN + slope_work) * len(
                leg.points
            )
        case Steps():
            products = work.MULTIPLY_ADD * (2 * leg.features.size + leg.dense.size + 8 * leg.diagonal.size)
            return leg.count * (len(leg.drifts) or 4) * (products + slope_work * len(leg.points))
    return 0.0


@dataclass
class Track:
    start: Start
    legs: list[Leg] = field(default_factory=list)

    def packed(self) -> dict[str, Array]:
        """JSON for the legs, in which an array is its type, shape and place among the `numbers`."""
        places: dict[int, int] = {}
        parts: list[Array] = [np.empty(0)]
        length = 0

        def entry(value: object) -> object:
            nonlocal length
            if not isinstance(value, np.ndarray):
                return value
            if id(value) not in places:  # the pieces of one window share their arrays
                parts.append(np.ravel(value.astype(float) if value.dtype.kind == "i" else value).view(float))
                places[id(value)], length = length, length + len(parts[-1])
            return [value.dtype.kind, value.shape, places[id(value)]]

        legs = [
            [type(leg).__name__, {part.name: entry(getattr(leg, part.name)) for part in fields(leg)}]
            for leg in [self.start, *self.legs]
        ]
        text = json.dumps(legs, default=lambda number: number.item())
        return {"legs": np.frombuffer(text.encode(), np.uint8), "numbers": np.concatenate(parts)}

    @classmethod
    def unpacked(cls, arrays: dict[str, Array]) -> Self:
        def value(entry: Any) -> Any:
            if not isinstance(entry, list):
                return entry
            kind, shape, first = entry
            flat = arrays["numbers"][first : first + math.prod(shape) * (1 + (kind == "c"))]
            return (flat.astype(np.intp) if kind == "i" else flat.view(complex if kind == "c" else float)).reshape(
                shape
            )

        start, *legs = (
            _KINDS[kind](**{name: value(entry) for name, entry in entries.items()})
            for kind, entries in json.loads(arrays["legs"].tobytes())
        )
        return cls(start, legs)
