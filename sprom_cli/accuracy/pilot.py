"""A stand-in for a large run, with few parameters, on which a failed attempt is cheap."""

from dataclasses import replace

import numpy as np

from sprom_cli.accuracy.gauge import measure_error
from sprom_cli.accuracy.judging import MOST_JUDGES, judge
from sprom_cli.accuracy.reference import Reference
from sprom_cli.config.schema import SampledReference
from sprom_cli.errors import RunError, StepError
from sprom_cli.planning.plan import Plan
from sprom_cli.randomness import Stream
from sprom_cli.solvers.rim import extremes
from sprom_cli.stepping.time_loop import Phase, TimeLoop
from sprom_cli.store.journal import Journal

_WORTH_A_PILOT = 4
"""A run of fewer than this many times its training parameters costs little more than its pilot."""
_MARGIN = 0.85
"""Of the tolerance. The run has other judges, and should not fail where its pilot just passed."""
_RECORDS = 8


def pilot_plan(plan: Plan) -> Plan | None:
    """None if the plan is that small itself."""
    training = plan.config.solver.training
    if training is None or plan.count <= _WORTH_A_PILOT * training:
        return None
    drawn = Stream.PILOT_SAMPLES.at_most(training + MOST_JUDGES, np.arange(plan.count))
    config = plan.config.model_copy(
        update={
            "reference": SampledReference(sample=MOST_JUDGES // 2),
            "output": plan.config.output.model_copy(update={"records": _RECORDS}),
        }
    )
    pilot = replace(plan, config=config, values=plan.values[np.union1d(extremes(plan.values), drawn)])
    return replace(pilot, held_out=pilot.measured)


def fly_pilot(pilot: Plan, phase: Phase) -> None:
    """Run the pilot in memory. Raises ShortfallError or RunError if it falls short."""
    loop = TimeLoop(pilot.solver(), pilot.config.time.end, pilot.steps, phase)
    reference, journal = Reference(pilot, None, phase.part("reference")), Journal()
    try:
        for step in pilot.record_steps:
            state = loop.advance_to(step)
            journal.append(measure_error(reference, state, journal) | loop.solver.diagnostics(state))
            judge(pilot, journal, _MARGIN)
    except StepError as error:
        raise RunError(error.reason) from None
