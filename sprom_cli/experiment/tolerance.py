"""One knob: settings chosen from a tolerance, checked on held-out parameters, and tightened until they hold."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sprom_cli.config.loading import validate
from sprom_cli.config.schema import SampledReference
from sprom_cli.errors import RunError, StepError
from sprom_cli.experiment.calibration import calibrate
from sprom_cli.experiment.checks import needs_of
from sprom_cli.experiment.measurements import Instruments
from sprom_cli.experiment.plan import Plan, resolve
from sprom_cli.experiment.reference import Reference
from sprom_cli.experiment.resources import machine_memory
from sprom_cli.experiment.stopping import Stop
from sprom_cli.solvers.sampling import at_most
from sprom_cli.solvers.start import extremes
from sprom_cli.store.journal import Journal

FEW_PARAMETERS = 48
RARELY_PAYS = 500
MOST_ATTEMPTS = 7
SPREADS = 3.0
"""The estimate of E must stay this many standard errors below the tolerance."""
PILOT_MARGIN = 0.85
_JUDGES = 32
_FULL_RANK = 0.7
_LARGEST_TRAINING = 4096
_HOPELESS = 30.0
_NEAR_MISS = 3.0


@dataclass(frozen=True)
class Knobs:
    """The few numbers from which all settings follow. `scale` is the accuracy asked of the reduction."""

    kind: str
    scheme: str
    steps: int
    full_steps: int
    scale: float
    phase: float
    training: int = 512
    attempt: int = 1
    overshoot: float = math.inf
    note: str = ""


class ShortfallError(Exception):
    """An attempt that will not meet the tolerance. `overshoot` is its error bound over the tolerance."""

    def __init__(self, overshoot: float, progress: float = 1.0, rank: int | None = None):
        super().__init__(overshoot, progress, rank)
        self.overshoot, self.progress, self.rank = overshoot, progress, rank


def _give_way(knobs: Knobs, reason: str) -> Knobs:
    note = f"Reduction cannot pay here: {reason}. This run uses the FOM (solver.kind: fom) at the same tolerance."
    return replace(knobs, kind="fom", steps=knobs.full_steps, overshoot=math.inf, attempt=1, note=note)


def first_knobs(plan: Plan, tolerance: float, stop: Stop) -> Knobs:
    kind, few = plan.config.solver.kind, plan.count < FEW_PARAMETERS
    found = calibrate(plan, tolerance, kind != "fom" and not few, stop)
    steps = found.steps if kind == "fom" else max(found.steps, found.stable_steps)
    knobs = Knobs(kind, found.scheme, steps, found.steps, 1.3 * tolerance, found.phase)
    return _give_way(knobs, f"there are only {plan.count} parameters") if kind != "fom" and few else knobs


def _settings(knobs: Knobs, end: float) -> dict[str, Any]:
    settings: dict[str, Any] = {"kind": knobs.kind, "scheme": knobs.scheme}
    if knobs.kind == "fom":
        return settings
    scale = knobs.scale
    return settings | {
        "nonlinear_tolerance": float(np.clip(3 * scale / knobs.steps, 1e-13, 1e-3)),
        "rank": {
            "tolerance": 0.15 * scale,
            "adapt": "bound",
            "bound": 1.5 * scale / end,
            "shrink_tolerance": 0.003 * scale,
        },
        "basis_samples": "pivoted" if knobs.kind == "hrom" else "all",
        "training": knobs.training,
        "eim": {"method": "refit", "tolerance": float(np.clip(scale / max(knobs.phase, 0.3), 1e-9, 2e-2))},
    }


def explicit_plan(plan: Plan, knobs: Knobs) -> Plan:
    """The plan with every setting spelled out, and with parameters held out to check it on."""
    data, asked = plan.config.as_data(), plan.config.reference
    data["solver"] = _settings(knobs, plan.config.time.end) | {"nonlinear": plan.config.solver.nonlinear}
    # Records and snapshots fall on round times where that costs few steps.
    output = plan.config.output
    unit = plan.config.time.steps or (
        output.records if 3 * output.records <= knobs.steps else max(1, min(output.snapshots - 1, 4))
    )
    data["time"]["steps"] = unit * math.ceil(knobs.steps / unit)
    judges = plan.count if plan.count < FEW_PARAMETERS else min(_JUDGES, max(12, plan.count // 6))
    if asked != "full":
        sample = asked if isinstance(asked, SampledReference) else SampledReference()
        data["reference"] = {"sample": max(judges, min(sample.sample, plan.count // 4)), "seed": sample.seed}
    config = resolve(validate(data, plan.origin), plan.origin, plan.count, plan.recipe.size(plan.names))
    explicit = replace(plan, config=config, target=plan.config.solver.tolerance)
    return explicit if asked == "full" or knobs.kind == "fom" else replace(explicit, held_out=explicit.measured)


def judge(plan: Plan, journal: Journal, margin: float = 1.0) -> None:
    """Raise ShortfallError once it is known that the attempt fails, and by roughly how much."""
    series = {name: np.nan_to_num(values) for name, values in journal.series.items()}
    bounds = series["error"] + SPREADS * series["error_spread"] + series["reference_error"]
    overshoot = float(bounds.max() / (margin * (plan.target or math.inf)))
    progress = journal.records / len(plan.record_steps)
    rank, training = int(series["rank"][-1]) // 2, plan.config.solver.training or 1
    if rank > _FULL_RANK * min(training, plan.count - len(plan.held_out)):
        raise ShortfallError(overshoot, progress, rank)
    if overshoot > _HOPELESS or (overshoot > 1 and progress == 1):
        raise ShortfallError(overshoot, progress)


def tightened(plan: Plan, knobs: Knobs, failure: Exception) -> Knobs:
    """The next attempt's knobs; or a RunError if there is nothing left to try."""
    following = replace(knobs, attempt=knobs.attempt + 1)
    if not isinstance(failure, ShortfallError):  # a step failed
        following, reason = replace(following, steps=2 * knobs.steps), f"its steps fail ({failure})"
    elif failure.rank is not None:
        reason = (
            f"the rank n = {failure.rank} is near the {min(knobs.training, plan.count)} parameters that shape the basis"
        )
        if knobs.training >= min(plan.count, _LARGEST_TRAINING):
            return _full_model(plan, knobs, reason)
        following = replace(following, training=2 * knobs.training)
    else:
        reason = f"the error bound is still {failure.overshoot:.2g} times the tolerance after {knobs.attempt} attempts"
        excess = min(1.4 * failure.overshoot / failure.progress, 100.0)
        # A near miss is cheapest to mend everywhere. After a wide one, suspect the reduction first.
        shorter = knobs.kind == "fom" or excess < _NEAR_MISS or failure.overshoot > 0.6 * knobs.overshoot
        steps = math.ceil(knobs.steps * min(2.0, math.sqrt(excess))) if shorter else knobs.steps
        scale = knobs.scale / (min(excess, 2.0) if shorter else excess)
        following = replace(following, steps=steps, scale=scale, overshoot=math.inf if shorter else failure.overshoot)
    return following if knobs.attempt < MOST_ATTEMPTS else _full_model(plan, knobs, reason)


def _full_model(plan: Plan, knobs: Knobs, reason: str) -> Knobs:
    if knobs.kind == "fom":
        raise RunError(f"The tolerance was not met: {reason}. Raise solver.tolerance, or shorten time.end.")
    full = _give_way(knobs, reason)
    if plan.count > _LARGEST_TRAINING or needs_of(explicit_plan(plan, full)).memory > machine_memory():
        raise RunError(
            f"The tolerance was not met, and reduction cannot pay here: {reason}. "
            "Use the FOM (solver.kind: fom), --blocks, or a larger solver.tolerance."
        )
    return full


def pilot_plan(plan: Plan) -> Plan | None:
    """A stand-in with few parameters, on which a failed attempt is cheap; None if the plan is that small."""
    training = plan.config.solver.training
    if training is None or plan.count <= 4 * training:
        return None
    others = np.union1d(extremes(plan.values), at_most(np.arange(plan.count), training + _JUDGES, 17))
    config = plan.config.model_copy(
        update={
            "reference": SampledReference(sample=_JUDGES // 2),
            "output": plan.config.output.model_copy(update={"records": 8}),
        }
    )
    pilot = replace(plan, config=config, values=plan.values[others])
    return replace(pilot, held_out=pilot.measured)


def fly_pilot(pilot: Plan, stop: Stop) -> None:
    """Run the pilot in memory. Raises ShortfallError or RunError if it falls short."""
    solver, journal = pilot.solver(), Journal()
    instruments = Instruments(pilot, Reference(pilot, None, stop))
    state = solver.start()
    try:
        for step in pilot.record_steps:
            while state.step < step:
                stop.check()
                state = solver.advance(state, 1)
            journal.append(instruments.error(*solver.factors(state), journal) | solver.diagnostics(state))
            judge(pilot, journal, PILOT_MARGIN)
    except StepError as error:
        raise RunError(error.reason) from None
