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
"""Suspects are compared at so many of these, spread over the run, and at other records too."""
_RECORDS, _RECORD_ENTRIES = (_SNAPSHOTS + 1, 32), 2**16
"""The fewest and the most in all. Their states are held at once, so a large grid gets fewer."""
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


def _compared_records(plan: Plan, journal: Journal) -> list[int]:
    """Some snapshots, and the records with the largest errors so far. An error can peak briefly, as in a pulse."""
    spread = {
        plan.snapshot_records[round(index)] for index in np.linspace(len(plan.snapshot_records) - 1, 0, _SNAPSHOTS)
    }
    errors = np.fmax.reduce([series["error"] * factors for series, factors in journal.error_series(plan.count)])
    others = [record for record in np.argsort(-errors, kind="stable").tolist() if record not in spread]
    return sorted([*spread, *others][: int(np.clip(_RECORD_ENTRIES // plan.model.size, *_RECORDS))])


def _squares(plan: Plan, rows: Indices, records: list[int], stored: Stored, phase: Phase) -> Array:
    """``(records, parts, 5, rows)``: the squared errors of the `_SERIES`, and the squared norms.

    Between snapshots no states are stored, so only the time error is seen there. For a FOM, that is all.
    """
    stops = [plan.record_steps[record] for record in records]
    solver = partial(build_solver, plan.validation_problem(rows), SolverConfig(kind="fom", scheme=plan.scheme.name))
    same_steps, halved = (
        states_at(solver, plan.config.time.end, level * plan.steps, [level * stop for stop in stops], phase.part(name))
        for level, name in ((1, "at the run's step"), (2, "at half the step"))
    )
    found = []
    for record, same_step, fine in zip(records, same_steps, halved, strict=True):
        exact = extrapolated(same_step, fine, plan.scheme.order)
        states = stored(plan.snapshot_records.index(record), rows) if record in plan.snapshot_records else same_step
        if not (finite := np.isfinite(states).all(axis=1)).all():
            raise ShortfallError(math.inf, parts=(0.0, math.inf), rows=rows[~finite].tolist())
        errors, *others = (
            squares_and_centred(part, plan.model.fields).transpose(1, 2, 0)
            for part in (states - exact, same_step - exact, same_step - states, exact)
        )
        found.append(np.concatenate([errors, *(other[:, :1] for other in others)], axis=1))
    return np.array(found)


def _overrating(plan: Plan) -> float:
    """How many times the judges overrate the table's squared norm, by the starts. One large judge can double it."""
    points = Stream.WEIGHED_POINTS.rows(_WEIGHED_POINTS, plan.model.size)
    judges, table = (
        squared_norms(plan.model.initial(plan.values[rows], points)).mean()
        for rows in (plan.drawn, Stream.WEIGHED_SAMPLES.rows(_WEIGHED_SAMPLES, plan.count))
    )
    return float(judges / table) if judges > table > 0 else 1.0


def _novel_suspects(plan: Plan, screened: Indices) -> list[Suspects]:
    """Such as the samples on the flanks of a resonance, which may raise no other alarm."""
    rows = screened[plan.novelty[screened] > 0]
    # An error grows in proportion to a coefficient, so chances should grow with its square only.
    return [Suspects.among(rows, np.sqrt(plan.novelty[None, rows]), plan.measured)] if len(rows) else []


def _drawn(groups: list[Suspects], count: int) -> tuple[Indices, Array]:
    """Up to `count` of each group, and the chance that each had, or less."""
    rows, chances = map(np.concatenate, zip(*(group.drawn(count) for group in groups), strict=True))
    distinct, places = np.unique(rows, return_inverse=True)
    passed_over = np.ones(len(distinct))
    np.multiply.at(passed_over, places, 1 - chances)
    return distinct, 1 - passed_over


def audit(plan: Plan, journal: Journal, suspects: Suspects, screened: Indices, stored: Stored, phase: Phase) -> None:
    """The `suspects` are among the `screened` samples, whose states at a snapshot `stored` gives.

    More and more of them are solved, as long as they matter. Raises ShortfallError, or StepError if one blows up.
    """
    records = _compared_records(plan, journal)
    # Each check is of one part of the state at one record. An earlier release has not measured the fields.
    parts = journal.error_series(plan.count)
    checks = [
        (place, part, record)
        for place, record in enumerate(records)
        for part, (series, _) in enumerate(parts)
        if not math.isnan(series["error"][record])
    ]
    errors, norms = (
        np.array([[parts[part][0][pair[side]][record] for pair in _SERIES] for _, part, record in checks])
        for side in (0, 1)
    )
    factors = np.array([parts[part][1][record] for _, part, record in checks])
    at_record, of_part, _ = np.transpose(checks)
    common, totals = _COMMON * (errors[:, 0] * norms[:, 0]) ** 2 / plan.count, np.where(norms > 0, norms**2, plan.count)
    totals /= _overrating(plan)
    # Errors that are common enough for a random judge to have one are in the estimate already, or an audit before.
    commonest = plan.count / max(len(plan.drawn), journal.screened / _SEEN)
    matters = (_MATTERS * (plan.target or (factors * errors[:, 0]).max())) ** 2
    solved, squares = no_indices(), np.empty((len(checks), len(_SERIES) + 1, 0))
    groups = [suspects, *_novel_suspects(plan, screened)]
    # Where an attempt before has found some to blame, a few suspects would say too little.
    for count in _ROUNDS[plan.suspicious :]:
        rows, chances = _drawn(groups, count)
        if len(new := np.setdiff1d(rows, solved)):
            more = _squares(plan, new, records, stored, phase.part(f"up to {count}"))[at_record, of_part]
            solved, squares = np.concatenate([solved, new]), np.concatenate([squares, more], axis=2)
        own = squares[:, :-1, np.argsort(solved)[np.searchsorted(np.sort(solved), rows)]]
        stands_for = np.minimum(plan.count / len(screened) / chances, commonest)
        added = stands_for * np.maximum(own - common[:, None, None], 0) / totals[:, :, None]
        counted = added[:, :2] * factors[:, None, None] ** 2
        if not matters < counted.sum(axis=2).max() < (_HOPELESS * (plan.target or np.inf)) ** 2:
            break
    journal.screened = len(screened)
    note_worst(journal, squares[of_part == 0, 0], squares[of_part == 0, -1])
    raised = np.sqrt(errors**2 + added.sum(axis=2))
    # Each suspect that was not sure to be drawn leaves its share of the sum in doubt.
    doubts = np.sqrt((added[:, 0] ** 2 * (1 - 1 / np.maximum(stands_for, 1))).sum(axis=1)) / np.where(
        raised[:, 0] > 0, 2 * raised[:, 0], 1
    )
    for (_, part, record), values, doubt in zip(checks, raised.tolist(), doubts, strict=True):
        series = parts[part][0]
        for (name, _), value in zip(_SERIES, values, strict=True):
            series[name][record] = value
        series["error_spread"][record] = math.hypot(series["error_spread"][record], doubt)
    overshoot, causes = overshoots(plan, journal)
    if overshoot > 1:
        blame = counted.sum(axis=(0, 1))
        raise ShortfallError(overshoot, parts=causes, rows=rows[blame > _TO_BLAME * blame.sum()].tolist())
