"""What a run needs to know of a family of solvers."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from sprom_cli.errors import InputError
from sprom_cli.families.context import RunContext
from sprom_cli.planning.plan import Plan
from sprom_cli.runtime.compiler import AnyKernel
from sprom_cli.solvers.base import Solver, State

ASSUMED_RANK, ASSUMED_GROWTH = 32, 2
"""For estimates of memory: the first 2n where a tolerance will choose it, and the factor by which a rank grows."""


class Footprint(NamedTuple):
    """Counts of complex numbers: those in one snapshot, and those that the solver holds at once."""

    stored: float
    memory: float


class Family(ABC):
    """The run drives the time loop. The family says what to step, and what is left to do afterwards."""

    state_type: ClassVar[type[State]]
    always_audited: ClassVar[bool] = False
    """Whether flagged samples are solved in full even in a run without a tolerance."""

    @abstractmethod
    def solver(self, plan: Plan) -> Solver[State]: ...

    @abstractmethod
    def footprint(self, plan: Plan) -> Footprint: ...

    def require_suitable(self, plan: Plan) -> None:
        """Refuses a model that the config's scheme cannot step."""
        if reason := plan.scheme.obstacle(plan.model):
            raise unsuitable_scheme(plan, reason, plan.fastest_scheme.name)

    def slow_kernels(self, plan: Plan) -> list[AnyKernel]:
        """Those that take longest to compile, in the order in which a run first calls them."""
        return []

    def step_warnings(self, plan: Plan) -> list[str]:
        """Warnings about the time step that the config gives."""
        return []

    def end_time_loop(self, run: RunContext, state: State) -> None:
        """Keeps what it needs of the last `state`, which is dropped afterwards."""

    def solve_remaining(self, run: RunContext, state: State | None) -> None:
        """Solves the samples that the time loop did not carry. `state` is that of an interrupted batch, if any."""


def unsuitable_scheme(plan: Plan, reason: str, alternative: str) -> InputError:
    problem = f"{plan.scheme.name} cannot step this model: {reason}"
    return plan.origin.error("solver.scheme", f"{problem}. Use scheme: {alternative}")
