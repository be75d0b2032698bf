"""What a finished run by tolerance says of its grid."""

from functools import partial

from sprom_cli.planning.plan import Plan
from sprom_cli.planning.resources import Needs
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.store.journal import Journal
from sprom_cli.store.observed import GRID_ERROR
from sprom_cli.store.result_writer import ResultWriter
from sprom_cli.verification.grid_error import FAR_ABOVE, NOTE_START, estimate_grid_error
from sprom_cli.verification.resolution import UNRESOLVED, mark_notes, survey_resolution


def check_grid(
    plan: Plan, tolerance: float, needs: Needs, writer: ResultWriter, journal: Journal, activity: Activity
) -> list[str]:
    """Puts its figures in the journal, and returns its notes."""
    with activity.clocked():
        survey = survey_resolution(plan, tolerance, journal, partial(writer.own_blocks, journal=journal), activity)
        if survey is None:
            return []
        found = estimate_grid_error(plan, survey.hardest, tolerance, needs, activity)
    # An earlier release made its estimate before the run.
    journal.notes = [note for note in journal.notes if not note.startswith(NOTE_START)]
    journal.grid_error, journal.marks = found.error, survey.marks
    if found.error <= FAR_ABOVE * tolerance:  # the finer grid shows that the short waves do no harm
        journal.marks.pop(UNRESOLVED, None)
    if found.of_observables:
        journal.observable_figures[GRID_ERROR] = list(found.of_observables)
    return [*filter(None, [found.note]), *mark_notes(plan, journal.marks)]
