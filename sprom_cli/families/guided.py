"""The guided scheme. Its time loop records a track, along which all samples then ride in batches."""

from itertools import pairwise
from typing import cast

import numpy as np

from sprom_cli.arrays import Indices
from sprom_cli.config.solver_schema import GuidesConfig
from sprom_cli.families.base import ASSUMED_GROWTH, ASSUMED_RANK, Family, Footprint
from sprom_cli.families.context import RunContext
from sprom_cli.families.riding import Riding, batch_starts
from sprom_cli.integrators.schemes import VerletScheme
from sprom_cli.kernels import fused
from sprom_cli.kernels import riding as rider_kernels
from sprom_cli.kernels.exponential_riding import exponential_steps
from sprom_cli.kernels.selection import select_columns
from sprom_cli.planning.plan import STREAMED_ENTRIES, Plan
from sprom_cli.randomness import Stream
from sprom_cli.runtime.compiler import AnyKernel
from sprom_cli.solvers.base import Solver, State
from sprom_cli.solvers.guided.offline.settings import GuideSettings
from sprom_cli.solvers.guided.offline.state import GuidedState
from sprom_cli.solvers.guided.online.precision import may_ride_in_single
from sprom_cli.solvers.guided.scheme import guided_solver, guiding_obstacle, has_a_basis_a_kick
from sprom_cli.stepping.clocks import MEASURING, REFERENCE
from sprom_cli.stepping.stopping import keeping_if_stopped
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.store.journal import Journal
from sprom_cli.store.parts import TRACK, basis_part
from sprom_cli.store.snapshots import Block
from sprom_cli.verification.audit import audit
from sprom_cli.verification.flagged import FlaggedSamples

_FORCE_SHARE, _EXPONENTIAL_FORCE_SHARE = 0.4, 1.5
"""The default accuracy of a cubature, as a share of the basis tolerance. It then adds little to the basis' error.

With exponential steps, that error is several times the tolerance in each window.
"""
_GUIDE_COPIES = 8
"""How many arrays of the size of all guides' states are held while a basis is built."""
_PILOTS, _WORTH_PILOTS = 3072, 3e9
"""So many riders go first for an audit, if all the riders together take more than this counted work."""


def _audit_pilots(riding: Riding, journal: Journal, activity: Activity) -> None:
    """A few riders go first and are audited, so that a failing attempt seldom pays for all the others."""
    plan = riding.plan
    pilots = Stream.PILOT_SAMPLES.rows(_PILOTS, plan.count)
    batch = riding.ride(plan.values[pilots], plan.count)

    def stored(index: int, rows: Indices) -> Block:
        basis = riding.parts.load(basis_part(index))["basis"]
        return Block(rows, batch.snapshots[index][np.searchsorted(pilots, rows)], basis)

    flagged = FlaggedSamples.among(pilots, batch.indicators, plan.measured)
    audit(plan, journal, flagged, pilots, stored, activity.part("pilots", REFERENCE, "audit of the first riders"))


class GuidedFamily(Family):
    state_type = GuidedState
    always_audited = True

    def solver(self, plan: Plan) -> Solver[State]:
        guides = plan.config.solver.guides or GuidesConfig()
        share = _EXPONENTIAL_FORCE_SHARE if plan.model.semilinear else _FORCE_SHARE
        force = None if plan.config.solver.kind == "rom" else guides.force_tolerance or share * guides.tolerance
        rows = np.unique(np.array(guides.rows or [], dtype=np.intp))
        most = max(guides.max, guides.count) + len(rows)
        settings = GuideSettings(
            guides.count, most, guides.tolerance, force, plan.steps, guides.window, rows, plan.held_out
        )
        carried = np.arange(plan.count) if plan.carried is None else plan.carried
        return cast(Solver[State], guided_solver(plan.problem(), plan.scheme, settings, carried))

    def footprint(self, plan: Plan) -> Footprint:
        config = plan.config
        guides = min(
            plan.count, ASSUMED_GROWTH * (config.solver.guides.count if config.solver.guides else ASSUMED_RANK)
        )
        rank, carried = (
            min(plan.size, guides // 2),
            plan.block_size if config.output.epsilon_rank else len(plan.measured),
        )
        memory = _GUIDE_COPIES * guides * plan.size + 3 * STREAMED_ENTRIES + 3 * rank * carried
        return Footprint(rank * (plan.count + plan.size * (config.blocks or 1)), memory)

    def require_suitable(self, plan: Plan) -> None:
        if plan.config.solver.guided and (reason := guiding_obstacle(plan.scheme, plan.model)):
            problem = f"riders cannot follow {plan.scheme.name}: {reason}"
            raise plan.origin.error("solver.guides.scheme", f"{problem}. Remove it")
        super().require_suitable(plan)

    def slow_kernels(self, plan: Plan) -> list[AnyKernel]:
        fitting: list[AnyKernel] = [select_columns]
        steps: AnyKernel = rider_kernels.rotate
        if not has_a_basis_a_kick(plan.scheme):
            fitting = [fused.gradient_pass, fused.jacobian_pass, select_columns]
            steps = rider_kernels.alternate if isinstance(plan.scheme, VerletScheme) else rider_kernels.runge_kutta
        if plan.model.semilinear:
            fitting, steps = [select_columns], exponential_steps
        riding: list[AnyKernel] = [rider_kernels.transfer, rider_kernels.watch, steps]
        is_single = may_ride_in_single(plan.model, plan.count, (plan.config.solver.guides or GuidesConfig()).tolerance)
        return [*fitting, *riding, *(own.single for own in riding if is_single)]

    def end_time_loop(self, run: RunContext, state: State) -> None:
        assert isinstance(state, GuidedState)
        journal = run.checkpoints.journal
        with run.activity.clocks.running(MEASURING):
            run.checkpoints.writer.parts.save(TRACK, state.track.packed())
            journal.streamed = batch_starts(run.plan, int(max(journal.series["rank"])) // 2, state.rider_work)
            run.keep()  # from now on, the riders' working files belong to this track

    def solve_remaining(self, run: RunContext, state: State | None) -> None:
        plan, journal, activity = run.plan, run.checkpoints.journal, run.activity
        batches = list(pairwise(journal.streamed or []))
        is_costly = plan.count > _PILOTS and plan.count * journal.latest["rider_work"] > _WORTH_PILOTS
        with keeping_if_stopped(run.keep):
            riding = Riding(plan, run.checkpoints.writer.parts, activity.part("riders"))
            if is_costly and plan.target is not None and not journal.screened:
                _audit_pilots(riding, journal, activity)
            if run.remote is not None:
                with activity.clocked():
                    run.remote(batches)
            riding.batches(batches, run.watch_pace)
