"""Takes all parameters of a FOM through its snapshots, a block at a time, so that memory does not grow with p."""

from functools import partial

import numpy as np

from sprom_cli.accuracy.suspects import Suspects
from sprom_cli.experiment.measurements import energy_changes
from sprom_cli.experiment.recording import Checkpoints
from sprom_cli.planning.assembly import build_solver
from sprom_cli.planning.plan import Plan
from sprom_cli.planning.resources import STREAMED_ENTRIES
from sprom_cli.solvers.base import State
from sprom_cli.solvers.full.solver import FullSolver
from sprom_cli.stepping.clocks import MEASURING
from sprom_cli.stepping.time_loop import Phase, TimeLoop
from sprom_cli.store.parts import rows_part, suspects_part
from sprom_cli.store.snapshots import Block


def stream_full_model(plan: Plan, checkpoints: Checkpoints, phase: Phase, threads: int, state: State | None) -> None:
    """`state` is that of the block in progress, if a checkpoint has one."""
    journal, steps = checkpoints.journal, [plan.record_steps[record] for record in plan.snapshot_records]
    parts = checkpoints.writer.parts
    journal.streamed = starts = journal.streamed or [0]
    while (first := starts[-1]) < plan.count:
        size = max(STREAMED_ENTRIES // plan.model.size, 2 * threads) if state is None else len(state.factors()[0])
        rows = np.arange(first, min(first + size, plan.count))
        part = phase.part(f"parameters {first + 1:,} to {rows[-1] + 1:,} of {plan.count:,}")
        with part.clocked():
            solver = build_solver(plan.problem(rows), plan.config.solver)
        loop, state = TimeLoop(solver, plan.config.time.end, plan.steps, part, state), None
        with checkpoints.guarding(plan, loop):
            for index, step in enumerate(steps):
                if step >= loop.state.step:
                    block = Block(rows, *loop.advance_to(step, partial(checkpoints.save_if_due, loop)).factors())
                    with part.clocks.running(MEASURING):
                        parts.save(rows_part(first, index), {"rows": block.coefficients.copy()})
            with part.clocks.running(MEASURING):
                alarms = [energy_changes(solver.problem, block, plan.config.time.end)]
            # A symplectic scheme keeps the energy even where its phases are far off. An exact flow costs no work.
            if plan.target and isinstance(solver, FullSolver) and plan.scheme.work(solver.problem, plan.dt):
                with part.clocked():
                    alarms.append(solver.first_step_errors(plan.dt))
            parts.save(suspects_part(first), vars(Suspects.among(rows, np.array(alarms), plan.measured)))
        starts.append(first + len(rows))
