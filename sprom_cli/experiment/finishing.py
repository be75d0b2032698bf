"""What follows a run's time loop: the parameters that it did not carry, and the audit of those most in doubt."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from sprom_cli.accuracy.audit import audit
from sprom_cli.accuracy.suspects import Suspects
from sprom_cli.arrays import Array, Indices
from sprom_cli.errors import StepError
from sprom_cli.experiment.measurements import energy_changes
from sprom_cli.experiment.options import Options
from sprom_cli.experiment.recording import told
from sprom_cli.experiment.riding import Riding, block_starts
from sprom_cli.planning.plan import Plan
from sprom_cli.randomness import Stream
from sprom_cli.solvers.base import State
from sprom_cli.solvers.guided.state import GuidedState
from sprom_cli.stepping.clocks import REFERENCE
from sprom_cli.stepping.time_loop import Phase
from sprom_cli.store.journal import Journal
from sprom_cli.store.parts import TRACK, basis_part, suspects_part
from sprom_cli.store.result_writer import ResultWriter
from sprom_cli.store.snapshots import Block

_PILOTS, _WORTH_PILOTS = 3072, 3e9
"""Riders that take more work than this are worth an audit of their own."""
_SCREENED_ENTRIES = 3e7
"""Where no stream has raised alarms, so many points of states are formed to find some."""


def store_track(plan: Plan, writer: ResultWriter, journal: Journal, state: State) -> None:
    assert isinstance(state, GuidedState)
    writer.parts.save(TRACK, state.track.packed())
    journal.streamed = block_starts(plan, int(max(journal.series["rank"])) // 2, state.rider_work)


def _audit(
    plan: Plan,
    journal: Journal,
    suspects: Suspects,
    screened: Indices,
    block: Callable[[int, Indices], Block],
    phase: Phase,
) -> None:
    def states(index: int, rows: Indices) -> Array:
        return block(index, rows).states(slice(None))

    try:
        with phase.clocked():
            audit(plan, journal, suspects, screened, states, phase)
    except StepError as error:
        raise told(plan, StepError(error.reason, error.remedy, error.sample), plan.steps) from None


def _audit_pilots(riding: Riding, journal: Journal, phase: Phase) -> None:
    """A few riders go first, so that an attempt that falls short seldom costs all the others."""
    plan = riding.plan
    pilots = Stream.PILOT_SAMPLES.rows(_PILOTS, plan.count)
    ride = riding.ride(plan.values[pilots], plan.count)

    def block(index: int, rows: Indices) -> Block:
        basis = riding.parts.load(basis_part(index))["basis"]
        return Block(rows, ride.snapshots[index][np.searchsorted(pilots, rows)], basis)

    _audit(
        plan,
        journal,
        Suspects.among(pilots, ride.alarms, plan.measured),
        pilots,
        block,
        phase.part("pilots", REFERENCE),
    )


def ride_all(asked: Plan, plan: Plan, writer: ResultWriter, journal: Journal, options: Options, phase: Phase) -> None:
    """`plan` is the one that was `asked` for, with whatever a tolerance chose."""
    blocks, riding = list(pairwise(journal.streamed or [])), Riding(plan, writer.parts, phase.part("riders"))
    costly = plan.count > _PILOTS and plan.count * journal.latest["rider_work"] > _WORTH_PILOTS
    if costly and plan.target is not None and not journal.screened:
        _audit_pilots(riding, journal, phase)
    if options.cluster is not None:
        with phase.clocked():
            options.cluster.ride(asked, journal.knobs, blocks)
    riding.blocks(blocks)


def _stored(writer: ResultWriter, journal: Journal, index: int, rows: Indices) -> Block:
    blocks = [
        (block.coefficients[np.isin(block.samples, rows)], block.basis)
        for block in writer.own_blocks(index, journal, rows)
    ]
    return Block(rows, np.vstack([coefficients for coefficients, _ in blocks]), blocks[0][1])


def _suspects(plan: Plan, writer: ResultWriter, journal: Journal) -> tuple[Suspects, Indices]:
    """And the samples among which they were found."""
    if journal.streamed:
        return Suspects.merged(
            Suspects(**writer.parts.load(suspects_part(first))) for first in journal.streamed[:-1]
        ), np.arange(plan.count)
    rows = Stream.SCREENED_SAMPLES.rows(int(_SCREENED_ENTRIES // plan.model.size) + 1, plan.count)
    last = _stored(writer, journal, len(plan.snapshot_records) - 1, rows)
    changes = energy_changes(plan.problem(rows), last, plan.config.time.end)
    return Suspects.among(rows, changes[None], plan.measured), rows


def audit_suspects(plan: Plan, writer: ResultWriter, journal: Journal, phase: Phase) -> None:
    """Where the error is an estimate that a tolerance or a track depends on."""
    wanted = plan.has_reference and (plan.target is not None or plan.config.solver.guided)
    if not wanted or journal.audited or journal.screened == plan.count or len(plan.measured) == plan.count:
        return
    part = phase.part("suspects", REFERENCE)
    try:
        with part.clocked():
            suspects, screened = _suspects(plan, writer, journal)
    except StepError as error:
        raise told(plan, error, plan.steps) from None
    _audit(plan, journal, suspects, screened, partial(_stored, writer, journal), part)
    journal.audited = True
