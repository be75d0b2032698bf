"""The error of a state, on the measured parameters."""

from collections.abc import Callable

import numpy as np

from sprom_cli.accuracy.estimates import error_and_spread
from sprom_cli.accuracy.reference import Reference
from sprom_cli.arrays import Array, squared_norms
from sprom_cli.kernels.products import combine
from sprom_cli.kernels.threads import each_block
from sprom_cli.planning.plan import Plan
from sprom_cli.solvers.base import State
from sprom_cli.store.journal import Journal

_BLOCK_ENTRIES, _FEWEST_IN_BLOCK = 80_000, 4


def by_sample(plan: Plan, state: State, measure: Callable[[Array, slice], Array]) -> Array:
    """`measure` of the measured parameters' states, which are formed a few at a time."""
    coefficients, basis = state.factors()

    def of_block(block: slice) -> Array:
        rows = coefficients[block if plan.streams else plan.measured[block]]
        return measure(rows if basis is None else combine(rows, basis), block)

    together = max(_FEWEST_IN_BLOCK, _BLOCK_ENTRIES // plan.model.size)
    return np.concatenate(each_block(of_block, len(plan.measured), together))


def measure_error(reference: Reference, state: State, journal: Journal) -> dict[str, float]:
    """The error's series, for the journal's next record."""
    plan = reference.plan
    found: dict[str, float] = {}

    def error_against(exact: Array) -> float:
        errors = by_sample(plan, state, lambda states, block: squared_norms(states - exact[block]))
        norms = squared_norms(exact)
        found["error"], found["error_spread"] = error_and_spread(errors, norms, plan.count)
        found["reference_norm"] = np.sqrt(norms.mean() * plan.count)
        return found["error"]

    exact, found["reference_error"] = reference.states(journal.records, error_against, journal)
    if "error" not in found:
        error_against(exact)
    return found
