"""Takes any parameter values along a finished track: their snapshots, their observables and their alarms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.kernels.threads import each_block
from sprom_cli.models.base import Model
from sprom_cli.reduction.meters import Form, Metering, Rule
from sprom_cli.solvers.guided.riders import ride, riders_for
from sprom_cli.solvers.guided.start import first_coefficients, scattered
from sprom_cli.solvers.guided.strangers import RarityTest, StrangerTest
from sprom_cli.solvers.guided.track import Probe, Track

TOGETHER = 1152
"""Riders that a thread takes through the whole track. They stay in its second-level cache, and repay each call."""
QUIET = 3.0
"""A start or equations within this many times what guides may have raise no alarm."""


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
        self._rarity = RarityTest(model, track.start, table)
        meters = [leg for leg in track.legs if isinstance(leg, Form | Rule)]
        each = len(meters) // len(times)
        self._meters = [meters[record * each : (record + 1) * each] for record in range(len(times))]

    def ride(
        self, values: Array, snapshots: Sequence[int], observed: Sequence[int], checks: int, key: int | None
    ) -> Ride:
        """At those records. Each start is checked at `checks` points, which the `key` picks.

        Without one, the points are always the same, and no rider's alarms depend on the others.
        """
        model, track, metering = self._model, self._track, self._metering
        columns = {record: column for column, record in enumerate(observed if metering else ())}
        records = sorted({*snapshots, *columns})
        groups, alarms = scattered(len(values), TOGETHER), np.zeros((4, len(values)))
        readings = np.empty((len(values), len(columns), len(metering.observables.names) if metering else 0))
        kept: dict[int, Array] = {}

        def ride_group(part: slice) -> None:
            own, own_key = values[group := groups[part.start]].copy(), 0 if key is None else key + part.start
            coefficients, misses = first_coefficients(model, track.start, own, checks, own_key)
            alarms[2, group] = np.maximum(misses / self._tolerance, self._rarity.leverages(coefficients))
            if self._strangers is not None:
                alarms[3, group] = self._strangers.leverages(own, checks // 2, own_key, key is not None)
            passing = ride(riders_for(model, own, coefficients), track.legs, set(records), alarms[:2, group])
            for record, coefficients in zip(records, passing, strict=True):
                if record in snapshots:
                    if record not in kept:
                        kept.setdefault(record, np.empty((len(values), coefficients.shape[1]), dtype=complex))
                    kept[record][group] = coefficients
                if metering and record in columns:
                    meters, time = self._meters[record], self._times[record]
                    readings[group, columns[record]] = metering.read(meters, coefficients, own, time)
            alarms[:, group][:, ~np.isfinite(coefficients.sum(axis=1))] = np.inf

        each_block(ride_group, len(groups), 1)
        alarms[2:][alarms[2:] < QUIET] = 0
        return Ride([kept[record] for record in snapshots], readings, alarms)
