"""What the rest of sprom may know of a way to step in time."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.integrators.implicit import Iteration
from sprom_cli.models.model import Model
from sprom_cli.models.problem import Problem
from sprom_cli.models.terms import TermKind

_STRIDE_WORK, _STRIDES = 4e8, (4, 4096)
"""The counted work and the range of steps of a stride: long enough to repay loading a state into cache, and short
enough to answer a signal soon."""


class FullStep(Protocol):
    def advance(self, states: Array, values: Array, dt: float, steps: int) -> None:
        """Overwrite `states` ``(p, N)``. The `values` hold the time at the start, if the model has one.

        A StepError counts samples and steps from the first of these.
        """


@dataclass(frozen=True)
class Scheme(ABC):
    """A step for full states, and what it asks of a model. The registry gives its `name`.

    If `single`, its full steps are in single precision, which only a scheme that `has_single` for the problem can be.
    """

    name: str
    single: bool = False

    order: ClassVar[int]
    term_kinds: ClassVar[frozenset[TermKind]] = frozenset(TermKind)
    """The kinds of term that it can step."""
    needs_canonical: ClassVar[bool] = False
    """Whether it relies on the canonical Poisson operator."""
    long_steps: ClassVar[bool]
    """Whether accuracy limits the step, and not stability. The time error then counts in a run's error."""

    def form(self, model: Model) -> Model:
        """`model`, with the division into K and local terms that the steps need."""
        return model

    def problem(self, model: Model, values: Array) -> Problem:
        return Problem(self.form(model).fixed_for(values), values)

    def obstacle(self, model: Model) -> str | None:
        """Why the scheme cannot step `model`, that of its `problem`; None if it can."""
        return model.obstacle(self.term_kinds, self.needs_canonical)

    @abstractmethod
    def full_step(self, problem: Problem, iteration: Iteration) -> FullStep: ...

    @abstractmethod
    def work(self, problem: Problem, dt: float) -> float:
        """The counted work of one full step, for each point of a state."""

    def has_single(self, problem: Problem) -> bool:
        return False

    def lanes(self, problem: Problem) -> int:
        """How many samples its full step keeps in cache together. Zero if it steps all that it is given at once."""
        return 0

    def reach(self) -> float:
        """The largest ``omega dt`` at which the full step is stable, and explicit or solved by a fixed point."""
        return np.inf

    def fewest_stable_steps(self, turn: float) -> float:
        """For a run in which the fastest oscillation turns by that angle."""
        return turn / self.reach()

    def fewest_convergent_steps(self, problem: Problem, end: float, tolerance: float) -> int:
        """With fewer steps, an error above the `tolerance` may stay the same when the step is halved."""
        return 0

    def stride(self, problem: Problem, iteration: Iteration) -> int:
        """How many full steps are best taken at once."""
        work = self.work(problem, 0.0) * problem.model.size * len(problem.values)
        return math.ceil(np.clip(_STRIDE_WORK // max(1.0, work), *_STRIDES) / problem.substeps.mean)

    def reduction_obstacle(self, model: Model) -> str | None:
        """Like `obstacle`, for low-rank states."""
        return "it steps full states only"
