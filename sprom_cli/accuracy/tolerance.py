"""One knob: the settings that a tolerance leads to, and how they are tightened when an attempt falls short."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sprom_cli.accuracy.calibration import calibrate
from sprom_cli.accuracy.judging import MOST_JUDGES, ShortfallError
from sprom_cli.accuracy.race import race
from sprom_cli.config.loading import validate
from sprom_cli.config.schema import SampledReference
from sprom_cli.config.solver_schema import SHAPING_SAMPLES
from sprom_cli.errors import RunError
from sprom_cli.planning.plan import Plan
from sprom_cli.planning.resolving import resolve
from sprom_cli.planning.resources import machine_memory
from sprom_cli.solvers.registry import scheme_named
from sprom_cli.stepping.time_loop import Phase

_FEW_PARAMETERS, _FEWEST_JUDGES = 48, 12
"""Below this, the judges that a standard error needs would be a quarter of the parameters."""
MOST_ATTEMPTS = 7
_LARGEST_TRAINING = 4096
"""With more, a step's work on the whole grid is no longer small beside the FOM's."""

# How the scale is shared out. These are first guesses: the judges decide, and a miss tightens the scale.
_FIRST_SCALE = 1.3
_START_SHARE, _GROWTH_SHARE, _SHRINK_SHARE, _ITERATION_SHARE = 0.15, 1.5, 0.003, 3.0
_ITERATION_RANGE, _FORCE_RANGE = (1e-13, 1e-3), (1e-9, 2e-2)
"""Relative errors from what round-off allows to what keeps a step stable."""
_WEAKEST_PHASE = 0.3
"""A weaker nonlinearity earns no looser quadrature."""

_SAFETY, _LARGEST_EXCESS = 1.4, 100.0
"""The next attempt aims this far below the tolerance, but trusts no wider an extrapolation."""
_NEAR_MISS = 3.0
_NO_GAIN = 0.6
"""If a tighter scale left this share of the error, the time step is to blame."""


@dataclass(frozen=True)
class Knobs:
    """The few numbers from which all settings follow. `scale` is the accuracy asked of the reduction."""

    kind: str
    scheme: str
    steps: int
    full_steps: int
    scale: float
    phase: float
    training: int = SHAPING_SAMPLES
    attempt: int = 1
    overshoot: float = math.inf
    note: str = ""
    unit: int = 0
    """The steps are a multiple of it, if it is set."""


def _full_knobs(plan: Plan, tolerance: float, phase: Phase, reason: str = "") -> Knobs:
    """With a `reason`, in place of a reduced solver."""
    found = race(plan, tolerance, phase)
    note = f"Reduction cannot pay here: {reason}. This run uses the FOM (solver.kind: fom) at the same tolerance."
    return Knobs("fom", found.scheme, found.steps, found.steps, tolerance, 0.0, note=reason and note, unit=found.unit)


def first_knobs(plan: Plan, tolerance: float, phase: Phase) -> Knobs:
    kind = plan.config.solver.kind
    if kind == "fom" or plan.count < _FEW_PARAMETERS:
        return _full_knobs(plan, tolerance, phase, "" if kind == "fom" else f"there are only {plan.count} parameters")
    found = calibrate(plan, tolerance, phase)
    steps = max(found.steps, found.stable_steps)
    # A reduced step evaluates at least one parameter on the whole grid.
    if steps > plan.count * found.steps:
        reason = f"its basis needs {steps:,} steps to be stable, and the FOM {found.steps:,}"
        if _fits(plan, full := _full_knobs(plan, tolerance, phase, reason)):
            return full
    return Knobs(kind, plan.scheme.name, steps, found.steps, _FIRST_SCALE * tolerance, found.phase)


def _fits(plan: Plan, knobs: Knobs) -> bool:
    return explicit_plan(plan, knobs).needs.memory <= machine_memory()


def _settings(knobs: Knobs, end: float) -> dict[str, object]:
    settings: dict[str, object] = {"kind": knobs.kind, "scheme": knobs.scheme}
    if knobs.kind == "fom":
        return settings
    scale = knobs.scale
    return settings | {
        "nonlinear_tolerance": float(np.clip(_ITERATION_SHARE * scale / knobs.steps, *_ITERATION_RANGE)),
        "rank": {
            "tolerance": _START_SHARE * scale,
            "adapt": "bound",
            "bound": _GROWTH_SHARE * scale / end,
            "shrink_tolerance": _SHRINK_SHARE * scale,
        },
        "basis_samples": "pivoted" if knobs.kind == "hrom" else "all",
        "training": knobs.training,
        "eim": {
            "method": "refit",
            "tolerance": float(np.clip(scale / max(knobs.phase, _WEAKEST_PHASE), *_FORCE_RANGE)),
        },
    }


def explicit_plan(plan: Plan, knobs: Knobs) -> Plan:
    """The plan with every setting spelled out, and with parameters held out to check it on."""
    data, asked = plan.config.as_data(), plan.config.reference
    data["solver"] = _settings(knobs, plan.config.time.end) | {"nonlinear": plan.config.solver.nonlinear}
    # Records and snapshots fall on round times where that costs few steps.
    output = plan.config.output
    unit = (
        knobs.unit
        or plan.config.time.steps
        or (output.records if 3 * output.records <= knobs.steps else max(1, min(output.snapshots - 1, 4)))
    )
    data["time"]["steps"] = unit * math.ceil(knobs.steps / unit)
    judges = plan.count if plan.count < _FEW_PARAMETERS else min(MOST_JUDGES, max(_FEWEST_JUDGES, plan.count // 6))
    if asked != "full":
        sample = asked if isinstance(asked, SampledReference) else SampledReference()
        data["reference"] = {"sample": max(judges, min(sample.sample, plan.count // 4)), "seed": sample.seed}
    config = resolve(validate(data, plan.origin), plan.origin, plan.count, plan.recipe.size(plan.names))
    explicit = replace(plan, config=config, target=plan.config.solver.tolerance)
    return explicit if asked == "full" or knobs.kind == "fom" else replace(explicit, held_out=explicit.measured)


def tightened(plan: Plan, knobs: Knobs, failure: Exception, phase: Phase) -> Knobs:
    """The next attempt's knobs; or a RunError if there is nothing left to try."""
    following = replace(knobs, attempt=knobs.attempt + 1)
    if not isinstance(failure, ShortfallError):  # a step failed
        following, reason = replace(following, steps=2 * knobs.steps), f"its steps fail ({failure})"
    elif failure.rank is not None:
        reason = (
            f"the rank n = {failure.rank} is near the {min(knobs.training, plan.count)} parameters that shape the basis"
        )
        if knobs.training >= min(plan.count, _LARGEST_TRAINING):
            return _full_model(plan, knobs, reason, phase)
        following = replace(following, training=2 * knobs.training)
    else:
        reason = f"the error bound is still {failure.overshoot:.2g} times the tolerance after {knobs.attempt} attempts"
        excess = min(_SAFETY * failure.overshoot / failure.progress, _LARGEST_EXCESS)
        # A near miss is cheapest to mend everywhere. After a wide one, suspect the reduction first.
        shorter = knobs.kind == "fom" or excess < _NEAR_MISS or failure.overshoot > _NO_GAIN * knobs.overshoot
        more = min(2.0, excess ** (1 / scheme_named(knobs.scheme).order))
        steps = math.ceil(knobs.steps * more) if shorter else knobs.steps
        scale = knobs.scale / (min(excess, 2.0) if shorter else excess)
        following = replace(following, steps=steps, scale=scale, overshoot=math.inf if shorter else failure.overshoot)
    return following if knobs.attempt < MOST_ATTEMPTS else _full_model(plan, knobs, reason, phase)


def _full_model(plan: Plan, knobs: Knobs, reason: str, phase: Phase) -> Knobs:
    if knobs.kind == "fom":
        raise RunError(f"The tolerance was not met: {reason}. Raise solver.tolerance, or shorten time.end.")
    tolerance = plan.config.solver.tolerance or knobs.scale
    if plan.count > _LARGEST_TRAINING or not _fits(plan, full := _full_knobs(plan, tolerance, phase, reason)):
        raise RunError(
            f"The tolerance was not met, and reduction cannot pay here: {reason}. "
            "Use the FOM (solver.kind: fom), --blocks, or a larger solver.tolerance."
        )
    return full
