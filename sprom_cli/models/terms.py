"""The terms that make up a model. Each says what kind it is, and what it adds to the rate of change of the state.

States are complex ``(p, N)``, with one row for each sample. `values` are the matching rows of the parameter table.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import Enum
from typing import ClassVar, NamedTuple

import numpy as np

from sprom_cli.arrays import Array, squared_norms
from sprom_cli.models.poisson import PoissonOperator
from sprom_cli.runtime import work

LinearMap = Callable[[Array], Array]
"""Acts on one direction for each sample, and returns a new array."""
_RELATIVE_STEP = 1e-6


class TermKind(Enum):
    QUADRATIC = "quadratic"
    LOCAL = "local"
    NON_LOCAL = "non-local"
    NON_CONSERVATIVE = "non-conservative"


REDUCIBLE = frozenset({TermKind.QUADRATIC, TermKind.LOCAL})
"""The kinds that have a form in a reduced basis: `Quadratic.in_basis` and `LocalTerm.basis_features`."""


class TermFlow(NamedTuple):
    """``apply(states, values, time)`` advances the states in place under one term alone, at the counted `work`."""

    apply: Callable[[Array, Array, float], None]
    work: float
    rotates_phases: bool = False


def _linearised(function: Callable[[Array], Array], states: Array) -> LinearMap:
    """The derivative of `function` at the `states`, by central differences."""

    def product(directions: Array) -> Array:
        sizes, lengths = (np.sqrt(squared_norms(rows))[:, None] for rows in (states, directions))
        steps = _RELATIVE_STEP * np.where(sizes > 0, sizes, 1.0) / np.where(lengths > 0, lengths, 1.0)
        return (function(states + steps * directions) - function(states - steps * directions)) / (2 * steps)

    return product


class Term(ABC):
    kind: ClassVar[TermKind]

    @abstractmethod
    def rate(self, poisson: PoissonOperator, states: Array, values: Array) -> Array:
        """What the term adds to ``u'``, as a new array."""

    @property
    def acts(self) -> bool:
        """False if the term is known to add nothing to the rate."""
        return True

    @property
    def work(self) -> float:
        """The counted work of one `rate`, for each point of a state."""
        return work.PYTHON_TERMS

    @property
    def may_be_stiff(self) -> bool:
        """Whether it may damp short waves so strongly that a substep backwards in time would blow them up."""
        return self.kind is TermKind.NON_CONSERVATIVE

    def exact_flow(self, poisson: PoissonOperator) -> TermFlow | None:
        """The exact solution under this term alone, if it is known."""
        return None

    def linearised_rate(self, poisson: PoissonOperator, states: Array, values: Array) -> LinearMap:
        return _linearised(lambda moved: self.rate(poisson, moved, values), states)


class EnergyTerm(Term):
    """A summand of the Hamiltonian H."""

    @abstractmethod
    def energy(self, states: Array, values: Array) -> Array:
        """One number for each sample."""

    @abstractmethod
    def gradient(self, states: Array, values: Array) -> Array:
        """``dH/dq + i dH/dp`` of this summand, as a new array."""

    def hessian(self, states: Array, values: Array) -> LinearMap:
        return _linearised(lambda moved: self.gradient(moved, values), states)

    def rate(self, poisson: PoissonOperator, states: Array, values: Array) -> Array:
        return poisson.apply(self.gradient(states, values))

    def linearised_rate(self, poisson: PoissonOperator, states: Array, values: Array) -> LinearMap:
        hessian = self.hessian(states, values)
        return lambda directions: poisson.apply(hessian(directions))
