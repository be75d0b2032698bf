"""The few numbers that a tolerance leads to, and the explicit config that follows from them."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from sprom_cli.config.loading import validate
from sprom_cli.config.schema import SampledReference
from sprom_cli.config.solver_schema import SHAPING_SAMPLES
from sprom_cli.planning.plan import Plan
from sprom_cli.planning.resolving import resolve
from sprom_cli.solvers.registry import GUIDED
from sprom_cli.tags import stored_as

MOST_VALIDATION_SAMPLES = 32
"""Each validation sample costs a converged FOM, so there are no more than this."""
FEW_SAMPLES, _FEWEST_VALIDATION_SAMPLES = 48, 12
"""Below 48 samples, the 12 validation samples that a standard error needs would be over a quarter of them."""
_GUIDED_VALIDATION_SAMPLES = 16
"""The random validation samples of a guided run. There are fewer, since their solves are a large part of it."""

# How an adaptive basis divides its scale among its tolerances. These are first guesses, which a failed attempt
# tightens.
_START_SHARE, _GROWTH_SHARE, _SHRINK_SHARE, _ITERATION_SHARE = 0.15, 1.5, 0.003, 3.0
_ITERATION_RANGE, _FORCE_RANGE = (1e-13, 1e-3), (1e-9, 2e-2)
"""These relative errors are limited to between what round-off allows and what keeps a step stable."""
_WEAKEST_PHASE = 0.3
"""A nonlinear phase below this earns no looser quadrature."""


@dataclass(frozen=True)
class Settings:
    """The settings of one attempt. Checkpoints keep them, so a new field needs a default that does what was done
    before.

    `scheme` is that of the full steps. `scale` is the accuracy asked of the reduction: of an adaptive basis, or with
    `guides` of each basis of the track. `overshoot` is the reduction's part in the last attempt's failure.
    """

    kind: str
    scheme: str
    steps: int
    full_steps: int
    scale: float
    nonlinear_phase: float = field(metadata=stored_as("phase"))
    training: int = SHAPING_SAMPLES
    attempt: int = 1
    overshoot: float = math.inf
    note: str = ""
    unit: int = 0
    """The steps are a multiple of it, if it is set."""
    guides: int = 0
    most_guides: int = 0
    named_guides: list[int] = field(default_factory=list, metadata=stored_as("promoted"))
    """Samples that failed as riders, and are now guides."""
    fixed_rows: list[int] = field(default_factory=list, metadata=stored_as("certain"))
    """Validation samples that are not random. Each has the weight one in the estimate."""
    has_rare_failures: bool = field(default=False, metadata=stored_as("suspicious"))
    budget: float = math.inf
    """The counted work beyond which the FOM takes over."""
    try_blocks_above: float = field(default=math.inf, metadata=stored_as("probed_above"))
    """If riders would take more than this, blocks are tried first."""
    blocks: int = 0
    """If set, the table is solved in so many blocks, each by a tolerance of its own."""
    single: bool = False
    """Whether a FOM steps in single precision."""
    substeps: list[int] = field(default_factory=list)
    sample_tolerance: float = 0.0
    """If these are set, they are a FOM's ``time.substeps`` and ``time.sample_tolerance``."""
    why: str = ""
    forecast: float = 0.0
    """The counted work that the user was told to expect, if any. No choice depends on it."""

    @property
    def total_steps(self) -> float:
        return self.steps * float(np.mean(self.substeps or 1))


def _solver_section(settings: Settings, end: float) -> dict[str, object]:
    explicit: dict[str, object] = {"kind": settings.kind, "scheme": settings.scheme}
    if settings.kind == "fom":
        return explicit | {"precision": "single" if settings.single else None}
    if settings.guides:
        guides = {
            "scheme": settings.scheme,
            "count": settings.guides,
            "max": settings.most_guides,
            "rows": settings.named_guides or None,
        }
        return explicit | {"scheme": GUIDED, "guides": guides | {"tolerance": float(f"{settings.scale:.3g}")}}
    scale = settings.scale
    return explicit | {
        "nonlinear_tolerance": float(np.clip(_ITERATION_SHARE * scale / settings.steps, *_ITERATION_RANGE)),
        "rank": {
            "tolerance": _START_SHARE * scale,
            "adapt": "bound",
            "bound": _GROWTH_SHARE * scale / end,
            "shrink_tolerance": _SHRINK_SHARE * scale,
        },
        "basis_samples": "pivoted" if settings.kind == "hrom" else "all",
        "training": settings.training,
        "eim": {
            "method": "refit",
            "tolerance": float(np.clip(scale / max(settings.nonlinear_phase, _WEAKEST_PHASE), *_FORCE_RANGE)),
        },
    }


def explicit_plan(plan: Plan, settings: Settings) -> Plan:
    """The plan with every setting spelled out, and with validation samples held out."""
    data, asked = plan.config.as_data(), plan.config.reference
    data["solver"] = _solver_section(settings, plan.config.time.end) | {"nonlinear": plan.config.solver.nonlinear}
    # The checkpoint of an earlier release may have no unit, and must come to the steps that it had then.
    output = plan.config.output
    unit = (
        settings.unit
        or plan.config.time.steps
        or (output.records if 3 * output.records <= settings.steps else max(1, min(output.snapshots - 1, 4)))
    )
    data["time"]["steps"] = unit * math.ceil(settings.steps / unit)
    data["time"] |= {"substeps": settings.substeps or None, "sample_tolerance": settings.sample_tolerance or None}
    validating = (
        plan.count
        if plan.count < FEW_SAMPLES
        else min(
            _GUIDED_VALIDATION_SAMPLES if settings.guides else MOST_VALIDATION_SAMPLES,
            max(_FEWEST_VALIDATION_SAMPLES, plan.count // 6),
        )
    )
    if asked != "full":
        sample = asked if isinstance(asked, SampledReference) else SampledReference()
        data["reference"] = {"sample": max(validating, min(sample.sample, plan.count // 4)), "seed": sample.seed}
    config = resolve(validate(data, plan.origin), plan.origin, plan.count, plan.size)
    explicit = replace(
        plan,
        config=config,
        target=plan.config.solver.tolerance,
        fixed_rows=np.array(settings.fixed_rows, dtype=np.intp),
        has_rare_failures=settings.has_rare_failures,
    )
    if asked == "full" or settings.kind == "fom":
        return explicit
    return replace(explicit, held_out=np.setdiff1d(explicit.random_rows, explicit.fixed_rows))
