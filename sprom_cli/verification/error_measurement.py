"""The error of a state, on the validation samples."""

from collections.abc import Callable, Mapping
from itertools import chain, repeat

import numpy as np

from sprom_cli.arrays import Array, squared_norms
from sprom_cli.kernels.products import combine
from sprom_cli.models.balance import NEGLIGIBLE, squares_less_means
from sprom_cli.models.field_sizes import DECAYED
from sprom_cli.planning.plan import Plan
from sprom_cli.runtime.threads import each_block
from sprom_cli.solvers.base import State
from sprom_cli.store.journal import Journal
from sprom_cli.verification.estimates import error_and_spread, strata_weights
from sprom_cli.verification.reference import Reference

_BLOCK_ENTRIES, _FEWEST_IN_BLOCK = 80_000, 4
_DECAY_NOTE = (
    f"The solution decays below {DECAYED:.0%} of its largest size. From then on, its error counts against that size, "
    "and so may be large beside what is left."
)


def by_sample(plan: Plan, state: State, measure: Callable[[Array, slice], Array]) -> Array:
    """Applies `measure` to the validation samples' states, which are formed a few at a time."""
    coefficients, basis = state.factors()

    def of_block(block: slice) -> Array:
        rows = coefficients[plan.measured[block] if plan.carried is None else block]
        return measure(rows if basis is None else combine(rows, basis), block)

    together = max(_FEWEST_IN_BLOCK, _BLOCK_ENTRIES // plan.model.size)
    return np.concatenate(each_block(of_block, len(plan.measured), together))


def part_squares(rows: Array, fields: int, centred: bool = False) -> Array:
    """``(rows, parts)``: the squared norm of each part of each row, less its spatial means if `centred`.

    The first part is the whole state. If there are several fields, each is a part too.
    """
    apart = rows.reshape(len(rows) * fields, -1)
    squares = (squares_less_means(apart, 1) if centred else squared_norms(apart)).reshape(len(rows), fields)
    return squares if fields == 1 else np.column_stack([squares.sum(axis=1), squares])


def squares_and_centred(rows: Array, fields: int) -> Array:
    """``(rows, parts, 2)``: the `part_squares` with the spatial means, and without."""
    return np.stack([part_squares(rows, fields), part_squares(rows, fields, centred=True)], axis=2)


def counted_norms(norms: Array) -> Array:
    """The squared norms that one part's errors count against. A nearly constant state counts with its mean."""
    return norms if norms[:, 1].sum() > NEGLIGIBLE**2 * norms[:, 0].sum() else norms[:, [0, 0]]


def note_worst(journal: Journal, errors: Array, norms: Array) -> None:
    """Keeps the largest relative error of any sample, from squared errors and norms."""
    worst = np.sqrt(np.max(errors / np.where(norms > 0, norms, np.inf), initial=0))
    journal.worst_error = float(np.fmax(journal.worst_error, np.inf if np.isnan(worst) else worst))


def _least_norms(series: Mapping[str, list[float]]) -> Array:
    """What a decayed state counts by, with its spatial means and without."""
    return DECAYED * np.array(
        [np.fmax.reduce(series.get(name, []), initial=0) for name in ("reference_norm", "centred_norm")]
    )


def measure_error(reference: Reference, state: State, journal: Journal) -> tuple[list[dict[str, float]], Array]:
    """The errors of the whole state and of each field for the journal's next record, and the exact states."""
    plan = reference.plan
    fixed_rows = np.isin(plan.measured, plan.fixed_rows)
    least = plan.model.may_decay * _least_norms(journal.series)[0] / np.sqrt(plan.count)

    def error_against(exact: Array) -> float:
        errors = by_sample(plan, state, lambda states, block: squared_norms(states - exact[block]))
        return error_and_spread(errors, np.maximum(squared_norms(exact), least**2), plan.count, fixed_rows)[0]

    full = plan.config.solver.kind == "fom"
    own = by_sample(plan, state, lambda states, _: states) if full and plan.target and not plan.is_single else None
    exact, own_error, same_step = reference.states(journal.records, error_against, journal, own, least)

    def squares(states: Array, block: slice) -> Array:
        found = [squares_and_centred(rows, plan.model.fields) for rows in (states - exact[block], exact[block])]
        if same_step is not None and not full:
            found += [part_squares(same_step[block] - other, plan.model.fields) for other in (exact[block], states)]
        return np.dstack(found)

    def series_of(columns: Array, earlier: Mapping[str, list[float]]) -> dict[str, float]:
        errors, norms, causes = np.hsplit(columns, [2, 4])
        norms, found = counted_norms(norms), {}
        if plan.model.may_decay:
            lacking = np.maximum(_least_norms(earlier) ** 2 - strata_weights(fixed_rows, plan.count) @ norms, 0)
            norms = norms + lacking / plan.count
            if lacking[0] and earlier is journal.series:
                journal.note(_DECAY_NOTE)
        found["reference_norm"], found["centred_norm"] = np.sqrt(strata_weights(fixed_rows, plan.count) @ norms)
        found["error"], found["error_spread"] = error_and_spread(errors[:, 0], norms[:, 0], plan.count, fixed_rows)
        found["centred_error"] = error_and_spread(errors[:, 1], norms[:, 1], plan.count, fixed_rows)[0]
        for name, cause in zip(("time_error", "reduction_error"), causes.T, strict=False):
            found[name] = error_and_spread(cause, norms[:, 0], plan.count, fixed_rows)[0]
        return {"time_error": np.nan, "reduction_error": np.nan} | found

    by_part = by_sample(plan, state, squares).swapaxes(0, 1)
    note_worst(journal, by_part[0, :, 0], by_part[0, :, 2])
    whole, *fields = map(series_of, by_part, chain([journal.series], journal.field_series, repeat({})))
    # The reference's own error is that of its step, so it is shared among the fields as the run's time error is.
    in_time = "error" if full or same_step is None else "time_error"
    whole["reference_error"] = own_error
    for part in fields:
        part["reference_error"] = own_error * part[in_time] / (whole[in_time] or 1.0)
    return [whole, *fields], exact
