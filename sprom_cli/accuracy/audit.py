"""The check after the last step: suspects are solved in full, and what random judges would miss is added to E."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from sprom_cli.accuracy.estimates import extrapolated
from sprom_cli.accuracy.gauge import note_worst, squares_and_centred
from sprom_cli.accuracy.judging import ShortfallError, overshoots
from sprom_cli.accuracy.suspects import MOST_SUSPECTS, Suspects
from sprom_cli.arrays import Array, Indices, no_indices, squared_norms
from sprom_cli.config.solver_schema import SolverConfig
from sprom_cli.planning.assembly import build_solver
from sprom_cli.planning.plan import Plan
from sprom_cli.randomness import Stream
from sprom_cli.stepping.side_solves import states_at
from sprom_cli.stepping.time_loop import Phase
from sprom_cli.store.journal import Journal

Stored = Callable[[int, Indices], Array]

_ROUNDS = (12, 40, MOST_SUSPECTS)
_MATTERS, _HOPELESS = 0.2, 3.0
"""Of the tolerance. While what suspects add to E is between these, more of them could change the verdict."""
_SNAPSHOTS = 4
"""The most at which suspects are compared."""
_COMMON = 4.0
"""A squared error up to this many times the mean is the random judges' business."""
_SEEN = 4
"""An audit has seen the errors that this many of its screened parameters have."""
_TO_BLAME = 0.01
"""Of all the squared error that suspects add."""
_WEIGHED_SAMPLES, _WEIGHED_POINTS = 2048, 128
_SERIES = (
    ("error", "reference_norm"),
    ("centred_error", "centred_norm"),
    ("time_error", "reference_norm"),
    ("reduction_error", "reference_norm"),
)


def _squares(plan: Plan, rows: Indices, snapshots: list[int], stored: Stored, phase: Phase) -> Array:
    """``(snapshots, 5, rows)``: the squared errors of the `_SERIES`, and the squared norms."""
    stops = [plan.record_steps[plan.snapshot_records[index]] for index in snapshots]
    solver = partial(build_solver, plan.problem(rows), SolverConfig(kind="fom", scheme=plan.scheme.name))
    same_steps, halved = (
        states_at(solver, plan.config.time.end, level * plan.steps, [level * stop for stop in stops], phase.part(name))
        for level, name in ((1, "at the run's step"), (2, "at half the step"))
    )
    found = []
    for index, same_step, fine in zip(snapshots, same_steps, halved, strict=True):
        exact, states = extrapolated(same_step, fine, plan.scheme.order), stored(index, rows)
        others = (squared_norms(part) for part in (same_step - exact, same_step - states, exact))
        found.append([*squares_and_centred(states - exact, plan.model.fields).T, *others])
    return np.array(found)


def _overrating(plan: Plan) -> float:
    """How many times the judges overrate the table's squared norm, by the starts. One large judge can double it."""
    points = Stream.WEIGHED_POINTS.rows(_WEIGHED_POINTS, plan.model.size)
    judges, table = (
        squared_norms(plan.model.initial(plan.values[rows], points)).mean()
        for rows in (plan.drawn, Stream.WEIGHED_SAMPLES.rows(_WEIGHED_SAMPLES, plan.count))
    )
    return float(judges / table) if judges > table > 0 else 1.0


def audit(plan: Plan, journal: Journal, suspects: Suspects, screened: int, stored: Stored, phase: Phase) -> None:
    """The `suspects` are among so many `screened` parameters, whose states at a snapshot `stored` gives.

    More and more of them are solved, as long as they matter. Raises ShortfallError, or StepError if one blows up.
    """
    snapshots = sorted({round(index) for index in np.linspace(len(plan.snapshot_records) - 1, 0, _SNAPSHOTS)})
    records = [plan.snapshot_records[index] for index in snapshots]
    errors, norms = (np.array([journal.series[pair[side]] for pair in _SERIES])[:, records].T for side in (0, 1))
    common, totals = _COMMON * (errors[:, 0] * norms[:, 0]) ** 2 / plan.count, np.where(norms > 0, norms**2, plan.count)
    totals /= _overrating(plan)
    # Errors that are common enough for a random judge to have one are in the estimate already, or an audit before.
    commonest = plan.count / max(len(plan.drawn), journal.screened / _SEEN)
    matters = (_MATTERS * (plan.target or errors[:, 0].max())) ** 2
    solved, squares = no_indices(), np.empty((len(snapshots), len(_SERIES) + 1, 0))
    # Where an attempt before has found some to blame, a few suspects would say too little.
    for count in _ROUNDS[plan.suspicious :]:
        rows, chances = suspects.drawn(count)
        if len(new := np.setdiff1d(rows, solved)):
            more = _squares(plan, new, snapshots, stored, phase.part(f"up to {count}"))
            solved, squares = np.concatenate([solved, new]), np.concatenate([squares, more], axis=2)
        own = squares[:, :-1, np.argsort(solved)[np.searchsorted(np.sort(solved), rows)]]
        stands_for = np.minimum(plan.count / screened / chances, commonest)
        added = stands_for * np.maximum(own - common[:, None, None], 0) / totals[:, :, None]
        if not matters < added[:, :2].sum(axis=2).max() < (_HOPELESS * (plan.target or np.inf)) ** 2:
            break
    journal.screened = screened
    note_worst(journal, squares[:, 0], squares[:, -1])
    raised = np.sqrt(errors**2 + added.sum(axis=2))
    # Each suspect that was not sure to be drawn leaves its share of the sum in doubt.
    doubts = np.sqrt((added[:, 0] ** 2 * (1 - 1 / np.maximum(stands_for, 1))).sum(axis=1)) / np.where(
        raised[:, 0] > 0, 2 * raised[:, 0], 1
    )
    for record, values, doubt in zip(records, raised.tolist(), doubts, strict=True):
        for (name, _), value in zip(_SERIES, values, strict=True):
            journal.series[name][record] = value
        journal.series["error_spread"][record] = math.hypot(journal.series["error_spread"][record], doubt)
    overshoot, parts = overshoots(plan, journal)
    if overshoot > 1:
        blame = added[:, :2].sum(axis=(0, 1))
        raise ShortfallError(overshoot, parts=parts, rows=rows[blame > _TO_BLAME * blame.sum()].tolist())
