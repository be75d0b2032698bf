"""The track: the operations that the guides record, and that take any rider from t = 0 to the end.

Only its first and last entries have arrays of the grid's size. A rider is a real column z: the real parts of its n
coefficients, and then their imaginary parts.
"""

import json
import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.observables.reduced import PointRule, QuadraticForm
from sprom_cli.runtime import work
from sprom_cli.tags import by_tag, from_tags


@dataclass(frozen=True)
class InitialProjection:
    """The first coefficients in `basis` are ``u[points] @ matrix``.

    `sizes` are the typical norms of q and p, or of u. In those norms, each field has its weight in `by_field`.
    """

    basis: Array
    points: Indices
    matrix: Array
    sizes: Array
    by_field: Array = field(default_factory=lambda: np.ones(1))


@dataclass(frozen=True)
class BasisChange:
    """Moves z to another basis, by a `matrix` on all of z or on each half of it.

    Then mode l rotates by ``rates[l] (factor - mean)``, with the rider's own factor of that `operator` of K.
    """

    matrix: Array
    rates: Array = field(default_factory=lambda: np.empty(0))
    operator: int = 0
    mean: float = 0.0


@dataclass(frozen=True)
class PhaseRotation:
    """The exact phase rotation at `points`, where the basis is `basis`, projected back with the `weights`."""

    basis: Array
    points: Indices
    weights: Array
    time: float
    at: float = 0.0


@dataclass(frozen=True)
class ReducedSteps:
    """Steps of the hyper-reduced Hamiltonian: `kicks` and `drifts` in turn, or without those the Runge-Kutta method.

    The `features` ``(k, m, width)`` act on z, each from the start of its entry of `halves`. K is in `dense` and
    `diagonal` blocks. Each block has a row of (half of the gradient, half of z, operator), and is multiplied by the
    rider's factor of that operator. The last factor is 1.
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
    """The time at which the steps begin."""
    frozen: bool = False
    """Whether time stands still during the steps, as in a splitting."""


@dataclass(frozen=True)
class ExponentialSteps:
    """Exponential Runge-Kutta steps of a model that is not plain, in the coordinates ``y = frame @ z``.

    For real fields, y takes the first half of z only. A complex number c acts on row l of y as
    ``c.real y[l] + c.imag y[partners[l]]``. In that way, the `rates` take their exact flow.

    The other linear terms are the `dense` matrices and the `paired` numbers. Each is multiplied by the rider's factor
    with that number, less its mean; or by one, for the number -1.

    The `features` give the planes of the state at the `points`. For each operator on a function, a block of `fits`
    turns that function's values there into coefficients, and a block of `images` turns those into the operator's
    result. The blocks have those `ranks`. `back` projects the planes of the last function, with their weights.
    """

    frame: Array
    rates: Array
    partners: Indices
    dense: Array
    dense_factors: Indices
    paired: Array
    paired_factors: Indices
    means: Array
    points: Indices
    features: Array
    fits: Array
    images: Array
    ranks: Indices
    back: Array
    dt: float
    count: int
    at: float


@dataclass(frozen=True)
class IndicatorCheck:
    """Evaluates two error indicators around the next operation, each relative to the guide that has the most.

    ``|whitening z|`` is a rider's leverage, and `pace` is how far a guide moves in that operation.
    """

    whitening: Array
    pace: float


@dataclass(frozen=True)
class RecordMark:
    """Marks a record. The next `aside` operations act on a copy of z, and lead it to the record's basis."""

    aside: int


@dataclass(frozen=True)
class GuideReference:
    """The last entry, against which riders' forces are compared: the guides' `values`, and two of their states."""

    values: Array
    states: Array
    at: float = 0.0
    """The time at which to compare."""


Operation = (
    BasisChange
    | PhaseRotation
    | ReducedSteps
    | ExponentialSteps
    | IndicatorCheck
    | RecordMark
    | GuideReference
    | QuadraticForm
    | PointRule
)
"""The last two kinds come before a record, and give its observables."""
KINDS: dict[str, type[Any]] = {
    "Start": InitialProjection,
    "Transfer": BasisChange,
    "Turn": PhaseRotation,
    "Steps": ReducedSteps,
    "Exponential": ExponentialSteps,
    "Watch": IndicatorCheck,
    "Record": RecordMark,
    "Probe": GuideReference,
    "Form": QuadraticForm,
    "Rule": PointRule,
}
"""The stored tag of each kind of entry."""
_TAGS = {kind: tag for tag, kind in KINDS.items()}


def rider_work(operation: Operation, summand_work: float) -> float:
    """The counted work of an operation for one rider."""
    match operation:
        case BasisChange():
            return work.MULTIPLY_ADD * operation.matrix.size + work.PHASE_ROTATION * len(operation.rates)
        case PhaseRotation():
            return 8 * work.MULTIPLY_ADD * operation.basis.size + (work.PHASE_ROTATION + summand_work) * len(
                operation.points
            )
        case ReducedSteps():
            products = work.MULTIPLY_ADD * (
                2 * operation.features.size + operation.dense.size + 8 * operation.diagonal.size
            )
            return operation.count * (len(operation.drifts) or 4) * (products + summand_work * len(operation.points))
        case ExponentialSteps():
            matrices = (operation.features, operation.fits, operation.images, operation.back, operation.dense)
            passes = len(operation.frame) * (2 + len(operation.paired)) + len(operation.features)
            stage = work.MULTIPLY_ADD * sum(own.size for own in matrices) + work.TILE_PASS * passes
            return 4 * operation.count * stage + 2 * work.MULTIPLY_ADD * operation.frame.size
    return 0.0


@dataclass
class Track:
    start: InitialProjection
    operations: list[Operation] = field(default_factory=list)

    def packed(self) -> dict[str, Array]:
        """The track as two arrays. The entries are JSON, which gives an array's type, shape and place in `numbers`."""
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

        operations = [
            [_TAGS[type(operation)], {tag: entry(value) for tag, value in by_tag(operation).items()}]
            for operation in [self.start, *self.operations]
        ]
        text = json.dumps(operations, default=lambda number: number.item())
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

        start, *operations = (
            from_tags(KINDS[kind], {tag: value(entry) for tag, entry in entries.items()})
            for kind, entries in json.loads(arrays["legs"].tobytes())
        )
        return cls(start, operations)
