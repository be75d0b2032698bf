"""What the time loop needs from a solver."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from sprom_cli.arrays import Array, Indices
from sprom_cli.models.problem import Problem
from sprom_cli.observables.reduced import ReducedIntegrand


@dataclass
class State(ABC):
    """All that the next step depends on, so that a checkpoint is a state."""

    step: int

    @abstractmethod
    def factors(self) -> tuple[Array, Array | None]:
        """Coefficients ``(p, n)`` and basis ``(n, N)``; or states ``(p, N)`` and None."""

    def expanded(self) -> Array:
        """The states ``(p, N)``, as a new array."""
        coefficients, basis = self.factors()
        return coefficients.copy() if basis is None else coefficients @ basis


S = TypeVar("S", bound=State)


class Solver(ABC, Generic[S]):
    problem: Problem
    stride = 1
    """How many steps are best taken at once. It depends on the problem, never on the clock."""

    @abstractmethod
    def start(self) -> S: ...

    @abstractmethod
    def advance(self, state: S, dt: float, steps: int = 1) -> S:
        """The state after so many steps. It may overwrite `state`, and raises StepError."""

    def recorded(self, state: S) -> None:
        """Is called once `state` has been measured for the result's series."""

    def coefficients_of(self, state: S, rows: Indices) -> Array:
        """The reduced coefficients of those `rows` of the table. They are the same rows throughout a run."""
        return state.factors()[0][rows]

    def keep_observables(self, state: S, reduced_integrands: Sequence[ReducedIntegrand]) -> None:
        """Is given the observables in this record's basis, for a solver whose other samples follow later."""

    def diagnostics(self, state: S) -> dict[str, float]:
        """Values for the result's series."""
        return {}

    def warning(self, state: S) -> str | None:
        """What the user should know of the solver's settings, in the light of `state`."""
        return None
