"""The state of a reduced solver."""

from dataclasses import dataclass, field

import numpy as np

from sprom_cli.arrays import Array, Indices, no_indices
from sprom_cli.models.problem import Problem
from sprom_cli.reduction.eim import Eim
from sprom_cli.reduction.jacobian import Jacobian
from sprom_cli.solvers.base import State


@dataclass
class RankMemory:
    """`indicator` is r or theta now; `threshold` is its value at the last of `updates` updates."""

    indicator: float = float("nan")
    integral: float = 0.0
    threshold: float = 0.0
    updates: int = 0
    singular: Array = field(default_factory=lambda: np.empty(0))


@dataclass
class ReducedState(State):
    """The states are ``coefficients @ basis``, ``(p, n) @ (n, N)``."""

    basis: Array
    coefficients: Array
    training: Indices = field(default_factory=no_indices)
    """The samples that may shape the basis and the points."""
    forces: Array = field(default_factory=lambda: np.empty((0, 0, 0)))
    """The last steps' reduced local gradients, newest first, which warm-start the next."""
    rank: RankMemory = field(default_factory=RankMemory)
    eim: Eim = field(default_factory=Eim)
    fit_residual: float = 0.0
    basis_samples: int = 0
    eim_samples: int = 0
    eim_rows: int = 0
    time: float = 0.0

    def factors(self) -> tuple[Array, Array]:
        return self.coefficients, self.basis

    def jacobian(self, problem: Problem, samples: Indices) -> Jacobian:
        """The Jacobian D for those `samples`."""
        return Jacobian(problem.model, self.basis, self.coefficients[samples], problem.values[samples])
