"""Checks that are made before a run takes its first step."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.errors import InputError, RunError
from sprom_cli.families.registry import family_of, needs_of
from sprom_cli.models.derivative_check import ACCEPTED, derivative_errors, farthest_tested
from sprom_cli.models.problem import initial_states
from sprom_cli.planning.observing import observable_notes
from sprom_cli.planning.overflow import overflowing_part
from sprom_cli.planning.plan import Plan
from sprom_cli.planning.resources import require_room
from sprom_cli.randomness import Stream
from sprom_cli.verification.between_points import look_between_points
from sprom_cli.verification.initial_fit import initial_state_notes
from sprom_cli.verification.pulses import steps_to_resolve_pulses
from sprom_cli.verification.thresholds import threshold_notes

_NO_ENERGY = (
    "the energy is not finite at the initial state, though the equation is. So the states can be relied on, but the "
    "energies and their drift have no value. Look for a division by zero or a logarithm of zero"
)


def _some_values(plan: Plan, count: int) -> Array:
    return plan.values[Stream.CHECKED_SAMPLES.at_most(count, np.arange(plan.count))]


def _refuse_overflow(plan: Plan, states: Array, values: Array, where: str) -> None:
    if part := overflowing_part(plan, states, values):
        raise plan.origin.error(
            "model",
            f"{part:.200} overflows {where} the initial state: it is beyond 1e308, the largest number in double "
            "precision. Lower that power, or rescale what it acts on",
        )


def verify_derivatives(plan: Plan) -> dict[str, float]:
    values = _some_values(plan, 3)
    with np.errstate(all="ignore"):
        errors = derivative_errors(plan.model, values)
    for name, error in errors.items():
        if not error <= ACCEPTED:
            _refuse_overflow(plan, farthest_tested(plan.model.initial(values)), values, "close to")
            remedy = (
                "Correct the derivative, or make the energy smooth"
                if plan.config.model.kind == "python"
                else "Look for a kink, a jump or a very high power of a field in the formula"
            )
            raise plan.origin.error(
                "model", f"the {name} is off by {error:.1e} of its size, judged by finite differences. {remedy}"
            )
    return errors


def _require_finite(plan: Plan, what: str, results: Array, states: Array, values: Array) -> None:
    if not (finite := np.isfinite(results).all(axis=0)).all():
        _refuse_overflow(plan, states, values, "at")
        where = plan.model.describe_point(int(np.argmin(finite)))
        raise plan.origin.error(
            "model",
            f"{what} is not finite at the initial state, near {where}. Look for a division by zero or a negative root",
        )


def check_model(plan: Plan) -> list[str]:
    """Refuse what cannot run, and return warnings about what may not."""
    model, solver, origin = plan.model, plan.config.solver, plan.origin
    (family := family_of(plan)).require_suitable(plan)
    values = _some_values(plan, 4)
    try:
        states = initial_states(model, values)
    except InputError as error:
        if not str(error).startswith("model.initial: "):  # it names its file and key already
            raise
        raise origin.error("model.initial", str(error).removeprefix("model.initial: ")) from None
    _require_finite(plan, "the energy's gradient", model.gradient(states, values), states, values)
    if model.may_decay:
        _require_finite(plan, "the equation", model.rate(states, values), states, values)
    with np.errstate(all="ignore"):
        has_energy = np.isfinite(model.hamiltonian(states, values)).all()
    notes = [] if has_energy else [origin.describe("model", _NO_ENERGY)]
    if plan.config.model.kind == "python":  # derivatives written by hand
        verify_derivatives(plan)
    if solver.tolerance is None and (steps := steps_to_resolve_pulses(plan, plan.extreme_rows)) > 2 * plan.steps:
        problem = f"the energy changes in time faster than {plan.steps} steps can follow, so a pulse may be missed"
        return [
            *notes,
            origin.describe("time.steps", f"{problem}. Use well over {steps} steps, or set solver.tolerance"),
        ]
    return notes + (family.step_warnings(plan) if solver.tolerance is None else [])


@dataclass(frozen=True)
class Prepared:
    """Warnings, and the seconds that building and checking the model took."""

    notes: list[str]
    seconds: float


def prepare(plan: Plan, folder: Path | None) -> Prepared:
    """Refuse a plan that cannot run, or whose result would not fit in `folder`."""
    require_room(needs_of(plan), plan.config, plan.origin, folder)
    began = time.perf_counter()
    try:
        notes = [*plan.origin.notes, *plan.builder.notes(plan.names), *check_model(plan), *initial_state_notes(plan)]
        notes += look_between_points(plan).notes + threshold_notes(plan)
        if plan.reduced_observables:
            notes += observable_notes(plan.config, plan.reduced_observables.observables)
        return Prepared(notes, time.perf_counter() - began)
    except OSError as error:
        raise RunError(
            f"The compiled kernels cannot be stored ({error}). Free some space, or set SPROM_KERNELS to another folder."
        ) from None
