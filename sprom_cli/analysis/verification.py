"""``sprom verify``: a stored result against a few samples that are solved again by other means."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from sprom_cli.arrays import Array, Indices, no_indices
from sprom_cli.errors import InputError, RunError, counted
from sprom_cli.models.field_sizes import DECAYED, counted_sizes
from sprom_cli.models.model import Rate
from sprom_cli.planning.equation_builder import EquationBuilder
from sprom_cli.planning.plan import Plan
from sprom_cli.planning.stored import stored_config, stored_plan
from sprom_cli.planning.text_check import Agreement
from sprom_cli.randomness import Stream
from sprom_cli.runtime.threads import blocks
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.store.result import Result, Samples
from sprom_cli.verification.error_measurement import counted_norms, squares_and_centred
from sprom_cli.verification.estimates import error_and_spread
from sprom_cli.verification.independent import independent_states

_RANDOM, _EXTREME = 8, 4
_TOGETHER_ENTRIES = 2**17
_WEIGHED_ENTRIES, _FEWEST_WEIGHED = 2**24, 64
"""How many entries of stored states, and at least how many samples, estimate the norm of the whole table."""
_TOLERANCE_SHARE, _WITHOUT_TOLERANCE = 1e-5, 1e-9
"""The relative accuracy of each of the integrator's steps."""
_SPREADS, _UNLUCKY = 3.0, 10.0
"""An estimate contradicts the tolerance if it is three standard errors above it, or ten times it.

By Markov's inequality, a run that meets its tolerance shows the latter less than once in a hundred draws.
"""
_RARE = 10.0
"""A single sample with this many times the tolerance gets a note."""


@dataclass(frozen=True)
class Finding:
    """The root mean squares over the samples of the error and of the value, and the sample with the largest error.

    Each is the largest over time. For states the errors are relative, and the `size` is one.
    """

    error: float
    size: float
    worst_sample: int
    worst_error: float


@dataclass(frozen=True)
class Verification:
    """`least_error` is what the whole table's E, or that of a field, must at least be, judging by these samples.

    So many samples have `collapsed`, and are left out. If the run has a term in another form than the text, and that
    matters, the findings are for the run's form. Then the text, taken as it stands, gives states that are `from_text`
    away.
    """

    samples: list[int]
    states: Finding
    fields: dict[str, Finding]
    observables: dict[str, Finding]
    outcomes: dict[str, Finding]
    collapsed: int
    tolerance: float | None
    least_error: float
    from_text: float | None = None

    @property
    def contradicted(self) -> bool:
        return self.tolerance is not None and not self.least_error <= self.tolerance

    @property
    def verdict(self) -> str:
        if self.from_text is None:
            return self._on_tolerance
        return (
            f"{self._on_tolerance} That is for the form of the equation that `sprom check` prints. Its text, taken "
            f"operator by operator on this grid, gives states that differ by {self.from_text:.1e}. That is a part of "
            "the grid's error, so raise grid.points to lower it."
        )

    @property
    def _on_tolerance(self) -> str:
        if self.tolerance is None:
            return "This result has no tolerance to contradict."
        if self.contradicted:
            return (
                f"The tolerance of {self.tolerance:g} is contradicted: the error over all samples is at least "
                f"{self.least_error:.1e}. Run the config again with --force; "
                "if that is not enough, set reference: full."
            )
        worst = max((self.states, *self.fields.values()), key=lambda found: found.worst_error)
        rare = f" But it bounds a sum over all samples, and sample {worst.worst_sample} alone is far above it."
        return (
            f"These samples agree with the tolerance of {self.tolerance:g}."
            + rare * (worst.worst_error > _RARE * self.tolerance)
            + f" It leaves out the {counted(self.collapsed, 'sample')} with a collapse." * bool(self.collapsed)
        )

    def as_data(self) -> dict[str, Any]:
        def for_json(entries: list[tuple[str, Any]]) -> dict[str, Any]:
            return {
                key: None if isinstance(value, float) and not np.isfinite(value) else value for key, value in entries
            }

        return asdict(self, dict_factory=for_json) | {"contradicted": self.contradicted, "verdict": self.verdict}


def _stored(result: Result, time: float, rows: Indices) -> Array:
    return result.state(time, rows).reshape(len(rows), -1)


def _compare(
    result: Result, plan: Plan, rate: Rate, rows: Indices, accuracy: float, activity: Activity
) -> tuple[Array, Array]:
    """Returns the squared errors and norms of the states, and the exact observables ``(rows, records, observables)``.

    The former are ``(2, snapshots + 1, rows, parts, 2)``, with the initial state first.
    """
    fields, reduced_observables = plan.model.fields, plan.reduced_observables
    stored = {time: _stored(result, time, rows) for time in result.snapshot_times.tolist()}
    by_part = np.array([*stored.values()]).view(float).reshape(len(stored), len(rows), fields, -1, 2)
    records = result.times.tolist() if reduced_observables else []
    times, squares, observed = sorted({0.0, *stored, *records}), [], []
    exact_states = independent_states(
        plan, rate, rows, times, np.sqrt((by_part**2).mean(axis=3)).max(axis=0), accuracy, activity
    )
    for time, exact in zip(times, exact_states, strict=True):
        if not time:
            squares.append([squares_and_centred(part, fields) for part in (0 * exact, exact)])
        if time in stored:
            squares.append([squares_and_centred(part, fields) for part in (stored[time] - exact, exact)])
        if reduced_observables and time in records:
            observed.append(reduced_observables.observables.of_states(exact, plan.values[rows], time))
    return np.swapaxes(squares, 0, 1), np.stack(observed, axis=1) if reduced_observables else np.empty(
        (len(rows), 0, 0)
    )


def _counted(norms: Array, may_decay: bool) -> Array:
    """From squared norms ``(times, parts, 2)``, the squared sizes that errors count against."""
    norms = np.array([[counted_norms(part[None])[0] for part in own] for own in norms])
    norms = np.maximum(norms, may_decay * DECAYED**2 * np.maximum.accumulate(norms))
    if norms.shape[1] > 1:
        fields = norms[:, 1:]
        shares = np.where(fields[..., :1] > 0, fields / np.where(fields[..., :1] > 0, fields[..., :1], 1.0), 1.0)
        norms[:, 1:] = shares * counted_sizes(np.sqrt(fields[..., 0]))[..., None] ** 2
    return np.where(norms > 0, norms, 1.0)


def _least_error(result: Result, plan: Plan, errors: Array, norms: Array, random: Array) -> float:
    """A lower bound on E: from what these samples alone add to it, and from the estimate of the `random` ones."""
    lasting = np.flatnonzero(result.has_values())
    weighed = lasting[
        Stream.VERIFIED_SAMPLES.rows(max(_FEWEST_WEIGHED, _WEIGHED_ENTRIES // plan.model.size), len(lasting))
    ]
    found = [squares_and_centred(_stored(result, time, weighed), plan.model.fields) for time in result.snapshot_times]
    if not np.isfinite(errors).all() or not np.isfinite(found).all():
        return np.inf
    # The exact samples are part of the table, so it is no smaller than they, even if the run has lost a field.
    table = np.maximum(plan.count * np.mean(found, axis=1), norms[1:].sum(axis=1))
    sizes = _counted(np.concatenate([plan.count * norms[:1].mean(axis=1), table]), plan.model.may_decay)[1:]
    shares = errors[1:] / sizes[:, None]
    least = float(np.sqrt(shares.sum(axis=1).max()))
    for own in np.moveaxis(shares, 1, -1).reshape(-1, len(random)) if random.sum() > 1 else ():
        error, spread = error_and_spread(own, np.full(len(own), 1 / plan.count), plan.count, ~random)
        least = max(least, error - _SPREADS * spread, error / _UNLUCKY)
    return least


def _finding(errors: Array, sizes: Array, rows: Indices, relative: bool) -> Finding:
    """Summarises squared errors and sizes, each ``(times, rows)``."""
    errors = np.where(np.isnan(errors), np.inf, errors)
    total, own = (errors.sum(axis=1) / sizes.sum(axis=1), errors / sizes) if relative else (errors.mean(axis=1), errors)
    size, worst = 1.0 if relative else sizes.mean(axis=1).max(), own.max(axis=0)
    return Finding(float(total.max() ** 0.5), float(size**0.5), int(rows[worst.argmax()]), float(worst.max() ** 0.5))


def _answers(result: Result, plan: Plan, rows: Indices, exact: Array) -> tuple[dict[str, Finding], dict[str, Finding]]:
    """The findings on the observables and on the outcomes, from the `exact` ``(rows, records, observables)``."""

    def findings(names: Iterable[str], differences: Array, truth: Array) -> dict[str, Finding]:
        squares = (np.where(np.isfinite(truth), own, 0).T ** 2 for own in (differences, truth))
        return {name: _finding(errors, sizes, rows, False) for name, errors, sizes in zip(names, *squares, strict=True)}

    if plan.reduced_observables is None:
        return {}, {}
    stored = np.stack([result.observable(name)[rows] for name in result.overviews], axis=2)
    observables = findings(result.overviews, plan.reduced_observables.observables.differences(stored, exact), exact)
    if plan.outcomes is None:
        return observables, {}
    truth = plan.outcomes.evaluate(result.times, exact, plan.values[rows])[:, None]
    stored = np.column_stack([own[rows] for own in result.outcomes.values()])[:, None]
    return observables, findings(result.outcomes, stored - truth, truth)


def _verified(result: Result, plan: Plan, rate: Rate, samples: Samples, activity: Activity) -> Verification:
    tolerance = stored_config(result).solver.tolerance
    lasts = result.has_values()
    if samples is None:
        drawn = Stream.VERIFIED_SAMPLES.at_most(_RANDOM, np.flatnonzero(lasts), 1)
        rows = np.union1d(drawn, plan.some_extremes(_EXTREME, Stream.VERIFIED_SAMPLES))
    else:
        drawn, rows = no_indices(), np.unique(result.sample_numbers(samples))
    if not len(rows):
        raise InputError(f"{result.path.parent}: no sample is selected. The samples are 0 to {plan.count - 1}.")
    if not len(rows := rows[lasts[rows]]):
        raise InputError(f"{result.path.parent}: these samples all collapse, so none can be verified. Choose others.")
    accuracy = _TOLERANCE_SHARE * tolerance if tolerance else _WITHOUT_TOLERANCE
    pieces = [
        _compare(
            result,
            plan,
            rate,
            rows[part],
            accuracy,
            activity.part(f"samples {part.start + 1} to {part.stop} of {len(rows)}"),
        )
        for part in blocks(len(rows), _TOGETHER_ENTRIES // plan.model.size)
    ]
    errors, norms = np.concatenate([squares for squares, _ in pieces], axis=2)
    sizes = np.stack([_counted(own, plan.model.may_decay) for own in norms.swapaxes(0, 1)], axis=1)
    whole, *fields = (
        _finding(errors[1:, :, part, 0], sizes[1:, :, part, 0], rows, True) for part in range(sizes.shape[2])
    )
    observables, outcomes = _answers(result, plan, rows, np.concatenate([observed for _, observed in pieces]))
    least = _least_error(result, plan, errors, norms, np.isin(rows, drawn))
    return Verification(
        rows.tolist(),
        whole,
        dict(zip(result.fields, fields, strict=False)),
        observables,
        outcomes,
        int((~lasts).sum()),
        tolerance,
        least,
    )


def verify(result: Result, samples: Samples, activity: Activity) -> Verification:
    """By default it solves random samples that the run has not chosen, and some extreme ones.

    A typed equation is solved as it stands, so that a fault in its rewriting shows.
    """
    if result.status != "complete":
        raise InputError(f"{result.path.parent}: is {result.status}, not complete. Finish it with `sprom run` first.")
    plan = stored_plan(result)
    builder, own_rate = plan.builder, plan.builder.build(plan.names).rate
    if not isinstance(builder, EquationBuilder):
        return _verified(result, plan, own_rate, samples, activity)
    if builder.agreement in (Agreement.EXACT, Agreement.UNTESTED):
        return _verified(result, plan, builder.literal().rate, samples, activity)
    try:
        of_text = _verified(result, plan, builder.literal().rate, samples, activity)
    except RunError:  # aliasing may blow up a form that does not conserve H
        return replace(_verified(result, plan, own_rate, samples, activity), from_text=np.inf)
    if of_text.tolerance is not None and not of_text.contradicted:
        return of_text
    return replace(_verified(result, plan, own_rate, samples, activity), from_text=of_text.states.error)
