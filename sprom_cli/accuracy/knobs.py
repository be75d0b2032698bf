"""The few numbers that a tolerance leads to, and the explicit config that follows from them."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from sprom_cli.accuracy.judging import MOST_JUDGES
from sprom_cli.config.loading import validate
from sprom_cli.config.schema import SampledReference
from sprom_cli.config.solver_schema import SHAPING_SAMPLES
from sprom_cli.planning.plan import Plan
from sprom_cli.planning.resolving import resolve
from sprom_cli.solvers.registry import GUIDED

FEW_PARAMETERS, _FEWEST_JUDGES = 48, 12
"""Below this, the judges that a standard error needs would be a quarter of the parameters."""
_GUIDED_JUDGES = 16
"""Beside those from the rim, and the suspects. Their solves are a large part of such a run."""

# How an adaptive basis shares the scale out. These are first guesses: the judges decide, and a miss tightens the scale.
_START_SHARE, _GROWTH_SHARE, _SHRINK_SHARE, _ITERATION_SHARE = 0.15, 1.5, 0.003, 3.0
_ITERATION_RANGE, _FORCE_RANGE = (1e-13, 1e-3), (1e-9, 2e-2)
"""Relative errors from what round-off allows to what keeps a step stable."""
_WEAKEST_PHASE = 0.3
"""A weaker nonlinearity earns no looser quadrature."""


@dataclass(frozen=True)
class Knobs:
    """A checkpoint keeps them, so a new field needs a default that does what was done before.

    `scheme` is that of the full steps. `scale` is the accuracy asked of the reduction: of an adaptive basis, or with
    `guides` of each leg's basis. `overshoot` is the reduction's part in the last attempt's failure.
    """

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
    guides: int = 0
    most_guides: int = 0
    promoted: list[int] = field(default_factory=list)
    """Parameters that fell short as riders, and now guide."""
    certain: list[int] = field(default_factory=list)
    """Judges that stand for themselves alone."""
    suspicious: bool = False
    budget: float = math.inf
    """The counted work beyond which the FOM takes over."""
    probed_above: float = math.inf
    """If riders would take more than this, blocks are tried first."""
    blocks: int = 0
    """If set, the table is solved in so many blocks, each by a tolerance of its own."""
    why: str = ""


def _settings(knobs: Knobs, end: float) -> dict[str, object]:
    settings: dict[str, object] = {"kind": knobs.kind, "scheme": knobs.scheme}
    if knobs.kind == "fom":
        return settings
    if knobs.guides:
        guides = {
            "scheme": knobs.scheme,
            "count": knobs.guides,
            "max": knobs.most_guides,
            "rows": knobs.promoted or None,
        }
        return settings | {"scheme": GUIDED, "guides": guides | {"tolerance": float(f"{knobs.scale:.3g}")}}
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
    # The checkpoint of an earlier release may have no unit, and must come to the steps that it had then.
    output = plan.config.output
    unit = (
        knobs.unit
        or plan.config.time.steps
        or (output.records if 3 * output.records <= knobs.steps else max(1, min(output.snapshots - 1, 4)))
    )
    data["time"]["steps"] = unit * math.ceil(knobs.steps / unit)
    judges = (
        plan.count
        if plan.count < FEW_PARAMETERS
        else min(_GUIDED_JUDGES if knobs.guides else MOST_JUDGES, max(_FEWEST_JUDGES, plan.count // 6))
    )
    if asked != "full":
        sample = asked if isinstance(asked, SampledReference) else SampledReference()
        data["reference"] = {"sample": max(judges, min(sample.sample, plan.count // 4)), "seed": sample.seed}
    config = resolve(validate(data, plan.origin), plan.origin, plan.count, plan.recipe.size(plan.names))
    explicit = replace(
        plan,
        config=config,
        target=plan.config.solver.tolerance,
        certain=np.array(knobs.certain, dtype=np.intp),
        suspicious=knobs.suspicious,
    )
    if asked == "full" or knobs.kind == "fom":
        return explicit
    return replace(explicit, held_out=np.setdiff1d(explicit.drawn, explicit.certain))
