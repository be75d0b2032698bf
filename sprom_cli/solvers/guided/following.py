"""Takes any parameter values along a finished track: their snapshots, their observables and their alarms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sprom_cli.arrays import Array, squared_norms
from sprom_cli.kernels.threads import each_block
from sprom_cli.models.base import Model
from sprom_cli.reduction.meters import Form, Metering, Rule
from sprom_cli.solvers.balance import variations
from sprom_cli.solvers.guided.riders import ride, riders_for
from sprom_cli.solvers.guided.start import first_coefficients, scattered
from sprom_cli.solvers.guided.strangers import RarityTest, StrangerTest
from sprom_cli.solvers.guided.track import Leg, Probe, Track, Turn

TOGETHER = 1152
"""Riders that a thread takes through the whole track. They stay in its second-level cache, and repay each call."""
QUIET = 3.0
"""A start or equations within this many times what guides may have raise no alarm."""
_SINGLE, _SINGLE_RANGE = 1e-5, 1e25
"""A hundred times the round-off of single precision; and sizes that are safely within its range."""


def _survive_rounding(states: Array, fields: int, tolerance: float) -> bool:
    """q and p of each field, and a ripple on a large background too."""
    parts = np.vstack([states.real, states.imag])
    norms, ripples = np.sqrt(squared_norms(parts))[:, None], variations(parts.reshape(len(parts) * fields, -1), 1)
    ripples = np.where(ripples > 0, ripples, np.inf).reshape(len(parts), fields)
    in_range = (norms > 1 / _SINGLE_RANGE) & (norms < _SINGLE_RANGE)
    return bool(norms.any() and ((norms == 0) | (in_range & (tolerance * ripples > _SINGLE * norms))).all())


@dataclass(frozen=True)
class Ride:
    """`alarms` are ``(4, riders)``: for pace, leverage, start and equations."""

    snapshots: list[Array]
    observed: Array
    """``(riders, records, observables)``."""
    alarms: Array


class Follower:
    """`table` is the run's own, `tolerance` that of its bases, and `times` are those of its records."""

    def __init__(
        self,
        model: Model,
        track: Track,
        table: Array,
        tolerance: float,
        metering: Metering | None,
        times: Sequence[float],
    ):
        self._model, self._track, self._tolerance = model, track, tolerance
        self._metering, self._times = metering, times
        probe = track.legs[-1]
        assert isinstance(probe, Probe)
        self._strangers = StrangerTest(model, probe) if model.local_components else None
        self.compact_type = np.complex64 if _survive_rounding(probe.states, model.fields, tolerance) else complex
        """The least that holds the coefficients far within the tolerance."""
        self._rarity = RarityTest(model, track.start, table)
        meters = [leg for leg in track.legs if isinstance(leg, Form | Rule)]
        each = len(meters) // len(times)
        self._meters = [meters[record * each : (record + 1) * each] for record in range(len(times))]

    @cached_property
    def _smooth_legs(self) -> list[Leg]:
        """In double precision throughout: whoever asks for a few values may take finite differences of them."""
        return [replace(leg, unit=0.0) if isinstance(leg, Turn) else leg for leg in self._track.legs]

    def _starts(self, values: Array, checks: int, key: int | None, alarms: Array) -> Array:
        """The first coefficients. Sets the `alarms` for the start and for the equations."""
        start, groups = self._track.start, scattered(len(values), TOGETHER)
        found = np.empty((len(values), len(start.basis)), dtype=complex)

        def of_group(part: slice) -> None:
            own, own_key = values[group := groups[part.start]].copy(), 0 if key is None else key + part.start
            coefficients, misses = first_coefficients(self._model, start, own, checks, own_key)
            found[group] = coefficients
            alarms[0, group] = np.maximum(misses / self._tolerance, self._rarity.leverages(coefficients))
            if self._strangers is not None:
                alarms[1, group] = self._strangers.leverages(own, checks // 2, own_key, key is not None)

        each_block(of_group, len(groups), 1)
        return found

    def ride(
        self,
        values: Array,
        snapshots: Sequence[int],
        observed: Sequence[int],
        checks: int,
        key: int | None,
        dtype: type = complex,
    ) -> Ride:
        """At those records. Each start is checked at `checks` points, which the `key` picks.

        Without one, the points are always the same, and no rider's alarms depend on the others.
        """
        metering = self._metering
        columns = {record: column for column, record in enumerate(observed if metering else ())}
        records, alarms = sorted({*snapshots, *columns}), np.zeros((4, len(values)))
        starts = self._starts(values, checks, key, alarms[2:])
        readings = np.empty((len(values), len(columns), len(metering.observables.names) if metering else 0))
        kept: dict[int, Array] = {}

        legs = self._smooth_legs if key is None and len(values) <= TOGETHER else self._track.legs

        def ride_group(group: slice) -> None:
            riders = riders_for(self._model, own := values[group], starts[group])
            for record, coefficients in zip(records, ride(riders, legs, set(records), alarms[:2, group]), strict=True):
                if record in snapshots:
                    if record not in kept:
                        kept.setdefault(record, np.empty((len(values), coefficients.shape[1]), dtype=dtype))
                    kept[record][group] = coefficients
                if metering and record in columns:
                    meters, time = self._meters[record], self._times[record]
                    readings[group, columns[record]] = metering.read(meters, coefficients, own, time)
            for stored in (coefficients, *(kept[record][group] for record in snapshots)):
                alarms[:, group][:, ~np.isfinite(stored.sum(axis=1))] = np.inf

        groups = [slice(first, first + TOGETHER) for first in range(0, len(values), TOGETHER)]
        each_block(lambda part: ride_group(groups[part.start]), len(groups), 1)
        alarms[2:][alarms[2:] < QUIET] = 0
        return Ride([kept[record] for record in snapshots], readings, alarms)
