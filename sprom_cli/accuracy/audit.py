"""The check after the last step: suspects are solved in full, and what random judges would miss is added to E."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sprom_cli.accuracy.estimates import extrapolated
from sprom_cli.accuracy.gauge import note_worst, squares_and_centred
from sprom_cli.accuracy.judging import ShortfallError, overshoots
from sprom_cli.accuracy.suspects import Suspects
from sprom_cli.arrays import Array, Indices, squared_norms
from sprom_cli.config.solver_schema import SolverConfig
from sprom_cli.planning.assembly import build_solver
from sprom_cli.planning.plan import Plan
from sprom_cli.stepping.side_solves import states_at
from sprom_cli.stepping.time_loop import Phase
from sprom_cli.store.journal import Journal

_SNAPSHOTS = 4
"""The most at which suspects are compared."""
_COMMON = 4.0
"""A squared error up to this many times the mean is the random judges' business."""
_SEEN = 4
"""An audit has seen the errors that this many of its screened parameters have."""
_TO_BLAME = 0.03
"""Of all the squared error that suspects add."""
_SERIES = (
    ("error", "reference_norm"),
    ("centred_error", "centred_norm"),
    ("time_error", "reference_norm"),
    ("reduction_error", "reference_norm"),
)


def audit(
    plan: Plan,
    journal: Journal,
    suspects: Suspects,
    screened: int,
    stored: Callable[[int, Indices], Array],
    phase: Phase,
) -> None:
    """The `suspects` are among so many `screened` parameters, whose states at a snapshot `stored` gives.

    Raises ShortfallError, or StepError if a suspect blows up.
    """
    rows, chances = suspects.drawn()
    unjudged = ~np.isin(rows, plan.measured)
    # Errors that are common enough for a random judge to have one are in the estimate already, or an audit before.
    commonest = plan.count / max(len(plan.drawn), journal.screened / _SEEN)
    rows, stands_for = rows[unjudged], np.minimum(plan.count / screened / chances[unjudged], commonest)
    if not len(rows):
        journal.screened = screened
        return
    last = len(plan.snapshot_records) - 1
    snapshots = sorted({round(index) for index in np.linspace(last, 0, _SNAPSHOTS)})
    records = [plan.snapshot_records[index] for index in snapshots]
    solver = partial(build_solver, plan.problem(rows), SolverConfig(kind="fom", scheme=plan.scheme.name))
    same_steps, halved = (
        states_at(
            solver,
            plan.config.time.end,
            level * plan.steps,
            [level * plan.record_steps[r] for r in records],
            phase.part(name),
        )
        for level, name in ((1, "at the run's step"), (2, "at half the step"))
    )
    blame = np.zeros(len(rows))
    for index, record, same_step, fine in zip(snapshots, records, same_steps, halved, strict=True):
        exact, states = extrapolated(same_step, fine, plan.scheme.order), stored(index, rows)
        errors = [
            *squares_and_centred(states - exact).T,
            *(squared_norms(same_step - other) for other in (exact, states)),
        ]
        note_worst(journal, errors[0], squared_norms(exact))
        common = (
            _COMMON * (journal.series["error"][record] * journal.series["reference_norm"][record]) ** 2 / plan.count
        )
        for (name, norm_name), squares in zip(_SERIES, errors, strict=True):
            added = (
                stands_for * np.maximum(squares - common, 0) / (journal.series[norm_name][record] ** 2 or plan.count)
            )
            journal.series[name][record] = float(np.sqrt(journal.series[name][record] ** 2 + added.sum()))
            blame += added
    journal.screened = screened
    overshoot, parts = overshoots(plan, journal)
    if overshoot > 1:
        raise ShortfallError(overshoot, parts=parts, rows=rows[blame >= _TO_BLAME * blame.sum()].tolist())
