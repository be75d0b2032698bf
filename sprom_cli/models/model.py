"""The seam between equations and solvers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from copy import copy
from typing import Protocol, Self

import numpy as np
from scipy import sparse

from sprom_cli.arrays import Array, Indices
from sprom_cli.kernels.fused import Compiled
from sprom_cli.models.further_terms import Semilinear
from sprom_cli.models.local import LocalTerm
from sprom_cli.models.point_formulas import FormulasAtSites
from sprom_cli.models.poisson import CANONICAL, PoissonOperator
from sprom_cli.models.quadratic import Quadratic
from sprom_cli.models.terms import REDUCIBLE, EnergyTerm, LinearMap, Term, TermKind
from sprom_cli.space.stencil import SparseStencil
from sprom_cli.space.transforms import Diagonal, Transform

Rate = Callable[[Array, Array], Array]
"""A function like `Model.rate`."""
FusedMarch = Callable[[Array, Array, float, int, float], int]
"""``(state, values, dt, steps, tolerance)``: midpoint steps in place; returns how many converged."""


class FusedSteps(Protocol):
    """Explicit steps in one kernel. integrators/explicit.py takes the same in plain NumPy."""

    def lanes(self, single: bool) -> int:
        """The samples in a tile."""

    @property
    def work(self) -> float:
        """The counted work of one gradient."""

    def alternate(
        self, states: Array, values: Array, kicks: Array, drifts: Array, steps: int, single: bool
    ) -> None: ...

    def runge_kutta(self, states: Array, values: Array, dt: float, steps: int, single: bool) -> None: ...


class Model(ABC):
    """``u' = J grad H(u) + f(u)``, as a Poisson operator J and a list of `terms`.

    Every model has one quadratic term ``w^T K w / 2`` and one local term, either of which may be empty. Non-local and
    non-conservative terms come after those. States are complex ``(p, N)``, with one row for each sample, and `values`
    are the matching rows ``(p, P)`` of the parameter table.
    """

    axes: dict[str, Array]
    """The coordinates along each axis of the grid."""
    cell_sizes: Array
    """The volume that each point stands for, ``(N,)``."""
    fields: int = 1
    """The fields follow one another in a state, each with the grid's `shape`."""
    poisson: PoissonOperator = CANONICAL
    quadratic: Quadratic
    local: LocalTerm
    further_terms: tuple[Term, ...] = ()
    semilinear: Semilinear | None = None
    """If the model has formulas and is not plain: its whole right-hand side, as exponential steps take it."""
    transforms: tuple[Transform, ...] = tuple(Transform)
    """The transforms that may diagonalise K."""
    clock: int | None = None
    """If the model depends on time, the column of `values` that holds it. Only the K of a `timed_form` reads it."""

    @abstractmethod
    def initial(self, values: Array, points: Indices | None = None) -> Array:
        """The initial states, at all points or at `points` only."""

    @property
    def initial_work(self) -> float:
        """The counted work of an initial state for each point, if it takes far more than a formula does."""
        return 0.0

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes.values())

    @property
    def size(self) -> int:
        """N, the number of complex entries of a state."""
        return self.fields * math.prod(self.shape)

    @property
    def terms(self) -> list[Term]:
        return [self.quadratic, self.local, *self.further_terms]

    def extended(
        self, *terms: Term, poisson: PoissonOperator | None = None, semilinear: Semilinear | None = None
    ) -> Self:
        """This model with more non-local or non-conservative `terms`, or with another Poisson operator.

        If there is a `semilinear` form, it must be that of the whole new model.
        """
        assert not any(term.kind in REDUCIBLE for term in terms), "such terms belong in `quadratic` or `local`"
        model = copy(self)
        model.further_terms, model.poisson = (*self.further_terms, *terms), poisson or self.poisson
        model.semilinear = semilinear
        return model

    def obstacle(self, kinds: Collection[TermKind], needs_canonical: bool) -> str | None:
        """Why a method that handles only these `kinds` of term cannot take this model; None if it can."""
        if needs_canonical and self.poisson is not CANONICAL:
            return "its Poisson operator is not the canonical one"
        return next((f"it has a {term.kind.value} term" for term in self.terms if term.kind not in kinds), None)

    @property
    def is_plain(self) -> bool:
        """Whether it is canonical, with quadratic and local terms only. Fused kernels and reduction need that."""
        return self.poisson is CANONICAL and not self.further_terms

    @property
    def has_no_momenta(self) -> bool:
        """Whether it is known that no p is a velocity, with units of its own."""
        return self.semilinear is not None and not self.semilinear.steps.formulas.waves

    @property
    def may_decay(self) -> bool:
        return not all(isinstance(term, EnergyTerm) for term in self.terms)

    @property
    def conserves_energy(self) -> bool:
        return self.clock is None and not self.may_decay

    @property
    def separable(self) -> bool:
        """Whether the quadratic and local terms have the form ``T(p) + V(q)``."""
        return not self.local.couples and not any(operator.couples for operator in self.quadratic.operators)

    @property
    def is_sparse(self) -> bool:
        """Whether it has a `sparse_hessian`."""
        return self.is_plain and isinstance(self.local.stencil, SparseStencil) and self.quadratic.is_sparse

    @property
    def rate_work(self) -> float:
        return sum(term.work for term in self.terms)

    def linear_factors(self, values: Array) -> Array:
        """``(samples, terms)``: the factors of the linear terms that riders take exactly."""
        return (self.semilinear.riders.linear_factors if self.semilinear else self.quadratic.factors)(values)

    def compiled_for_riders(self, single: bool) -> Compiled | None:
        return self.semilinear.compiled_for_riders if self.semilinear else self.local.compiled_for_riders(single)

    @property
    def has_rider_kernels(self) -> bool:
        return (
            bool(self.semilinear.riders.formulas.last.for_riders) if self.semilinear else self.local.has_rider_kernels
        )

    def hamiltonian(self, states: Array, values: Array) -> Array:
        return np.sum([term.energy(states, values) for term in self.terms if isinstance(term, EnergyTerm)], axis=0)

    def gradient(self, states: Array, values: Array) -> Array:
        """``G = dH/dq + i dH/dp``."""
        gradient = self.quadratic.gradient(states, values)
        for term in self.terms[1:]:
            if isinstance(term, EnergyTerm) and term.acts:
                gradient += term.gradient(states, values)
        return gradient

    def rate(self, states: Array, values: Array, scale: float = 1.0, only: Term | None = None) -> Array:
        """``scale * u'``, under all terms or under `only` one."""
        if isinstance(only, EnergyTerm):
            return self.poisson.apply(only.gradient(states, values), scale)
        if only is not None:
            return scale * only.rate(self.poisson, states, values)
        rate = self.poisson.apply(self.gradient(states, values), scale)
        for term in self.further_terms:
            if not isinstance(term, EnergyTerm):
                rate += self.rate(states, values, scale, term)
        return rate

    def linearised_rate(self, states: Array, values: Array, only: Term | None = None) -> LinearMap:
        terms = [only] if only else self.terms
        maps = [term.linearised_rate(self.poisson, states, values) for term in terms if term.acts]
        return lambda directions: sum((product(directions) for product in maps), np.zeros_like(directions))

    def sparse_hessian(self, state: Array, values: Array, with_quadratic: bool = True) -> sparse.csr_array:
        """The real ``(2N, 2N)`` matrix, at one state ``(N,)`` with its values ``(P,)``."""
        hessian = self.local.sparse_hessian(state, values)
        if with_quadratic:
            for factor, matrix in zip(self.quadratic.factors(values[None])[0], self.quadratic.matrices, strict=True):
                hessian = hessian + factor * matrix
        return sparse.csr_array(hessian)

    def constant_part(self, values: Array) -> Diagonal | None:
        """On a spectral grid, the part of one sample's K with constant coefficients. It serves as a preconditioner."""
        return None

    @property
    def fused_march(self) -> FusedMarch | None:
        return None

    @property
    def fused_steps(self) -> FusedSteps | None:
        return None

    @property
    def stiff_form(self) -> "Model":
        """The same model, with the quadratic summands that have no derivatives moved from K to the local term."""
        return self

    @property
    def timed_form(self) -> "Model | None":
        """The `stiff_form`, with the terms whose factors depend on time in K too. None if there are no such terms."""
        return None

    @property
    def local_flow_formulas(self) -> Callable[[], FormulasAtSites] | None:
        """Generates the local terms of the `stiff_form` or the `timed_form` for a program on tiles, if it can."""
        return None

    @property
    def with_exact_initial_states(self) -> "Model":
        """The same model, which solves for each initial state where this one may take it from a fit."""
        return self

    def fixed_for(self, values: Array) -> "Model":
        """The model for the table `values` alone, in which a parameter that has one value counts as a constant."""
        if (quadratic := self.quadratic.fixed_for(values)) is self.quadratic and self.semilinear is None:
            return self
        fixed = copy(self)
        fixed.quadratic, fixed.semilinear = quadratic, self.semilinear and self.semilinear.fixed_for(values)
        return fixed

    def at(self, values: Array, time: float) -> Array:
        """The `values` with their clock set to `time`."""
        if self.clock is None:
            return values
        values = values.copy()
        values[:, self.clock] = time
        return values

    def time_in(self, values: Array) -> float:
        return 0.0 if self.clock is None else float(values[0, self.clock])

    def describe_point(self, point: int) -> str:
        places = zip(self.axes.items(), np.unravel_index(point % math.prod(self.shape), self.shape), strict=True)
        return ", ".join(f"{name} = {axis[place]:g}" for (name, axis), place in places)

    def equations(self) -> list[str]:
        """The equations of motion as text, if the model has a formula."""
        return []
