"""Takes riders through the operations of a track."""

from collections.abc import Container, Iterator, Sequence
from copy import copy

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.kernels import riding
from sprom_cli.kernels.exponential import weights_of_arrays
from sprom_cli.kernels.exponential_riding import exponential_steps
from sprom_cli.kernels.fused import Compiled
from sprom_cli.models.model import Model
from sprom_cli.solvers.guided.online.exponential_steps import chain_of, deviations
from sprom_cli.solvers.guided.online.plain_riders import PlainRiders
from sprom_cli.solvers.guided.track import (
    BasisChange,
    ExponentialSteps,
    IndicatorCheck,
    Operation,
    PhaseRotation,
    RecordMark,
    ReducedSteps,
)


def _tiled(rows: Array, dtype: type) -> Array:
    """``(riders, r)`` as ``(tiles, r, riders of a tile)``. The last rider fills up the last tile."""
    like: Array = np.empty((0, 0, 0), dtype)
    width = riding.TILE_BYTES // like.itemsize
    count = -(-len(rows) // width)
    if spare := count * width - len(rows):
        rows = np.vstack([rows, np.repeat(rows[-1:], spare, axis=0)])
    tiles = riding.new_tiles.in_precision(dtype is np.float32)(count, rows.shape[1], like)
    tiles[:] = rows.reshape(count, width, rows.shape[1]).transpose(0, 2, 1)
    return tiles


class FusedRiders(PlainRiders):
    def __init__(self, model: Model, values: Array, coefficients: Array, compiled: Compiled, single: bool):
        self.model, self.values, self._compiled, self.single = model, values, compiled, single
        self._dtype = np.float32 if single else np.float64
        self.factors = _tiled(np.column_stack([model.linear_factors(values), np.ones(len(values))]), self._dtype)
        self.tiles = _tiled(np.hstack([coefficients.real, coefficients.imag]), self._dtype)
        self._constants = _tiled(values[:, compiled.used], self._dtype)
        self._clock = -1 if model.clock is None else compiled.used.tolist().index(model.clock)

    def _set_time(self, time: float) -> None:
        if self._clock >= 0:
            self._constants[:, self._clock] = time

    def _rounded(self, array: Array) -> Array:
        return np.ascontiguousarray(array, self._dtype)

    def _local_gradients(self, points: Array) -> tuple[int, Array]:
        """The kernel's address, and its tables at those `points`."""
        return self._compiled.local_gradients, self._rounded(self._compiled.tables.T[points])

    def transfer(self, operation: BasisChange) -> None:
        before, matrix = self.tiles, self._rounded(operation.matrix)
        rows = len(matrix) * before.shape[1] // matrix.shape[1]
        self.tiles = riding.new_tiles.in_precision(self.single)(len(before), rows, before)
        riding.transfer.in_precision(self.single)(
            matrix, operation.rates, operation.operator, operation.mean, self.factors, before, self.tiles
        )

    def rotate(self, operation: PhaseRotation) -> None:
        self._set_time(operation.at)
        rule = *self._local_gradients(operation.points), operation.basis, operation.weights
        riding.rotate.in_precision(self.single)(*rule, operation.time, self._constants, self.tiles)

    def step(self, operation: ReducedSteps) -> None:
        field = (
            *self._local_gradients(operation.points),
            self._rounded(operation.features),
            self._rounded(operation.features.transpose(0, 2, 1) * operation.weights),
            operation.halves,
            self._rounded(operation.dense),
            operation.dense_blocks,
            self._rounded(operation.diagonal),
            operation.diagonal_blocks,
        )
        self._set_time(operation.at)
        riders = -1 if operation.frozen else self._clock, operation.at, self._constants, self.factors, self.tiles
        if len(operation.kicks):
            kicks, drifts = operation.dt * operation.kicks, operation.dt * operation.drifts
            riding.alternate.in_precision(self.single)(field, kicks, drifts, operation.count, *riders)
        else:
            riding.runge_kutta.in_precision(self.single)(field, operation.dt, operation.count, *riders)

    def step_exponentially(self, operation: ExponentialSteps) -> None:
        assert self.model.semilinear is not None
        chain = chain_of(
            operation, self.model.semilinear.riders, self._local_gradients(operation.points)[1], self.single
        )
        weights, paired = (
            self._rounded(np.stack([own.real, own.imag], axis=1))
            for own in (np.array(weights_of_arrays(operation.rates, operation.dt)), operation.paired)
        )
        steps = operation.dt, operation.count, self._clock, operation.at
        factors = deviations(operation, self.factors, 1)
        exponential_steps.in_precision(self.single)(
            chain,
            self._rounded(operation.frame),
            weights,
            operation.partners,
            paired,
            *steps,
            self._constants,
            factors,
            self.tiles,
        )


def riders_for(model: Model, values: Array, coefficients: Array, single: bool = False) -> PlainRiders:
    """Plain riders always take double precision."""
    if (compiled := model.compiled_for_riders(single)) is None:
        return PlainRiders(model, values, coefficients)
    return FusedRiders(model, values, coefficients, compiled, single)


def take(riders: PlainRiders, operations: Sequence[Operation]) -> PlainRiders:
    for operation in operations:
        match operation:
            case BasisChange():
                riders.transfer(operation)
            case PhaseRotation():
                riders.rotate(operation)
            case ReducedSteps():
                riders.step(operation)
            case ExponentialSteps():
                riders.step_exponentially(operation)
    return riders


def pace_and_leverage(riders: PlainRiders, whitening: Array, operation: Operation) -> Array:
    """Applies `operation`. Returns how far it moved each rider, and each rider's leverage before it."""
    before = riders.tiles.copy(order="C")
    after, watch = np.ascontiguousarray(take(riders, [operation]).tiles), riding.watch.in_precision(riders.single)
    return watch(whitening.astype(before.dtype, copy=False), before, after)[:, : len(riders.values)]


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
