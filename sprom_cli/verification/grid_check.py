"""What a finished run says of its grid."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from sprom_cli.arrays import Indices
from sprom_cli.observables.spectra import LocatedInSpectrum
from sprom_cli.planning.plan import Plan
from sprom_cli.planning.resources import Needs
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.store.journal import Journal
from sprom_cli.store.marks import COLLAPSED, UNRESOLVED
from sprom_cli.store.observed import GRID_ERROR
from sprom_cli.store.result_writer import ResultWriter
from sprom_cli.store.snapshots import Block
from sprom_cli.verification.between_points import look_between_points
from sprom_cli.verification.grid_error import FAR_ABOVE, NOTE_START, GridError, estimate_grid_error
from sprom_cli.verification.resolution import mark_notes, survey_resolution

_SPECTRUM_ENTRIES = 2**17
"""Of each block of a snapshot, so many entries tell whether the fields fill the domain."""
_STANDS_OUT = 1.5
"""A sample stands out if its norm at the end is this many times the median."""
_ESCAPES = (
    f"{NOTE_START} is unknown, and may be of the size of the solution: a formula has a wave or a peak that falls "
    "between the points of a finer grid too. Raise grid.points several times."
)


def _with_grid_error(tolerance: float, found: GridError, journal: Journal) -> list[str]:
    # An earlier release made its estimate before the run.
    journal.notes = [note for note in journal.notes if not note.startswith(NOTE_START)]
    journal.grid_error = found.error
    if found.error <= FAR_ABOVE * tolerance:  # the finer grid shows that the short waves do no harm
        journal.marks.pop(UNRESOLVED, None)
    if found.of_observables:
        journal.observable_figures[GRID_ERROR] = list(found.of_observables)
    return [*filter(None, [found.note])]


def _spectrum_notes(plan: Plan, blocks: Callable[[int], Iterable[Block]]) -> list[str]:
    """Notes on the observables that look between the modes of a spectrum which has no values there."""
    if plan.reduced_observables is None:
        return []
    observables, doubtful = plan.reduced_observables.observables, set[str]()
    pairs = zip(observables.owners, observables.integrands, strict=True)
    spectra = [(name, own) for name, own in pairs if isinstance(own, LocatedInSpectrum) and not own.is_at_a_mode]
    for block in (block for index in range(len(plan.snapshot_records) * bool(spectra)) for block in blocks(index)):
        states = block.states(slice(None, None, 1 + len(block.samples) * plan.size // _SPECTRUM_ENTRIES))
        doubtful |= {name for name, own in spectra if name not in doubtful and own.has_lines_only(states)}
    return [
        f"The observable {name} reads the spectrum of a field that lies between walls or fills its periodic domain. "
        "Such a spectrum has values only at the grid's modes, so a place or a width is uncertain by their spacing, and "
        "a value between them is a guess. For a pulse, use a periodic domain that is wide enough for it."
        for name in sorted(doubtful)
    ]


def _resonant_sample(plan: Plan, last_states: Iterable[Block]) -> Indices:
    """The largest sample, if it stands out. It has the shape of the others, but feels a shift of its frequency most."""
    squares = np.zeros(plan.count)
    for block in last_states:
        squares[block.samples] = np.nan_to_num(np.abs(block.coefficients).astype(float) ** 2).sum(axis=1)
    return np.flatnonzero(squares == squares.max())[: int(squares.max() > _STANDS_OUT**2 * np.median(squares))]


def check_grid(plan: Plan, needs: Needs, writer: ResultWriter, journal: Journal, activity: Activity) -> list[str]:
    """Puts the marks in the journal, and with a tolerance the grid's error. Returns the notes on them."""
    solver, notes = plan.config.solver, list[str]()
    journal.marks = {COLLAPSED: plan.collapse_times} if np.isfinite(plan.collapse_times).any() else {}
    # Without a tolerance, an adaptive basis may have short waves of its own.
    is_surveyed = plan.target is not None or solver.kind == "fom" or solver.guided
    blocks = partial(writer.own_blocks, journal=journal)
    with activity.clocked():
        survey = survey_resolution(plan, journal, blocks, activity) if is_surveyed else None
        journal.marks |= survey.marks if survey else {}
        if (formulas := look_between_points(plan)).unresolved.any():
            journal.marks[UNRESOLVED] = np.where(formulas.unresolved, 0.0, journal.marks.get(UNRESOLVED, np.nan))
        if survey and plan.target and formulas.escapes:
            notes = _with_grid_error(plan.target, GridError(note=_ESCAPES), journal)
        elif survey and plan.target:
            resonant = _resonant_sample(plan, blocks(len(plan.snapshot_records) - 1))
            hardest = np.unique(np.concatenate([survey.hardest, formulas.worst, resonant]))
            found = estimate_grid_error(plan, hardest, plan.target, needs, activity)
            notes = _with_grid_error(plan.target, found, journal)
        notes += _spectrum_notes(plan, blocks)
    return [*formulas.notes, *notes, *mark_notes(plan, journal.marks)]
