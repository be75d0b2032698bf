"""The audit of a finished run: which of its stored samples are flagged, and where their states are."""

from functools import partial

import numpy as np

from sprom_cli.arrays import Indices
from sprom_cli.errors import StepError
from sprom_cli.planning.plan import Plan
from sprom_cli.randomness import Stream
from sprom_cli.stepping.clocks import REFERENCE
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.store.journal import Journal
from sprom_cli.store.parts import flagged_part
from sprom_cli.store.result_writer import ResultWriter
from sprom_cli.store.snapshots import Block
from sprom_cli.tags import from_tags
from sprom_cli.verification.audit import audit
from sprom_cli.verification.drift import energy_changes
from sprom_cli.verification.flagged import FlaggedSamples

_SCREENED_ENTRIES = 3e7
"""In a run without batches, so many entries of states are formed to look for flagged samples."""


def _stored(writer: ResultWriter, journal: Journal, index: int, rows: Indices) -> Block:
    blocks = [
        (block.coefficients[np.isin(block.samples, rows)], block.basis)
        for block in writer.own_blocks(index, journal, rows)
    ]
    return Block(rows, np.vstack([coefficients for coefficients, _ in blocks]), blocks[0][1])


def _flagged(plan: Plan, writer: ResultWriter, journal: Journal) -> tuple[FlaggedSamples, Indices]:
    """The flagged samples, and the samples among which they were found."""
    if journal.streamed:
        return FlaggedSamples.merged(
            from_tags(FlaggedSamples, writer.parts.load(flagged_part(first))) for first in journal.streamed[:-1]
        ), np.arange(plan.count)
    rows = Stream.SCREENED_SAMPLES.rows(int(_SCREENED_ENTRIES // plan.model.size) + 1, plan.count)
    last = _stored(writer, journal, len(plan.snapshot_records) - 1, rows)
    changes = energy_changes(plan.problem(rows), last, plan.config.time.end)
    return FlaggedSamples.among(rows, changes[None], plan.measured), rows


def audit_flagged(plan: Plan, writer: ResultWriter, journal: Journal, activity: Activity) -> None:
    if not plan.has_reference or journal.audited or journal.screened == plan.count or len(plan.measured) == plan.count:
        return
    part = activity.part("suspects", REFERENCE, "flagged samples")
    try:
        with part.clocked():
            flagged, screened = _flagged(plan, writer, journal)
    except StepError as error:
        raise plan.failure(error, plan.steps) from None
    audit(plan, journal, flagged, screened, partial(_stored, writer, journal), part)
    journal.audited = True
