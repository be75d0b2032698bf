"""Takes parameters along a track."""

from collections.abc import Container, Iterator, Sequence
from copy import copy

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.kernels import riding
from sprom_cli.kernels.fused import Compiled
from sprom_cli.models.base import Model
from sprom_cli.solvers.guided.plain_riders import PlainRiders
from sprom_cli.solvers.guided.track import Leg, Record, Steps, Transfer, Turn, Watch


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

    def transfer(self, leg: Transfer) -> None:
        before = self.tiles
        self.tiles = riding.new_tiles(len(before), len(leg.matrix) * before.shape[1] // leg.matrix.shape[1])
        riding.transfer(leg.matrix, leg.rates, leg.operator, leg.mean, self.factors, before, self.tiles)

    def _fields(self, points: Array) -> Array:
        return np.ascontiguousarray(self._compiled.fields.T[points])

    def turn(self, leg: Turn) -> None:
        self._set_time(leg.at)
        arguments = (
            self._compiled.slopes,
            self._fields(leg.points),
            leg.basis,
            leg.weights,
            leg.time,
            self._constants,
            self.tiles,
        )
        if leg.unit:
            riding.turn_roughly(*arguments, leg.unit)
        else:
            riding.turn(*arguments)

    def step(self, leg: Steps) -> None:
        back = np.ascontiguousarray(leg.features.transpose(0, 2, 1) * leg.weights)
        local = self._compiled.slopes, self._fields(leg.points), leg.features, back, leg.halves
        field = (*local, leg.dense, leg.dense_blocks, leg.diagonal, leg.diagonal_blocks)
        self._set_time(leg.at)
        riders = -1 if leg.frozen else self._clock, self._constants, self.factors, self.tiles
        if len(leg.kicks):
            riding.alternate(field, leg.dt * leg.kicks, leg.dt * leg.drifts, leg.count, *riders)
        else:
            riding.runge_kutta(field, leg.dt, leg.count, *riders)


def riders_for(model: Model, values: Array, coefficients: Array) -> PlainRiders:
    compiled = model.compiled_for_riders
    return (
        PlainRiders(model, values, coefficients)
        if compiled is None
        else FusedRiders(model, values, coefficients, compiled)
    )


def take(riders: PlainRiders, legs: Sequence[Leg]) -> PlainRiders:
    for leg in legs:
        match leg:
            case Transfer():
                riders.transfer(leg)
            case Turn():
                riders.turn(leg)
            case Steps():
                riders.step(leg)
    return riders


def pace_and_leverage(riders: PlainRiders, whitening: Array, leg: Leg) -> Array:
    """Takes `leg`. Returns how far it moved each rider, and the leverage before."""
    before = riders.tiles.copy(order="C")
    return riding.watch(whitening, before, np.ascontiguousarray(take(riders, [leg]).tiles))[:, : len(riders.values)]


def ride(
    riders: PlainRiders, legs: Sequence[Leg], records: Container[int], alarms: Array | None = None
) -> Iterator[Array]:
    """The coefficients at those `records`. `alarms` ``(2, riders)`` rise to the largest paces and leverages."""
    record, place = 0, 0
    while place < len(legs):
        leg, place = legs[place], place + 1
        if isinstance(leg, Record):
            if record in records:  # transfers leave the tiles that they read as they are
                yield take(copy(riders), legs[place : place + leg.aside]).coefficients
            record, place = record + 1, place + leg.aside
        elif isinstance(leg, Watch) and alarms is not None:
            found, place = pace_and_leverage(riders, leg.whitening, legs[place]), place + 1
            np.maximum(alarms, np.nan_to_num(found / [[leg.pace], [1]], nan=np.inf), out=alarms)
        else:
            take(riders, [leg])
