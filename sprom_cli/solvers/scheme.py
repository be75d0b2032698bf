"""What the rest of sprom may know of a way to step in time."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sprom_cli.arrays import Array, squared_norms
from sprom_cli.kernels.threads import each_block
from sprom_cli.models.base import Model
from sprom_cli.randomness import Stream
from sprom_cli.solvers.base import Problem, Solver
from sprom_cli.solvers.full.solver import FullStep
from sprom_cli.solvers.implicit import Iteration
from sprom_cli.solvers.reduced.parts import Reduction
from sprom_cli.solvers.reduced.state import ReducedState

_STRIDE_WORK, _STRIDES = 4e8, (4, 4096)
"""A stride is long enough to repay loading a state into cache, and short enough to answer a signal soon."""
_BLOCK_ENTRIES = 20_000
_POWER_STEPS, _POWER_MARGIN = 8, 1.1
"""Each step applies the equations twice. A continuous spectrum's edge is then underrated by a few percent."""


@dataclass(frozen=True)
class Scheme(ABC):
    """A step for full states, and what it asks of a model. The registry gives its `name`."""

    name: str

    order: ClassVar[int]
    long_steps: ClassVar[bool]
    """Whether accuracy limits the step, and not stability. The time error then counts in a run's error."""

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
    def work(self, problem: Problem, dt: float) -> float:
        """Of a full step, in the units of models/work.py."""

    def reach(self) -> float:
        """The largest ``omega dt`` at which the full step is stable, and explicit or solved by a fixed point."""
        return np.inf

    def stride(self, problem: Problem, iteration: Iteration) -> int:
        """How many full steps are best taken at once."""
        work = self.work(problem, 0.0) * problem.model.size * len(problem.values)
        return int(np.clip(_STRIDE_WORK // max(1.0, work), *_STRIDES))

    def reduction_obstacle(self, model: Model) -> str | None:
        """Like `obstacle`, for low-rank states."""
        return "it steps full states only"


@dataclass(frozen=True)
class ReducingScheme(Scheme):
    """It has a step for low-rank states too."""

    refits: ClassVar[bool]
    """Whether it needs the quadrature and the samples that are fitted anew at every step."""

    def reduction_obstacle(self, model: Model) -> str | None:
        return (
            None
            if model.clock is None
            else "the energy depends on time, which the equations of its basis do not allow for"
        )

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


def fastest_frequency(problem: Problem, states: Array, with_quadratic: bool = True) -> float:
    """Of the equations linearised at any of `states`, by the power method, so in any units of q and p."""
    noise = Stream.POWER_METHOD.generator().standard_normal(problem.model.size)

    def of_block(block: slice) -> Array:
        hessian = problem.model.linearised(states[block], problem.values[block], with_quadratic)
        # In q alone, whose growth from one double step to the next has no units.
        directions = np.tile(noise + 0j, (len(states[block]), 1))
        for _ in range(_POWER_STEPS):
            directions = -1j * hessian(-1j * hessian(directions))
            growth = np.sqrt(squared_norms(directions.real))
            directions *= 1 / np.where(growth > 0, growth, 1.0)[:, None]
        return growth

    growths = np.concatenate(each_block(of_block, len(states), 1 + _BLOCK_ENTRIES // problem.model.size))
    # This is only a first guess of the step, so a sample that overflows here is left to the steps themselves.
    return _POWER_MARGIN * float(np.sqrt(np.nan_to_num(growths, posinf=0).max()))


def highest_frequency(problem: Problem, states: Array, with_quadratic: bool) -> float:
    """Over the equations linearised at `states`, one for each parameter: Gershgorin's bound, where they are sparse."""
    if not problem.model.is_sparse:
        return fastest_frequency(problem, states, with_quadratic)
    pairs = zip(states, problem.values, strict=True)
    return max(float(abs(problem.model.hessian(*pair, with_quadratic)).sum(axis=1).max()) for pair in pairs)
