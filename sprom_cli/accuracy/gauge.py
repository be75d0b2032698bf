"""The error of a state, on the measured parameters."""

from collections.abc import Callable

import numpy as np

from sprom_cli.accuracy.estimates import error_and_spread, strata_weights
from sprom_cli.accuracy.reference import Reference
from sprom_cli.arrays import Array, squared_norms
from sprom_cli.kernels.products import combine
from sprom_cli.kernels.threads import each_block
from sprom_cli.planning.plan import Plan
from sprom_cli.solvers.balance import NEGLIGIBLE, squares_less_means
from sprom_cli.solvers.base import State
from sprom_cli.store.journal import Journal

_BLOCK_ENTRIES, _FEWEST_IN_BLOCK = 80_000, 4


def by_sample(plan: Plan, state: State, measure: Callable[[Array, slice], Array]) -> Array:
    """`measure` of the measured parameters' states, which are formed a few at a time."""
    coefficients, basis = state.factors()

    def of_block(block: slice) -> Array:
        rows = coefficients[plan.measured[block] if plan.carried is None else block]
        return measure(rows if basis is None else combine(rows, basis), block)

    together = max(_FEWEST_IN_BLOCK, _BLOCK_ENTRIES // plan.model.size)
    return np.concatenate(each_block(of_block, len(plan.measured), together))


def squares_and_centred(rows: Array, fields: int) -> Array:
    """``(rows, 2)``: each row's squared norm, and that of the row less its mean."""
    return np.column_stack([squared_norms(rows), squares_less_means(rows, fields)])


def counted_norms(norms: Array) -> Array:
    """`squares_and_centred` of exact states. If these are all but constant, their variation is no measure."""
    return norms if norms[:, 1].sum() > NEGLIGIBLE**2 * norms[:, 0].sum() else norms[:, [0, 0]]


def note_worst(journal: Journal, errors: Array, norms: Array) -> None:
    """From squares by parameter."""
    worst = np.sqrt(np.max(errors / np.where(norms > 0, norms, np.inf), initial=0))
    journal.worst_error = float(np.fmax(journal.worst_error, worst))


def measure_error(reference: Reference, state: State, journal: Journal) -> tuple[dict[str, float], Array]:
    """The error's series, for the journal's next record; and the reference's states."""
    plan = reference.plan
    certain = np.isin(plan.measured, plan.certain)

    def error_against(exact: Array) -> float:
        errors = by_sample(plan, state, lambda states, block: squared_norms(states - exact[block]))
        return error_and_spread(errors, squared_norms(exact), plan.count, certain)[0]

    full = plan.config.solver.kind == "fom"
    own = by_sample(plan, state, lambda states, _: states) if full and plan.target else None
    exact, own_error, same_step = reference.states(journal.records, error_against, journal, own)

    def squares(states: Array, block: slice) -> Array:
        columns = [squares_and_centred(rows, plan.model.fields) for rows in (states - exact[block], exact[block])]
        if same_step is not None and not full:
            columns += [squared_norms(same_step[block] - other)[:, None] for other in (exact[block], states)]
        return np.hstack(columns)

    errors, norms, parts = np.hsplit(by_sample(plan, state, squares), [2, 4])
    note_worst(journal, errors[:, 0], norms[:, 0])
    norms, found = counted_norms(norms), {"reference_error": own_error}
    found["reference_norm"], found["centred_norm"] = np.sqrt(strata_weights(certain, plan.count) @ norms)
    found["error"], found["error_spread"] = error_and_spread(errors[:, 0], norms[:, 0], plan.count, certain)
    found["centred_error"] = error_and_spread(errors[:, 1], norms[:, 1], plan.count, certain)[0]
    for name, part in zip(("time_error", "reduction_error"), parts.T, strict=False):
        found[name] = error_and_spread(part, norms[:, 0], plan.count, certain)[0]
    return found, exact
