"""How the local terms are summed in the coefficient equation."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from sprom_cli.arrays import Array, Indices
from sprom_cli.models.problem import Problem
from sprom_cli.solvers.paper.parts.force import Force, FullForce
from sprom_cli.solvers.paper.parts.state import ReducedState


class Quadrature(ABC):
    """A way to sum the local term. Its hooks let it update the points and weights in the state."""

    def start(self, state: ReducedState) -> None:
        """Is called once the first state is known."""

    def rank_changed(self, state: ReducedState, samples: Indices) -> None:
        """Is called when the basis has grown or shrunk. `samples` are those that move it."""

    @abstractmethod
    def force(self, state: ReducedState, middle: Array, samples: Indices, dt: float) -> Force:
        """The force in the `middle` basis of a step."""

    def stepped(self, state: ReducedState) -> None:
        """Is called at the end of each step."""

    @abstractmethod
    def diagnostics(self, state: ReducedState) -> dict[str, float]: ...

    def warning(self, state: ReducedState) -> str | None:
        return None


def eim_sizes(state: ReducedState) -> dict[str, float]:
    return {"eim_dimension": len(state.eim.points), "eim_rows": state.eim_rows, "eim_samples": state.eim_samples}


@dataclass(frozen=True)
class AllRows(Quadrature):
    """The ROM's exact sum, which needs no updates."""

    problem: Problem

    def force(self, state: ReducedState, middle: Array, samples: Indices, dt: float) -> Force:
        return FullForce(self.problem.model, middle)

    def diagnostics(self, state: ReducedState) -> dict[str, float]:
        return {}
