"""What the time loop needs from a solver."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.errors import InputError, StepError
from sprom_cli.models.base import Model

SHORTER_STEP = "Raise time.steps (or lower time.dt)"


@dataclass(frozen=True)
class Problem:
    """A model, its parameter table ``(p, P)`` and the time step."""

    model: Model
    values: Array
    dt: float


@dataclass(frozen=True)
class Iteration:
    """How implicit equations are solved: `method` is auto, fixed_point or newton."""

    method: str = "auto"
    tolerance: float = 1e-10

    def failure(self, sample: int, step: int | None = None) -> StepError:
        if self.method == "fixed_point":
            remedy = f"{SHORTER_STEP}, or set solver.nonlinear to auto."
            return StepError("the fixed-point iteration did not converge", remedy, sample, step)
        remedy = f"{SHORTER_STEP}; if that does not help, the solution itself may blow up."
        return StepError("Newton's method did not converge", remedy, sample, step)


def require_finite(rows: Array, step: int | None = None, first: int = 0) -> None:
    """Fail for the first parameter whose row is not finite."""
    if not np.isfinite(rows.sum()):
        sample = first + int(np.argmin(np.isfinite(rows.sum(axis=1))))
        remedy = f"{SHORTER_STEP}; if that does not help, the solution itself may blow up."
        raise StepError("the state is not finite", remedy, sample, step)


def initial_states(model: Model, values: Array, points: Array | None = None) -> Array:
    states = model.initial(values, points)
    if not np.isfinite(states.sum()):
        culprit = ", ".join(f"{value:g}" for value in values[np.argmin(np.isfinite(states.sum(axis=1)))])
        raise InputError(
            f"model.initial: the initial state is not finite for the parameter values ({culprit}). "
            "Look for a division by zero, an overflow, or a root or logarithm of a negative number."
        )
    return states


class Stepped(Protocol):
    step: int


State = TypeVar("State", bound=Stepped)


class Solver(ABC, Generic[State]):
    """A state is a dataclass that holds all that the next step depends on. Stepping consumes it."""

    state_type: type[State]
    problem: Problem
    stride = 1
    """How many steps are best taken at once. It depends on the problem, never on the clock."""

    @abstractmethod
    def start(self) -> State: ...

    @abstractmethod
    def advance(self, state: State, steps: int) -> State: ...

    @abstractmethod
    def factors(self, state: State) -> tuple[Array, Array | None]:
        """Coefficients ``(p, n)`` and basis ``(n, N)``; or states ``(p, N)`` and None."""

    def step(self, state: State) -> State:
        return self.advance(state, 1)

    def diagnostics(self, state: State) -> dict[str, float]:
        return {}
