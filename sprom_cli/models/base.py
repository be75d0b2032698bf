"""The seam between equations and solvers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from typing import Protocol

import numpy as np
from scipy import sparse

from sprom_cli.arrays import Array, Indices, as_complex, as_real
from sprom_cli.kernels.fused import Compiled
from sprom_cli.kernels.sparse import gather_points
from sprom_cli.models import work
from sprom_cli.models.quadratic import Quadratic
from sprom_cli.models.stencil import SparseStencil, Stencil
from sprom_cli.models.transforms import Diagonal, Transform

Rows = Indices | slice
ALL_ROWS = slice(None)

FusedMarch = Callable[[Array, Array, float, int, float], int]
"""``(state, values, dt, steps, tolerance)``: midpoint steps in place; returns how many converged."""


class FusedSteps(Protocol):
    """Explicit steps in one kernel. solvers/full/explicit.py takes the same in plain NumPy."""

    work: float
    """Of one gradient."""

    def alternate(self, states: Array, values: Array, kicks: Array, drifts: Array, steps: int) -> None: ...

    def runge_kutta(self, states: Array, values: Array, dt: float, steps: int) -> None: ...


class Model(ABC):
    """``H = w^T K w / 2 + sum_i v_i h_i``, where ``h_i`` depends on k linear features of ``w``.

    States are complex ``(p, N)``, one row a parameter; `values` are the matching rows ``(p, P)``
    of the parameter table; features are real ``(p, k, r)`` on r of the d local terms.
    """

    axes: dict[str, Array]
    """The coordinates along each axis of the state."""
    cell_sizes: Array
    """The volume that each point stands for, ``(N,)``."""
    quadratic: Quadratic
    stencil: Stencil
    weights: Array
    """v, ``(d,)``."""
    pointwise: bool = False
    """Whether the model is `compiled`, and term i has weight one and the features ``(q_i, p_i)``."""
    on_site: bool
    """Whether each local term reads one point alone."""
    local_components: str
    """Those of q and p that the local terms depend on."""
    local_couples: bool
    """Whether one summand of them may depend on both."""
    transforms: tuple[Transform, ...] = tuple(Transform)
    """Those that may diagonalise K."""
    slope_work: float = work.PYTHON_TERMS
    fields: int = 1
    """They follow one another in a state, each with the grid's `shape`."""
    clock: int | None = None
    """If H depends on time, the column of the parameter values that holds it. Only local terms then do."""
    turns: bool | None = None
    """Whether the local terms depend on the fields' moduli alone, and so only turn phases. None without a formula."""

    @abstractmethod
    def initial(self, values: Array, points: Indices | None = None) -> Array:
        """Initial states, at all points or at `points` only."""

    @abstractmethod
    def density(self, features: Array, rows: Rows, values: Array) -> Array:
        """h, ``(p, r)``."""

    @abstractmethod
    def slopes(self, features: Array, rows: Rows, values: Array) -> Array:
        """The derivatives of h by its features, ``(p, k, r)``. May overwrite `features`."""

    @abstractmethod
    def curvatures(self, features: Array, rows: Rows, values: Array) -> Array:
        """The second derivatives of h, ``(p, k, k, r)``."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes.values())

    @property
    def compiled(self) -> Compiled | None:
        """`slopes` as a kernel, which lets solvers fuse it with their products."""
        return None

    @property
    def live_features(self) -> list[int]:
        """Those that h depends on."""
        return list(range(self.width))

    @property
    def compiled_for_riders(self) -> Compiled | None:
        """The slopes of the `live_features`, as kernels/riding.py calls them."""
        return None

    @property
    def fused_march(self) -> FusedMarch | None:
        return None

    @property
    def fused_steps(self) -> FusedSteps | None:
        return None

    @property
    def separable(self) -> bool:
        """Whether ``H = T(p) + V(q)``."""
        return not self.local_couples and not any(operator.couples for operator in self.quadratic.operators)

    @property
    def is_sparse(self) -> bool:
        """Whether it has a `hessian`."""
        return isinstance(self.stencil, SparseStencil) and self.quadratic.is_sparse

    @property
    def local_work(self) -> float:
        """Of `local_gradient`."""
        return self.slope_work + (work.PASS if self.pointwise else self.stencil.work) if self.local_components else 0

    @property
    def gradient_work(self) -> float:
        return self.local_work + sum(work.PASS + operator.work for operator in self.quadratic.operators)

    @property
    def stiff_form(self) -> "Model":
        """The same H, with only the stiff terms in K, as far as the model can tell them apart."""
        return self

    @property
    def with_exact_starts(self) -> "Model":
        """The same model, which solves for each initial state where this one may take it from a fit."""
        return self

    def fixed_for(self, values: Array) -> "Model":
        """For the table `values` alone, in which a parameter with one value is a constant."""
        if (quadratic := self.quadratic.fixed_for(values)) is self.quadratic:
            return self
        fixed = copy(self)
        fixed.quadratic = quadratic
        return fixed

    @property
    def size(self) -> int:
        """N."""
        return self.fields * math.prod(self.shape)

    @property
    def terms(self) -> int:
        """d."""
        return len(self.weights)

    @property
    def width(self) -> int:
        """k."""
        return 2 if self.pointwise else self.stencil.width

    def features(self, states: Array) -> Array:
        if self.pointwise:
            return np.stack([states.real, states.imag], axis=1)
        return self.stencil.features(states)

    def basis_features(self, basis: Array, rows: Indices) -> Array:
        """The features ``(2n, k, r)`` of each real basis vector. Differences read only the stencils of `rows`."""
        out = np.empty((2 * len(basis), self.width, len(rows)))
        if self.pointwise:
            gather_points(basis, np.ascontiguousarray(rows), out)
        else:
            self.stencil.gather(basis, np.ascontiguousarray(rows), out)
        return out

    def local_gradient(self, states: Array, values: Array) -> Array:
        """g, the gradient of ``sum_i v_i h_i``. May overwrite `states`."""
        slopes = self.slopes(self.features(states), ALL_ROWS, values)
        out = as_real(states)
        self.stencil.transposed(slopes, out)
        return as_complex(out)

    def gradient(self, states: Array, values: Array) -> Array:
        """``G = dH/dq + i dH/dp``."""
        gradient = self.quadratic.gradient(states, values)
        if self.local_components:
            gradient += self.local_gradient(states.copy(), values)
        return gradient

    def hamiltonian(self, states: Array, values: Array) -> Array:
        quadratic = np.einsum("pn,pn->p", as_real(states), as_real(self.quadratic.gradient(states, values))) / 2
        return quadratic + self.density(self.features(states), ALL_ROWS, values) @ self.weights

    def linearised(self, states: Array, values: Array, with_quadratic: bool = True) -> Callable[[Array], Array]:
        """The product of the Hessian at each of `states` with a complex direction of its own."""
        curvatures = self.curvatures(self.features(states), ALL_ROWS, values) if self.local_components else None

        def product(directions: Array) -> Array:
            out = np.zeros((len(directions), 2 * self.size))
            if curvatures is not None:
                self.stencil.transposed(np.einsum("pabi,pbi->pai", curvatures, self.features(directions)), out)
            return as_complex(out) + (self.quadratic.gradient(directions, values) if with_quadratic else 0)

        return product

    def at(self, values: Array, time: float) -> Array:
        """`values` as they are at `time`."""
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
        """Of motion, as text, if the model can tell them."""
        return []

    def constant_part(self, values: Array) -> Diagonal | None:
        """Of K for one parameter, if it is not sparse: it stands in for the Hessian in a preconditioner."""
        return None

    def hessian(self, state: Array, values: Array, with_quadratic: bool = True) -> sparse.csr_array:
        """The real ``(2N, 2N)`` Hessian at one state ``(N,)`` with its values ``(P,)``."""
        assert isinstance(self.stencil, SparseStencil) and self.quadratic.is_sparse
        curvatures = self.curvatures(self.features(state[None]), ALL_ROWS, values[None])[0] * self.weights
        middle = sparse.block_array([[sparse.diags_array(entry) for entry in row] for row in curvatures])
        hessian = self.stencil.matrix.T @ middle @ self.stencil.matrix
        if with_quadratic:
            for factor, matrix in zip(self.quadratic.factors(values[None])[0], self.quadratic.matrices, strict=True):
                hessian = hessian + factor * matrix
        return sparse.csr_array(hessian)
