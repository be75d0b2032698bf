"""Takes all samples along the guides' track in batches, so that memory does not grow with p."""

from collections.abc import Callable, Sequence

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.errors import RunError
from sprom_cli.planning.plan import STREAMED_ENTRIES, Plan
from sprom_cli.solvers.guided.online.precision import MANY_RIDERS
from sprom_cli.solvers.guided.online.track_solver import TOGETHER, Batch, TrackSolver
from sprom_cli.solvers.guided.track import Track
from sprom_cli.stepping.clocks import MEASURING
from sprom_cli.stepping.progress import Progress
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.store.parts import TRACK, Parts, flagged_part
from sprom_cli.tags import by_tag
from sprom_cli.verification.flagged import FlaggedSamples

_BATCH_WORK = 3e9
"""The most counted work in one batch. A request to stop is answered between batches."""
_CHECKED_ENTRIES, _FEWEST_CHECKS = 3_000_000, 8
"""How many entries of all initial states together are checked against the basis, and the fewest for one sample."""


def batch_starts(plan: Plan, rank: int, rider_work: float) -> list[int]:
    """The first row of each batch, followed by the end of the table."""
    observed = len(plan.record_steps) * len(plan.config.output.observables or ()) / 2
    size = min(
        2 * STREAMED_ENTRIES / (rank * len(plan.snapshot_records) + observed), _BATCH_WORK / max(1.0, rider_work)
    )
    unit = 2 * TOGETHER * (1 + (plan.count > MANY_RIDERS))  # a whole group for each of two threads
    return [*range(0, plan.count, unit * max(1, int(size) // unit)), plan.count]


def track_solver_of(plan: Plan, track: Track) -> TrackSolver:
    assert plan.config.solver.guides is not None
    return TrackSolver(
        plan.model, track, plan.values, plan.config.solver.guides.tolerance, plan.reduced_observables, plan.record_times
    )


class Riding:
    def __init__(self, plan: Plan, parts: Parts, activity: Activity):
        self.plan, self.parts, self.activity, track = plan, parts, activity, Track.unpacked(parts.load(TRACK))
        with activity.clocked():
            self._track_solver = track_solver_of(plan, track)

    def ride(self, values: Array, key: int, observed: Sequence[int] = ()) -> Batch:
        checks = max(_FEWEST_CHECKS, _CHECKED_ENTRIES // self.plan.count)
        dtype = self._track_solver.compact_type if self.plan.count > MANY_RIDERS else complex
        with self.activity.clocked():
            return self._track_solver.ride(values, self.plan.snapshot_records, observed, checks, key, dtype)

    def batches(self, batches: Sequence[tuple[int, int]], watch_pace: Callable[[float], None] = lambda _: None) -> None:
        """Solves those of the `batches` that are not done yet."""
        plan, activity = self.plan, self.activity
        for first, stop in batches:
            if self.parts.has(flagged_part(first)):
                continue
            activity.stop.check()
            activity.observer.progress(Progress(first, plan.count, activity.label))
            activity.keep_if_due()
            watch_pace(first / plan.count)
            ride = self.ride(plan.values[first:stop], first, range(len(plan.record_steps)))
            # With a tolerance, such a sample is the first that the audit solves, and the attempt fails there.
            if plan.target is None and (lost := np.isinf(ride.indicators[0])).any():
                raise RunError(
                    f"The state is not finite for {plan.describe_sample(first + int(np.argmax(lost)))}. Add it to "
                    "solver.guides.rows, or raise time.steps."
                )
            with activity.clocks.running(MEASURING):
                self.parts.save_batch(first, ride.snapshots, ride.observed)
                flagged = FlaggedSamples.among(np.arange(first, stop), ride.indicators, plan.measured)
                self.parts.save(flagged_part(first), by_tag(flagged))
