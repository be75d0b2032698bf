"""The full-order model. With many samples it streams: they pass through memory in batches, after the time loop."""

import numpy as np

from sprom_cli.arrays import Indices
from sprom_cli.codegen.programs import LARGEST_TILE
from sprom_cli.families.base import Family, Footprint
from sprom_cli.families.context import RunContext
from sprom_cli.kernels.instructions import lanes_in
from sprom_cli.planning.plan import STREAMED_ENTRIES, Plan
from sprom_cli.runtime.threads import available_cores
from sprom_cli.solvers.base import Solver, State
from sprom_cli.solvers.full import FullSolver, FullState, full_solver
from sprom_cli.stepping.clocks import MEASURING
from sprom_cli.stepping.time_loop import Activity, TimeLoop
from sprom_cli.store.parts import flagged_part, observed_part, rows_part
from sprom_cli.store.snapshots import Block
from sprom_cli.tags import by_tag
from sprom_cli.verification.drift import energy_changes
from sprom_cli.verification.flagged import FlaggedSamples

OBSERVED_IN_BATCH = "observables of the block in progress"
"""A key of the journal's memo."""
_ENTRIES_A_BLOCK, _FEWEST_BLOCKS = 2**24, 8
"""A block on a cluster takes about a gigabyte. A FOM loses nothing by being divided, so even a small one is."""


def full_blocks(plan: Plan) -> int:
    """Into how many blocks a FOM is divided on a cluster."""
    return min(plan.count, max(_FEWEST_BLOCKS, -(-plan.count * plan.size // _ENTRIES_A_BLOCK)))


def _solver_of(plan: Plan, rows: Indices | None) -> Solver[State]:
    config = plan.config.solver
    return full_solver(plan.problem(rows), plan.own_scheme, config.nonlinear, config.nonlinear_tolerance)


def _flagged(run: RunContext, solver: Solver[State], last: Block, activity: Activity) -> FlaggedSamples:
    """A symplectic scheme keeps the energy even where its phases are far off, so the first step is tested too."""
    plan, journal = run.plan, run.checkpoints.journal
    with activity.clocks.running(MEASURING):
        indicators = [energy_changes(solver.problem, last, plan.config.time.end)]
    is_exact = not plan.scheme.work(solver.problem, plan.dt)
    if plan.target and isinstance(solver, FullSolver) and not is_exact:
        field_sizes = np.fmax.reduce(journal.field_sizes) if journal.field_series else np.ones(1)
        with activity.clocked():
            indicators.append(solver.first_step_errors(plan.dt, field_sizes))
    return FlaggedSamples.among(last.samples, np.array(indicators), plan.measured)


def _solve_batch(run: RunContext, rows: Indices, state: State | None) -> None:
    plan, checkpoints, first = run.plan, run.checkpoints, int(rows[0])
    memo, parts, observing = checkpoints.journal.memo, checkpoints.writer.parts, plan.reduced_observables
    activity = run.activity.part(f"samples {first + 1:,} to {rows[-1] + 1:,} of {plan.count:,}")
    with activity.clocked():
        solver = _solver_of(plan, rows)
    if observing and state is None:
        memo[OBSERVED_IN_BATCH] = np.zeros((len(rows), len(plan.record_steps), len(observing.observables.names)))
    loop = TimeLoop(solver, plan.config.time.end, plan.steps, activity, state)

    def between_strides() -> None:
        checkpoints.save_if_due(loop)
        run.watch_pace((first + len(rows) * loop.state.step / plan.steps) / plan.count)

    with checkpoints.guarding(plan, loop):
        for record in range(len(plan.record_steps)) if observing else plan.snapshot_records:
            if (step := plan.record_steps[record]) < loop.state.step:
                continue
            states = loop.advance_to(step, between_strides).factors()[0]
            with activity.clocks.running(MEASURING):
                if record in plan.snapshot_records:
                    parts.save(rows_part(first, plan.snapshot_records.index(record)), {"rows": states.copy()})
                if observing:
                    values, time = solver.problem.values, plan.time_at(step)
                    memo[OBSERVED_IN_BATCH][:, record] = observing.observables.of_states(states, values, time)
        if observing:
            parts.save(observed_part(first), {"observed": memo.pop(OBSERVED_IN_BATCH)})
        parts.save(flagged_part(first), by_tag(_flagged(run, solver, Block(rows, states, None), activity)))


class FullFamily(Family):
    state_type = FullState

    def solver(self, plan: Plan) -> Solver[State]:
        return _solver_of(plan, plan.carried)

    def require_suitable(self, plan: Plan) -> None:
        super().require_suitable(plan)
        if plan.is_single and not plan.scheme.has_single(plan.problem()):
            problem = f"{plan.scheme.name} has no steps in single precision for this model and grid"
            raise plan.origin.error("solver.precision", f"{problem}. Remove it")

    def footprint(self, plan: Plan) -> Footprint:
        memory = 1.1 * plan.block_size * plan.size
        if plan.streams:
            each = lanes_in(single=True) if plan.size <= LARGEST_TILE else 2
            memory = min(memory, 3 * max(STREAMED_ENTRIES, each * available_cores() * plan.size))
        return Footprint(plan.count * plan.size, memory)

    def solve_remaining(self, run: RunContext, state: State | None) -> None:
        plan, journal = run.plan, run.checkpoints.journal
        if not plan.streams:
            return
        entries = plan.size + len(plan.record_steps) * len(plan.config.output.observables or ()) // 2
        unit = run.threads * max(2, plan.own_scheme.lanes(plan.problem()))
        journal.streamed = starts = journal.streamed or [0]
        while (first := starts[-1]) < plan.count:
            size = max(STREAMED_ENTRIES // entries // unit, 1) * unit if state is None else len(state.factors()[0])
            _solve_batch(run, np.arange(first, stop := min(first + size, plan.count)), state)
            starts.append(stop)
            state = None
