"""A scheme that can also step the factors of low-rank states."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from sprom_cli.arrays import Array
from sprom_cli.integrators.scheme import Scheme
from sprom_cli.models.model import Model
from sprom_cli.models.problem import Problem
from sprom_cli.models.terms import REDUCIBLE
from sprom_cli.solvers.base import Solver
from sprom_cli.solvers.paper.parts.reduction import Reduction
from sprom_cli.solvers.paper.parts.state import ReducedState


@dataclass(frozen=True)
class ReducingScheme(Scheme):
    """It has a step for low-rank states too."""

    refits: ClassVar[bool]
    """Whether it needs the quadrature and the samples that are fitted anew at every step."""

    def reduction_obstacle(self, model: Model) -> str | None:
        if model.clock is not None:
            return "the energy depends on time, which the equations of its basis do not allow for"
        return model.obstacle(REDUCIBLE, needs_canonical=True)

    @abstractmethod
    def reduced_solver(self, parts: Reduction) -> Solver[ReducedState]: ...

    @abstractmethod
    def stable_steps(self, problem: Problem, states: Array, duration: float) -> float:
        """How many steps keep a reduced solver stable for `duration`, near the given `states`."""

    def stiffness(self, problem: Problem, dt: float) -> float:
        """``dt max|eig K|``, as far as a reduced solver takes K explicitly."""
        return 0.0

    @abstractmethod
    def coefficient_copies(self, hyper_reduced: bool) -> int:
        """How many arrays of the coefficients' size a reduced step holds at once."""
