"""Takes all parameters along the guides' track, a block at a time, so that memory does not grow with p."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sprom_cli.accuracy.suspects import Suspects
from sprom_cli.arrays import Array
from sprom_cli.errors import RunError
from sprom_cli.kernels.threads import each_block
from sprom_cli.planning.plan import Plan
from sprom_cli.planning.resources import STREAMED_ENTRIES
from sprom_cli.solvers.guided.riders import ride, riders_for
from sprom_cli.solvers.guided.start import first_coefficients, scattered
from sprom_cli.solvers.guided.track import Track
from sprom_cli.stepping.clocks import MEASURING
from sprom_cli.stepping.progress import Progress
from sprom_cli.stepping.time_loop import Phase
from sprom_cli.store.parts import TRACK, Parts, rows_part, suspects_part

_TOGETHER = 768
"""Riders that a thread takes through the whole track. They stay in its second-level cache, and repay each call."""
_BLOCK_WORK = 3e9
"""A stop is answered between blocks."""
_CHECKED_ENTRIES, _FEWEST_CHECKS = 4_000_000, 6
"""Of all starts together. So a small table is checked at every point, and a large one at a few, different for each."""


def block_starts(plan: Plan, rank: int, rider_work: float) -> list[int]:
    """And the table's end."""
    size = min(2 * STREAMED_ENTRIES / (rank * len(plan.snapshot_records)), _BLOCK_WORK / max(1.0, rider_work))
    return [*range(0, plan.count, 2 * _TOGETHER * max(1, int(size) // (2 * _TOGETHER))), plan.count]


@dataclass(frozen=True)
class Riding:
    plan: Plan
    parts: Parts
    phase: Phase

    def _ride(self, track: Track, first: int, stop: int) -> tuple[list[Array], Array]:
        """The coefficients at each snapshot; and each rider's pace, leverage and what its start misses."""
        plan, values = self.plan, self.plan.values[first:stop]
        model, records, checks = (
            plan.model,
            set(plan.snapshot_records),
            max(_FEWEST_CHECKS, _CHECKED_ENTRIES // plan.count),
        )
        groups, alarms = scattered(len(values), _TOGETHER), np.zeros((3, len(values)))
        found: dict[int, Array] = {}

        def ride_group(part: slice) -> None:
            own = values[group := groups[part.start]].copy()
            coefficients, alarms[2, group] = first_coefficients(model, track.start, own, checks, first + part.start)
            for index, rows in enumerate(
                ride(riders_for(model, own, coefficients), track.legs, records, alarms[:2, group])
            ):
                found.setdefault(index, np.empty((len(values), rows.shape[1]), dtype=complex))[group] = rows

        each_block(ride_group, len(groups), 1)
        return [found[index] for index in range(len(found))], alarms

    def blocks(self, blocks: Sequence[tuple[int, int]]) -> None:
        """Those that are not done yet."""
        plan, phase, track = self.plan, self.phase, Track.unpacked(self.parts.load(TRACK))
        for first, stop in blocks:
            if self.parts.has(suspects_part(first)):
                continue
            phase.stop.check()
            phase.observer.progress(Progress(first, plan.count, phase.name))
            phase.keep_if_due()
            with phase.clocked():
                snapshots, alarms = self._ride(track, first, stop)
            if not np.isfinite(snapshots[-1].sum()):
                lost = ~np.isfinite(snapshots[-1].sum(axis=1))
                alarms[:, lost] = np.inf
                if plan.target is None:
                    raise RunError(
                        f"The state is not finite for {plan.describe_sample(first + int(np.argmax(lost)))}. Add it to "
                        "solver.guides.rows, or raise time.steps."
                    )
            with phase.clocks.running(MEASURING):
                for index, coefficients in enumerate(snapshots):
                    self.parts.save(rows_part(first, index), {"rows": coefficients})
                self.parts.save(suspects_part(first), vars(Suspects.among(np.arange(first, stop), alarms)))
