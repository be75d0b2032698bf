"""Takes all parameters along the guides' track, a block at a time, so that memory does not grow with p."""

from collections.abc import Sequence

import numpy as np

from sprom_cli.accuracy.suspects import Suspects
from sprom_cli.arrays import Array
from sprom_cli.errors import RunError
from sprom_cli.kernels.threads import each_block
from sprom_cli.planning.plan import Plan
from sprom_cli.planning.resources import STREAMED_ENTRIES
from sprom_cli.solvers.guided.riders import ride, riders_for
from sprom_cli.solvers.guided.start import first_coefficients, scattered
from sprom_cli.solvers.guided.strangers import RarityTest, StrangerTest
from sprom_cli.solvers.guided.track import Probe, Track
from sprom_cli.stepping.clocks import MEASURING
from sprom_cli.stepping.progress import Progress
from sprom_cli.stepping.time_loop import Phase
from sprom_cli.store.parts import TRACK, Parts, rows_part, suspects_part

_TOGETHER = 1152
"""Riders that a thread takes through the whole track. They stay in its second-level cache, and repay each call."""
_BLOCK_WORK = 3e9
"""A stop is answered between blocks."""
_CHECKED_ENTRIES, _FEWEST_CHECKS = 3_000_000, 8
"""Of all starts together. So a small table is checked at every point, and a large one at a few, different for each."""
_QUIET = 3.0
"""A start or equations within this many times what guides may have raise no alarm."""


def block_starts(plan: Plan, rank: int, rider_work: float) -> list[int]:
    """And the table's end."""
    size = min(2 * STREAMED_ENTRIES / (rank * len(plan.snapshot_records)), _BLOCK_WORK / max(1.0, rider_work))
    return [*range(0, plan.count, 2 * _TOGETHER * max(1, int(size) // (2 * _TOGETHER))), plan.count]


class Riding:
    def __init__(self, plan: Plan, parts: Parts, phase: Phase):
        self.plan, self.parts, self.phase, self.track = plan, parts, phase, Track.unpacked(parts.load(TRACK))
        probe = self.track.legs[-1]
        assert isinstance(probe, Probe)
        self._strangers = StrangerTest(plan.model, probe) if plan.model.local_components else None
        with phase.clocked():
            self._rarity = RarityTest(plan.model, self.track.start, plan.values)

    def ride(self, values: Array, key: int) -> tuple[list[Array], Array]:
        """The coefficients at each snapshot; and alarms for each rider's pace, leverage, start and equations."""
        plan, track, model = self.plan, self.track, self.plan.model
        records, checks = set(plan.snapshot_records), max(_FEWEST_CHECKS, _CHECKED_ENTRIES // plan.count)
        groups, alarms = scattered(len(values), _TOGETHER), np.zeros((4, len(values)))
        found: dict[int, Array] = {}
        assert plan.config.solver.guides is not None
        tolerance = plan.config.solver.guides.tolerance

        def ride_group(part: slice) -> None:
            own = values[group := groups[part.start]].copy()
            coefficients, misses = first_coefficients(model, track.start, own, checks, key + part.start)
            alarms[2, group] = np.maximum(misses / tolerance, self._rarity.leverages(coefficients))
            if self._strangers is not None:
                alarms[3, group] = self._strangers.leverages(own, checks // 2, key + part.start)
            for index, rows in enumerate(
                ride(riders_for(model, own, coefficients), track.legs, records, alarms[:2, group])
            ):
                found.setdefault(index, np.empty((len(values), rows.shape[1]), dtype=complex))[group] = rows

        with self.phase.clocked():
            each_block(ride_group, len(groups), 1)
        alarms[2:][alarms[2:] < _QUIET] = 0
        alarms[:, ~np.isfinite(found[len(found) - 1].sum(axis=1))] = np.inf
        return [found[index] for index in range(len(found))], alarms

    def blocks(self, blocks: Sequence[tuple[int, int]]) -> None:
        """Those that are not done yet."""
        plan, phase = self.plan, self.phase
        for first, stop in blocks:
            if self.parts.has(suspects_part(first)):
                continue
            phase.stop.check()
            phase.observer.progress(Progress(first, plan.count, phase.name))
            phase.keep_if_due()
            snapshots, alarms = self.ride(plan.values[first:stop], first)
            if plan.target is None and (lost := np.isinf(alarms[0])).any():
                raise RunError(
                    f"The state is not finite for {plan.describe_sample(first + int(np.argmax(lost)))}. Add it to "
                    "solver.guides.rows, or raise time.steps."
                )
            with phase.clocks.running(MEASURING):
                for index, coefficients in enumerate(snapshots):
                    self.parts.save(rows_part(first, index), {"rows": coefficients})
                self.parts.save(
                    suspects_part(first), vars(Suspects.among(np.arange(first, stop), alarms, plan.measured))
                )
