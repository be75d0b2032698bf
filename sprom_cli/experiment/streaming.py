"""Takes all parameters of a FOM through its snapshots, a block at a time, so that memory does not grow with p."""

import math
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
from sprom_cli.store.parts import observed_part, rows_part, suspects_part
from sprom_cli.store.snapshots import Block

OBSERVED_IN_BLOCK = "observables of the block in progress"


def stream_full_model(plan: Plan, checkpoints: Checkpoints, phase: Phase, threads: int, state: State | None) -> None:
    """`state` is that of the block in progress, if a checkpoint has one."""
    journal, parts, metering = checkpoints.journal, checkpoints.writer.parts, plan.metering
    records = range(len(plan.record_steps)) if metering else plan.snapshot_records
    observed = (len(records), len(metering.observables.names)) if metering else (0, 0)
    field_sizes = np.fmax.reduce(journal.field_sizes) if journal.field_series else np.ones(1)
    journal.streamed = starts = journal.streamed or [0]
    while (first := starts[-1]) < plan.count:
        entries = plan.model.size + math.prod(observed) // 2
        size = max(STREAMED_ENTRIES // entries, 2 * threads) if state is None else len(state.factors()[0])
        rows = np.arange(first, min(first + size, plan.count))
        part = phase.part(f"parameters {first + 1:,} to {rows[-1] + 1:,} of {plan.count:,}")
        with part.clocked():
            solver = build_solver(plan.problem(rows), plan.config.solver)
        if metering and state is None:
            journal.memo[OBSERVED_IN_BLOCK] = np.zeros((len(rows), *observed))
        loop, state = TimeLoop(solver, plan.config.time.end, plan.steps, part, state), None
        with checkpoints.guarding(plan, loop):
            for record in records:
                if (step := plan.record_steps[record]) < loop.state.step:
                    continue
                block = Block(rows, *loop.advance_to(step, partial(checkpoints.save_if_due, loop)).factors())
                with part.clocks.running(MEASURING):
                    if record in plan.snapshot_records:
                        index = plan.snapshot_records.index(record)
                        parts.save(rows_part(first, index), {"rows": block.coefficients.copy()})
                    if metering:
                        journal.memo[OBSERVED_IN_BLOCK][:, record] = metering.observables.of_states(
                            block.coefficients, solver.problem.values, plan.time_at(step)
                        )
            if metering:
                parts.save(observed_part(first), {"observed": journal.memo.pop(OBSERVED_IN_BLOCK)})
            with part.clocks.running(MEASURING):
                alarms = [energy_changes(solver.problem, block, plan.config.time.end)]
            # A symplectic scheme keeps the energy even where its phases are far off. An exact flow costs no work.
            if plan.target and isinstance(solver, FullSolver) and plan.scheme.work(solver.problem, plan.dt):
                with part.clocked():
                    alarms.append(solver.first_step_errors(plan.dt, field_sizes))
            parts.save(suspects_part(first), vars(Suspects.among(rows, np.array(alarms), plan.measured)))
        starts.append(first + len(rows))
