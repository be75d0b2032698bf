"""Divides the quadratic part of a model into parts whose flows are known exactly."""

from collections import defaultdict
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.integrators.flows import AcrossFields, Commuting, Flow, fastest_flow
from sprom_cli.models.model import Model
from sprom_cli.models.poisson import CANONICAL
from sprom_cli.models.quadratic import Quadratic
from sprom_cli.runtime import work
from sprom_cli.runtime.threads import BLOCK_ENTRIES, each_block
from sprom_cli.space.operators import PerField
from sprom_cli.space.transforms import Axes, Diagonal, Transform

_SERIES_REACH, _SERIES_TERMS = 3, 28
"""A Taylor series covers this much of ``|K| t`` at a time; 3^28 / 28! is below round-off."""

_known: WeakKeyDictionary[Quadratic, list[Flow] | None] = WeakKeyDictionary()


def _stacked(pieces: list[list[Diagonal]], dimensions: int) -> dict[Axes, Array]:
    """The symbols of all operators, by their axes. Constants go with the first transform, where they cost nothing."""
    stacks: dict[Axes, Array] = defaultdict(lambda: np.zeros(()))
    first = min((piece.axes for own in pieces for piece in own if piece.axes), default=())
    for own, chosen in zip(pieces, np.eye(len(pieces)).reshape(len(pieces), -1, *[1] * (dimensions + 1)), strict=True):
        for piece in own:
            symbol = piece.symbol
            if not piece.axes:
                corner = symbol[(slice(None), *[slice(1)] * dimensions)]
                constants = corner * (symbol == corner).all(axis=tuple(range(1, symbol.ndim)), keepdims=True)
                stacks[first], symbol = stacks[first] + chosen * constants, symbol - constants
            if symbol.any():
                stacks[piece.axes] = stacks[piece.axes] + chosen * symbol
    return {axes: stacks[axes] for axes in sorted(stacks, key=lambda axes: (not axes, axes))}


def _flows(model: Model, transform: Transform, pieces: list[list[Diagonal]]) -> list[Flow]:
    stacks, complex_linear = _stacked(pieces, len(model.shape)), model.quadratic.complex_linear
    # The fused kernel also moves the lines that lie in a wall, which is harmless only where they are zero.
    fused = transform is not Transform.SINE or len(model.shape) == 1 or len(model.transforms) == 1
    flow = partial(fastest_flow, model.shape, transform, complex_linear=complex_linear, fused=fused)
    along = {axes: symbols for axes, symbols in stacks.items() if axes}
    at_points = [flow((), stacks[()])] if () in stacks else []
    if len(along) < 2 or not all(Diagonal(transform, axes, symbols[0]).uniform for axes, symbols in along.items()):
        return [*(flow(*stack) for stack in along.items()), *at_points]
    if complex_linear:
        return [Commuting([flow(*stack) for stack in along.items()]), *at_points]
    return [flow(tuple(sorted(set().union(*along))), sum(along.values(), np.zeros(()))), *at_points]


def exact_parts(model: Model) -> list[Flow] | None:
    """The flows of parts that add up to K, the stiffest first; None if no transform gives such parts."""
    quadratic = model.quadratic
    if quadratic not in _known:
        _known[quadratic] = None if quadratic.operators else []
        operators = [
            own for one in quadratic.operators for own in (one.operators if isinstance(one, PerField) else [one])
        ]
        for transform in model.transforms if quadratic.operators else ():
            pieces = [operator.pieces(model.shape, transform) for operator in operators]
            if None not in pieces:
                flows = _flows(model, transform, [own or [] for own in pieces])
                _known[quadratic] = flows if model.fields == 1 else [AcrossFields(flow, model.fields) for flow in flows]
                break
    return _known[quadratic]


class SeriesFlow(Flow):
    """The flow by a Taylor series, for any K that is free of parameters."""

    def __init__(self, quadratic: Quadratic):
        self._quadratic, self._highest = quadratic, quadratic.largest_frequency(np.empty((1, 0)))
        self.work = _SERIES_TERMS * sum(3 * work.PASS + operator.work for operator in quadratic.operators)

    def pieces_of(self, time: float) -> int:
        return int(np.ceil(abs(time) * self._highest / _SERIES_REACH))

    def apply(self, rows: Array, factors: Array, time: float) -> None:
        # SciPy's expm_multiply estimates norms at random, so a resumed run could differ in its last bits.
        for _ in range(pieces := self.pieces_of(time)):
            term = rows
            for order in range(1, _SERIES_TERMS):
                term = CANONICAL.apply(self._quadratic.gradient(term, factors), time / pieces / order)
                rows += term


def whole_flow(model: Model) -> Flow:
    """``exp(-i K t)``, for a K that `acts_on_basis`."""
    parts = exact_parts(model)
    return Commuting(parts) if parts is not None and len(parts) < 2 else SeriesFlow(model.quadratic)


def move_basis(flow: Flow, basis: Array, operators: int, time: float) -> None:
    def move(block: slice) -> None:
        flow.apply(basis[block], np.ones((len(basis[block]), operators)), time)

    each_block(move, len(basis), max(1, BLOCK_ENTRIES // basis.shape[1]))
