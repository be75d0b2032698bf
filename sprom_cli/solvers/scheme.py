"""What the rest of sprom may know of a way to step in time."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from sprom_cli.arrays import Array
from sprom_cli.models.base import Model
from sprom_cli.solvers.base import Problem, Solver
from sprom_cli.solvers.full.solver import FullStep
from sprom_cli.solvers.implicit import Iteration
from sprom_cli.solvers.reduced.parts import Reduction
from sprom_cli.solvers.reduced.state import ReducedState


@dataclass(frozen=True)
class Scheme(ABC):
    """A step for full states, one for low-rank states, and what they ask of a model. The registry gives its `name`."""

    name: str

    order: ClassVar[int]
    long_steps: ClassVar[bool]
    """Whether accuracy limits the step, and not stability. The time error then counts in a run's error."""
    refits: ClassVar[bool]
    """Whether it needs the quadrature and the samples that are fitted anew at every step."""

    def form(self, model: Model) -> Model:
        """`model`, with the division into K and local terms that the steps need."""
        return model

    def problem(self, model: Model, values: Array) -> Problem:
        return Problem(self.form(model).fixed_for(values), values)

    def obstacle(self, model: Model) -> str | None:
        """Why the scheme cannot step `model`, that of its `problem`; None if it can."""
        return None

    @abstractmethod
    def full_step(self, problem: Problem, iteration: Iteration) -> FullStep: ...

    @abstractmethod
    def reduced_solver(self, parts: Reduction) -> Solver[ReducedState]: ...

    @abstractmethod
    def stable_steps(self, problem: Problem, states: Array, duration: float) -> float:
        """How many steps keep a reduced solver stable for `duration`, near the `states` of the problem's parameters."""

    def stiffness(self, problem: Problem, dt: float) -> float:
        """``dt max|eig K|``, as far as a reduced solver takes K explicitly."""
        return 0.0

    @abstractmethod
    def coefficient_copies(self, hyper_reduced: bool) -> int:
        """How many arrays of the coefficients' size a reduced step holds at once."""


def highest_frequency(problem: Problem, states: Array, with_quadratic: bool) -> float:
    """Gershgorin's bound for the equations linearised at `states`, one for each of the problem's parameters."""
    pairs = zip(states, problem.values, strict=True)
    return max(float(abs(problem.model.hessian(*pair, with_quadratic)).sum(axis=1).max()) for pair in pairs)
