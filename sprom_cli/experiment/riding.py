"""Takes all parameters along the guides' track, a block at a time, so that memory does not grow with p."""

from collections.abc import Sequence

import numpy as np

from sprom_cli.accuracy.suspects import Suspects
from sprom_cli.arrays import Array
from sprom_cli.errors import RunError
from sprom_cli.planning.plan import Plan
from sprom_cli.planning.resources import STREAMED_ENTRIES
from sprom_cli.solvers.guided.following import TOGETHER, Follower, Ride
from sprom_cli.solvers.guided.track import Track
from sprom_cli.stepping.clocks import MEASURING
from sprom_cli.stepping.progress import Progress
from sprom_cli.stepping.time_loop import Phase
from sprom_cli.store.parts import TRACK, Parts, observed_part, rows_part, suspects_part

_BLOCK_WORK = 3e9
"""A stop is answered between blocks."""
_WORTH_HALVING = 10_000
"""With more riders, writing their coefficients is a good part of the run."""
_CHECKED_ENTRIES, _FEWEST_CHECKS = 3_000_000, 8
"""Of all starts together. So a small table is checked at every point, and a large one at a few, different for each."""


def block_starts(plan: Plan, rank: int, rider_work: float) -> list[int]:
    """And the table's end."""
    observed = len(plan.record_steps) * len(plan.config.output.observables or ()) / 2
    size = min(
        2 * STREAMED_ENTRIES / (rank * len(plan.snapshot_records) + observed), _BLOCK_WORK / max(1.0, rider_work)
    )
    return [*range(0, plan.count, 2 * TOGETHER * max(1, int(size) // (2 * TOGETHER))), plan.count]


def follower_of(plan: Plan, track: Track) -> Follower:
    assert plan.config.solver.guides is not None
    return Follower(
        plan.model, track, plan.values, plan.config.solver.guides.tolerance, plan.metering, plan.record_times
    )


class Riding:
    def __init__(self, plan: Plan, parts: Parts, phase: Phase):
        self.plan, self.parts, self.phase, track = plan, parts, phase, Track.unpacked(parts.load(TRACK))
        with phase.clocked():
            self._follower = follower_of(plan, track)

    def ride(self, values: Array, key: int, observed: Sequence[int] = ()) -> Ride:
        checks = max(_FEWEST_CHECKS, _CHECKED_ENTRIES // self.plan.count)
        dtype = self._follower.compact_type if self.plan.count > _WORTH_HALVING else complex
        with self.phase.clocked():
            return self._follower.ride(values, self.plan.snapshot_records, observed, checks, key, dtype)

    def blocks(self, blocks: Sequence[tuple[int, int]]) -> None:
        """Those that are not done yet."""
        plan, phase = self.plan, self.phase
        for first, stop in blocks:
            if self.parts.has(suspects_part(first)):
                continue
            phase.stop.check()
            phase.observer.progress(Progress(first, plan.count, phase.name))
            phase.keep_if_due()
            ride = self.ride(plan.values[first:stop], first, range(len(plan.record_steps)))
            # With a tolerance, such a sample is the first that the audit solves, and the attempt fails there.
            if plan.target is None and (lost := np.isinf(ride.alarms[0])).any():
                raise RunError(
                    f"The state is not finite for {plan.describe_sample(first + int(np.argmax(lost)))}. Add it to "
                    "solver.guides.rows, or raise time.steps."
                )
            with phase.clocks.running(MEASURING):
                for index, coefficients in enumerate(ride.snapshots):
                    self.parts.save(rows_part(first, index), {"rows": coefficients})
                if plan.metering:
                    self.parts.save(observed_part(first), {"observed": ride.observed})
                self.parts.save(
                    suspects_part(first), vars(Suspects.among(np.arange(first, stop), ride.alarms, plan.measured))
                )
