"""The seam between equations and solvers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from functools import cached_property

import numpy as np
from scipy import sparse

from sprom_cli.arrays import Array, Indices, as_complex, as_real
from sprom_cli.kernels.fused import Compiled
from sprom_cli.kernels.sparse import CompressedRows, gather_points
from sprom_cli.models.quadratic import Quadratic

Rows = Indices | slice
ALL_ROWS = slice(None)

FusedMarch = Callable[[Array, Array, float, int, float], int]
"""``(state, values, dt, steps, tolerance)``: midpoint steps in place; returns how many converged."""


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
    stencil: sparse.csr_array
    """``(k d, 2N)``: row ``a d + i`` gives feature a of term i."""
    weights: Array
    """v, ``(d,)``."""
    pointwise: bool = False
    """Whether the model is `compiled`, and term i has weight one and the features ``(q_i, p_i)``."""
    fused_march: FusedMarch | None = None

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
    def stiff_form(self) -> "Model":
        """The same H, with only the stiff terms in K, as far as the model can tell them apart."""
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
        return int(self.stencil.shape[1]) // 2

    @property
    def terms(self) -> int:
        """d."""
        return len(self.weights)

    @property
    def width(self) -> int:
        """k."""
        return int(self.stencil.shape[0]) // self.terms

    @cached_property
    def _taps(self) -> CompressedRows:
        return CompressedRows(self.stencil)

    @cached_property
    def _weighted_transpose(self) -> CompressedRows:
        return CompressedRows(sparse.csr_array(self.stencil.T * np.tile(self.weights, self.width)))

    def features(self, states: Array) -> Array:
        out = np.empty((len(states), self.width * self.terms))
        self._taps.multiply(as_real(states), out)
        return out.reshape(len(states), self.width, -1)

    def basis_features(self, basis: Array, rows: Indices) -> Array:
        """The features ``(2n, k, r)`` of each real basis vector. Reads only the stencils of `rows`."""
        out = np.empty((2 * len(basis), self.width, len(rows)))
        if self.pointwise:
            gather_points(basis, np.ascontiguousarray(rows), out)
        else:
            self._taps.gather(basis, self.terms, np.ascontiguousarray(rows), out)
        return out

    def local_gradient(self, states: Array, values: Array) -> Array:
        """g, the gradient of ``sum_i v_i h_i``. May overwrite `states`."""
        slopes = self.slopes(self.features(states), ALL_ROWS, values)
        out = as_real(states)
        self._weighted_transpose.multiply(slopes.reshape(len(states), -1), out)
        return as_complex(out)

    def gradient(self, states: Array, values: Array) -> Array:
        """``G = dH/dq + i dH/dp``."""
        return self.quadratic.gradient(states, values) + self.local_gradient(states.copy(), values)

    def hamiltonian(self, states: Array, values: Array) -> Array:
        quadratic = np.einsum("pn,pn->p", as_real(states), as_real(self.quadratic.gradient(states, values))) / 2
        return quadratic + self.density(self.features(states), ALL_ROWS, values) @ self.weights

    def hessian(self, state: Array, values: Array, with_quadratic: bool = True) -> sparse.csr_array:
        """The real ``(2N, 2N)`` Hessian at one state ``(N,)`` with its values ``(P,)``."""
        curvatures = self.curvatures(self.features(state[None]), ALL_ROWS, values[None])[0] * self.weights
        middle = sparse.block_array([[sparse.diags_array(entry) for entry in row] for row in curvatures])
        hessian = self.stencil.T @ middle @ self.stencil
        if with_quadratic:
            for factor, matrix in zip(self.quadratic.factors(values[None])[0], self.quadratic.matrices, strict=True):
                hessian = hessian + factor * matrix
        return sparse.csr_array(hessian)
