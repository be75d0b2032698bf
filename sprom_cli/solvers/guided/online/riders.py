"""Takes riders through the operations of a track."""

from collections.abc import Container, Iterator, Sequence
from copy import copy

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.kernels import riding
from sprom_cli.kernels.fused import Compiled
from sprom_cli.models.model import Model
from sprom_cli.solvers.guided.online.plain_riders import PlainRiders
from sprom_cli.solvers.guided.track import (
    BasisChange,
    IndicatorCheck,
    Operation,
    PhaseRotation,
    RecordMark,
    ReducedSteps,
)


def _tiled(rows: Array) -> Array:
    """``(riders, r)`` as ``(tiles, r, RIDERS)``. The last rider fills up the last tile."""
    count = -(-len(rows) // riding.RIDERS)
    if spare := count * riding.RIDERS - len(rows):
        rows = np.vstack([rows, np.repeat(rows[-1:], spare, axis=0)])
    tiles = riding.new_tiles(count, rows.shape[1])
    tiles[:] = rows.reshape(count, riding.RIDERS, rows.shape[1]).transpose(0, 2, 1)
    return tiles


class FusedRiders(PlainRiders):
    def __init__(self, model: Model, values: Array, coefficients: Array, compiled: Compiled):
        self.model, self.values, self._compiled = model, values, compiled
        self.factors = _tiled(np.column_stack([model.quadratic.factors(values), np.ones(len(values))]))
        self.tiles = _tiled(np.hstack([coefficients.real, coefficients.imag]))
        self._constants = _tiled(values[:, compiled.used])
        self._clock = -1 if model.clock is None else compiled.used.tolist().index(model.clock)

    def _set_time(self, time: float) -> None:
        if self._clock >= 0:
            self._constants[:, self._clock] = time

    def transfer(self, operation: BasisChange) -> None:
        before = self.tiles
        self.tiles = riding.new_tiles(len(before), len(operation.matrix) * before.shape[1] // operation.matrix.shape[1])
        riding.transfer(
            operation.matrix, operation.rates, operation.operator, operation.mean, self.factors, before, self.tiles
        )

    def _tables(self, points: Array) -> Array:
        return np.ascontiguousarray(self._compiled.tables.T[points])

    def rotate(self, operation: PhaseRotation) -> None:
        self._set_time(operation.at)
        arguments = (
            self._compiled.local_gradients,
            self._tables(operation.points),
            operation.basis,
            operation.weights,
            operation.time,
            self._constants,
            self.tiles,
        )
        if operation.unit:
            riding.rotate_in_single_precision(*arguments, operation.unit)
        else:
            riding.rotate(*arguments)

    def step(self, operation: ReducedSteps) -> None:
        back = np.ascontiguousarray(operation.features.transpose(0, 2, 1) * operation.weights)
        local = (
            self._compiled.local_gradients,
            self._tables(operation.points),
            operation.features,
            back,
            operation.halves,
        )
        field = (*local, operation.dense, operation.dense_blocks, operation.diagonal, operation.diagonal_blocks)
        self._set_time(operation.at)
        riders = -1 if operation.frozen else self._clock, self._constants, self.factors, self.tiles
        if len(operation.kicks):
            riding.alternate(
                field, operation.dt * operation.kicks, operation.dt * operation.drifts, operation.count, *riders
            )
        else:
            riding.runge_kutta(field, operation.dt, operation.count, *riders)


def riders_for(model: Model, values: Array, coefficients: Array) -> PlainRiders:
    compiled = model.local.compiled_for_riders
    return (
        PlainRiders(model, values, coefficients)
        if compiled is None
        else FusedRiders(model, values, coefficients, compiled)
    )


def take(riders: PlainRiders, operations: Sequence[Operation]) -> PlainRiders:
    for operation in operations:
        match operation:
            case BasisChange():
                riders.transfer(operation)
            case PhaseRotation():
                riders.rotate(operation)
            case ReducedSteps():
                riders.step(operation)
    return riders


def pace_and_leverage(riders: PlainRiders, whitening: Array, operation: Operation) -> Array:
    """Applies `operation`. Returns how far it moved each rider, and each rider's leverage before it."""
    before = riders.tiles.copy(order="C")
    return riding.watch(whitening, before, np.ascontiguousarray(take(riders, [operation]).tiles))[
        :, : len(riders.values)
    ]


def ride(
    riders: PlainRiders, operations: Sequence[Operation], records: Container[int], indicators: Array | None = None
) -> Iterator[Array]:
    """Yields the coefficients at those `records`. `indicators` ``(2, riders)`` get the largest pace and leverage."""
    record, place = 0, 0
    while place < len(operations):
        operation, place = operations[place], place + 1
        if isinstance(operation, RecordMark):
            if record in records:  # basis changes do not modify the tiles that they read
                yield take(copy(riders), operations[place : place + operation.aside]).coefficients
            record, place = record + 1, place + operation.aside
        elif isinstance(operation, IndicatorCheck) and indicators is not None:
            found, place = pace_and_leverage(riders, operation.whitening, operations[place]), place + 1
            np.maximum(indicators, np.nan_to_num(found / [[operation.pace], [1]], nan=np.inf), out=indicators)
        else:
            take(riders, [operation])
