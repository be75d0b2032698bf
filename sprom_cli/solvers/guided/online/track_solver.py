"""Takes any parameter values along a finished track, for their snapshots, observables and error indicators."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.models.model import Model
from sprom_cli.observables.reduced import PointRule, QuadraticForm, ReducedObservables
from sprom_cli.runtime.threads import blocks, each_block
from sprom_cli.solvers.guided.online.initial import first_coefficients, scattered
from sprom_cli.solvers.guided.online.novelty import ForceNovelty, InitialNovelty
from sprom_cli.solvers.guided.online.precision import may_ride_in_single, single_riders_are_accurate, survives_rounding
from sprom_cli.solvers.guided.online.riders import ride, riders_for
from sprom_cli.solvers.guided.track import GuideReference, Track

TOGETHER = 1152
"""The riders that a thread takes through the whole track at once, or twice as many in single precision. They
stay in its second-level cache."""
QUIET = 3.0
"""An initial state or a force within this many times what guides may have is not flagged."""


@dataclass(frozen=True)
class Batch:
    """The riders' results. `indicators` are ``(4, riders)``: pace, leverage, initial state and equations."""

    snapshots: list[Array]
    observed: Array
    """The observables, ``(riders, records, observables)``."""
    indicators: Array


class TrackSolver:
    """`table` is the run's own, `tolerance` that of its bases, and `times` are those of its records."""

    def __init__(
        self,
        model: Model,
        track: Track,
        table: Array,
        tolerance: float,
        reduced_observables: ReducedObservables | None,
        times: Sequence[float],
    ):
        self._model, self._track, self._tolerance = model, track, tolerance
        self._reduced_observables, self._times = reduced_observables, times
        reference = track.operations[-1]
        assert isinstance(reference, GuideReference)
        self._reference, self._count = reference, len(table)
        self._force_novelty = ForceNovelty(model, reference) if (model.semilinear or model.local).acts else None
        self.compact_type = np.complex64 if survives_rounding(reference, model.fields, tolerance) else complex
        """The smallest type that holds the coefficients far within the tolerance."""
        self._initial_novelty = InitialNovelty(model, track.start, table)
        reduced_integrands = [
            operation for operation in track.operations if isinstance(operation, QuadraticForm | PointRule)
        ]
        each = len(reduced_integrands) // len(times)
        self._reduced_integrands = [
            reduced_integrands[record * each : (record + 1) * each] for record in range(len(times))
        ]

    @cached_property
    def rides_in_single(self) -> bool:
        return may_ride_in_single(self._model, self._count, self._tolerance) and single_riders_are_accurate(
            self._model, self._track, self._reference, self._tolerance
        )

    def _starts(self, values: Array, checks: int, key: int | None, indicators: Array) -> Array:
        """The first coefficients. It also sets the `indicators` for the initial state and for the equations."""
        start, groups = self._track.start, scattered(len(values), TOGETHER)
        found = np.empty((len(values), len(start.basis)), dtype=complex)

        def of_group(part: slice) -> None:
            own, own_key = values[group := groups[part.start]].copy(), 0 if key is None else key + part.start
            coefficients, misses = first_coefficients(self._model, start, own, checks, own_key)
            found[group] = coefficients
            indicators[0, group] = np.maximum(misses / self._tolerance, self._initial_novelty.leverages(coefficients))
            if self._force_novelty is not None:
                indicators[1, group] = self._force_novelty.leverages(own, checks // 2, own_key, key is not None)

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
    ) -> Batch:
        """The coefficients at the records `snapshots`, and the observables at the records `observed`.

        Each initial state is checked at `checks` points, which the `key` picks. Without a key the points are always the
        same, and no rider's indicators depend on the other riders.
        """
        reduced_observables = self._reduced_observables
        columns = {record: column for column, record in enumerate(observed if reduced_observables else ())}
        records, indicators = sorted({*snapshots, *columns}), np.zeros((4, len(values)))
        starts = self._starts(values, checks, key, indicators[2:])
        readings = np.empty(
            (len(values), len(columns), len(reduced_observables.observables.names) if reduced_observables else 0)
        )
        kept: dict[int, Array] = {}

        # A caller with a few values may take finite differences, and so gets double precision.
        rounds = (key is not None or len(values) > TOGETHER) and self.rides_in_single

        def ride_group(group: slice, single: bool) -> bool:
            """Returns whether all its riders have stayed finite."""
            indicators[:2, group] = 0
            riders = riders_for(self._model, own := values[group], starts[group], single)
            for record, coefficients in zip(
                records, ride(riders, self._track.operations, set(records), indicators[:2, group]), strict=True
            ):
                if record in snapshots:
                    if record not in kept:
                        kept.setdefault(record, np.empty((len(values), coefficients.shape[1]), dtype=dtype))
                    kept[record][group] = coefficients
                if reduced_observables and record in columns:
                    reduced_integrands, time = self._reduced_integrands[record], self._times[record]
                    readings[group, columns[record]] = reduced_observables.read(
                        reduced_integrands, coefficients, own, time
                    )
            last = (coefficients, *(kept[record][group] for record in snapshots))
            lost[group] = ~np.all([np.isfinite(stored.sum(axis=1)) for stored in last], axis=0)
            return not lost[group].any()

        def in_enough_precision(part: slice) -> None:
            if not ride_group(groups[part.start], rounds) and rounds:  # a rider may only be beyond the range of singles
                ride_group(groups[part.start], False)

        groups, lost = list(blocks(len(values), TOGETHER * (1 + rounds))), np.zeros(len(values), dtype=bool)
        each_block(in_enough_precision, len(groups), 1)
        indicators[:, lost] = np.inf
        indicators[2:][indicators[2:] < QUIET] = 0
        return Batch([kept[record] for record in snapshots], readings, indicators)
