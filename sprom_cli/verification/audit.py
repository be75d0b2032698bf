"""The audit: samples with large error indicators are solved in full, and E is raised by what they add.

Random validation samples would miss an error that only a few samples have.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from sprom_cli.arrays import Array, Indices, squared_norms
from sprom_cli.errors import StepError
from sprom_cli.planning.plan import Plan
from sprom_cli.randomness import Stream
from sprom_cli.solvers.full import full_solver
from sprom_cli.stepping.side_solves import states_at
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.store.journal import Journal
from sprom_cli.store.snapshots import Block
from sprom_cli.verification.error_measurement import note_worst, part_squares, squares_and_centred
from sprom_cli.verification.estimates import extrapolated
from sprom_cli.verification.flagged import MOST_FLAGGED, FlaggedSamples
from sprom_cli.verification.verdict import ShortfallError, overshoots

Stored = Callable[[int, Indices], Block]
"""Gives the run's own states of those rows, at the snapshot with that index."""

_ROUNDS = (12, 40, MOST_FLAGGED)
_MATTERS, _HOPELESS = 0.2, 3.0
"""More samples are audited while what they add to E is between these multiples of the tolerance."""
_SNAPSHOTS = 4
"""Flagged samples are compared at so many snapshots, spread over the run, and at other records too."""
_RECORDS, _RECORD_ENTRIES = (_SNAPSHOTS + 1, 32), 2**16
"""The fewest and the most records in all. Their states are held at once, so a large grid gets fewer."""
_COMMON = 4.0
"""A squared error up to this many times the mean is left to the random validation samples."""
_SEEN = 4
"""An earlier audit has seen any error that this many of its screened samples have."""
_TO_BLAME = 0.01
"""A sample is at fault if it adds this share of all the squared error that the audit adds."""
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


def _squares(plan: Plan, rows: Indices, records: list[int], stored: Stored, activity: Activity) -> Array:
    """The squared errors of the `_SERIES` and the squared norms, ``(records, parts, 5, rows)``.

    Between snapshots no states are stored, so only the time error is seen there. For a FOM, that is all of it.
    """
    stops = [plan.record_steps[record] for record in records]
    solver = partial(full_solver, plan.validation_problem(rows), plan.scheme)
    same_steps, halved = (
        states_at(
            solver, plan.config.time.end, level * plan.steps, [level * stop for stop in stops], activity.part(name)
        )
        for level, name in ((1, "at the run's step"), (2, "at half the step"))
    )
    found = []
    for record, same_step, fine in zip(records, same_steps, halved, strict=True):
        exact = extrapolated(same_step, fine, plan.substeps.order_kept(plan.scheme.order))
        states = (
            stored(plan.snapshot_records.index(record), rows).states(slice(None))
            if record in plan.snapshot_records
            else same_step
        )
        if not (finite := np.isfinite(states).all(axis=1)).all():
            raise ShortfallError(math.inf, parts=(0.0, math.inf), rows=rows[~finite].tolist())
        others = (part_squares(part, plan.model.fields) for part in (same_step - exact, same_step - states, exact))
        found.append(np.dstack([squares_and_centred(states - exact, plan.model.fields), *others]).transpose(1, 2, 0))
    return np.array(found)


def _overrating(plan: Plan) -> float:
    """The factor by which the random validation samples overestimate the table's squared norm, from the initial states.

    One large sample among them can double it, and so hide error.
    """
    points = Stream.WEIGHED_POINTS.rows(_WEIGHED_POINTS, plan.model.size)
    validating, table = (
        squared_norms(plan.model.initial(plan.values[rows], points)).mean()
        for rows in (plan.random_rows, Stream.WEIGHED_SAMPLES.rows(_WEIGHED_SAMPLES, plan.count))
    )
    return float(validating / table) if validating > table > 0 else 1.0


def _novel_samples(plan: Plan, screened: Indices) -> list[FlaggedSamples]:
    """Samples with novel coefficients, such as on the flanks of a resonance, where no other indicator may be large."""
    rows = screened[plan.novelty[screened] > 0]
    # An error grows in proportion to a coefficient, so chances should grow with its square only.
    return [FlaggedSamples.among(rows, np.sqrt(plan.novelty[None, rows]), plan.measured)] if len(rows) else []


def _drawn(groups: list[FlaggedSamples], count: int) -> tuple[Indices, Array]:
    """Draws up to `count` rows of each group. Returns them with a lower bound on the chance that each had."""
    rows, chances = map(np.concatenate, zip(*(group.drawn(count) for group in groups), strict=True))
    distinct, places = np.unique(rows, return_inverse=True)
    passed_over = np.ones(len(distinct))
    np.multiply.at(passed_over, places, 1 - chances)
    return distinct, 1 - passed_over


class _Estimates:
    """The journal's error estimates that the audit corrects: one for each part of the state at each compared record.

    A part is the whole state, or one of several fields.
    """

    def __init__(self, plan: Plan, journal: Journal):
        self.records, parts = _compared_records(plan, journal), journal.error_series(plan.count)
        # The checkpoint of an earlier release has no errors for the fields.
        pairs = product(range(len(self.records)), range(len(parts)))
        measured = [
            (place, part) for place, part in pairs if not math.isnan(parts[part][0]["error"][self.records[place]])
        ]
        self.places, self.parts = np.transpose(measured)
        self._entries = [(parts[part][0], self.records[place]) for place, part in measured]
        self.factors = np.array([parts[part][1][self.records[place]] for place, part in measured])
        self.errors, norms = (
            np.array([[series[names[side]][record] for names in _SERIES] for series, record in self._entries])
            for side in (0, 1)
        )
        self._common = _COMMON * (self.errors[:, 0] * norms[:, 0]) ** 2 / plan.count
        self._totals = np.where(norms > 0, norms**2, plan.count) / _overrating(plan)

    def additions(self, squares: Array, weights: Array) -> Array:
        """What samples with these squared errors add to each squared estimate, if each stands for `weights` others."""
        return np.asarray(weights * np.maximum(squares - self._common[:, None, None], 0) / self._totals[:, :, None])

    def raise_by(self, added: Array, weights: Array) -> None:
        """Writes the corrected estimates to the journal. A sample drawn at random also adds to their spread."""
        raised = np.sqrt(self.errors**2 + added.sum(axis=2))
        variances = (added[:, 0] ** 2 * (1 - 1 / np.maximum(weights, 1))).sum(axis=1)
        spreads = np.sqrt(variances) / np.where(raised[:, 0] > 0, 2 * raised[:, 0], 1)
        for (series, record), values, spread in zip(self._entries, raised.tolist(), spreads, strict=True):
            for (name, _), value in zip(_SERIES, values, strict=True):
                series[name][record] = value
            series["error_spread"][record] = math.hypot(series["error_spread"][record], spread)


def audit(
    plan: Plan, journal: Journal, flagged: FlaggedSamples, screened: Indices, stored: Stored, activity: Activity
) -> None:
    """Solves some of the `flagged` samples in full. They were found among the `screened` ones.

    Raises ShortfallError if the corrected error is above the tolerance, and FailedStepError if a sample blows up.
    """
    estimates, groups = _Estimates(plan, journal), [flagged, *_novel_samples(plan, screened)]
    # An error that a random validation sample or an earlier audit would have seen is in the estimate already.
    largest_weight = plan.count / max(len(plan.random_rows), journal.screened / _SEEN)
    negligible = _MATTERS * (plan.target or (estimates.factors * estimates.errors[:, 0]).max())
    solved: dict[int, Array] = {}
    # After an attempt has failed for a few samples, the first small round would say too little.
    for count in _ROUNDS[plan.has_rare_failures :]:
        # 1. Draw samples by their error indicators, and solve those that are new.
        rows, chances = _drawn(groups, count)
        if len(new := np.setdiff1d(rows, list(solved))):
            try:
                with activity.clocked():
                    found = _squares(plan, new, estimates.records, stored, activity.part(f"up to {count}"))
            except StepError as error:
                raise plan.failure(StepError(error.reason, error.remedy, error.sample), plan.steps) from None
            solved.update(zip(new.tolist(), np.moveaxis(found[estimates.places, estimates.parts], 2, 0), strict=True))
            note_worst(journal, found[:, 0, 0], found[:, 0, -1])
        # 2. Weight each by the number of samples that it stands for.
        squares = np.reshape([solved[row] for row in rows], (len(rows), len(estimates.errors), len(_SERIES) + 1))
        weights = np.minimum(plan.count / len(screened) / chances, largest_weight)
        added = estimates.additions(np.moveaxis(squares, 0, 2)[:, :-1], weights)
        # 3. Stop once what they add is negligible, or so large that the attempt has clearly failed.
        counted = added[:, :2] * estimates.factors[:, None, None] ** 2
        if not negligible**2 < counted.sum(axis=2).max() < (_HOPELESS * (plan.target or np.inf)) ** 2:
            break
    journal.screened = len(screened)
    estimates.raise_by(added, weights)
    overshoot, parts = overshoots(plan, journal)
    if overshoot > 1:
        blame = counted.sum(axis=(0, 1))
        raise ShortfallError(overshoot, parts, rows=rows[blame > _TO_BLAME * blame.sum()].tolist())
