"""The seam between equations and solvers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sprom_cli.arrays import Array, Indices, as_complex, as_real
from sprom_cli.jit import kernel
from sprom_cli.models.quadratic import Quadratic

Rows = Indices | slice
ALL_ROWS = slice(None)

FusedMarch = Callable[[Array, Array, float, int, float], int]
"""``(state, values, dt, steps, tolerance)``: midpoint steps in place; returns how many converged."""

SLOPES_SIGNATURE = "void(f8[:, :, ::1], f8[:, ::1], f8[:, ::1], intp[::1])"


class Compiled(NamedTuple):
    """A kernel that solvers may call from their own, with the tables that it reads.

    ``slopes(features, fields[:, rows], values, used)``, at that address, overwrites features with
    slopes. `pointwise` says that term i has weight one and the features ``(q_i, p_i)``.
    """

    slopes: int
    fields: Array
    used: Indices
    pointwise: bool


@kernel("void(intp[::1], intp[::1], f8[::1], intp, c16[:, ::1], intp[::1], f8[:, :, ::1])")
def _gather_features(
    starts: Array, entries: Array, weights: Array, terms: int, basis: Array, rows: Array, out: Array
) -> None:
    for mode in range(len(basis)):
        for feature in range(out.shape[1]):
            for i in range(len(rows)):
                row = np.uintp(feature * terms + rows[i])
                of_vector, of_dual = 0.0, 0.0
                for tap in range(np.uintp(starts[row]), np.uintp(starts[row + np.uintp(1)])):
                    value = basis[mode, np.uintp(entries[tap] >> 1)]
                    if entries[tap] & 1:
                        of_vector += weights[tap] * value.imag
                        of_dual += weights[tap] * value.real
                    else:
                        of_vector += weights[tap] * value.real
                        of_dual -= weights[tap] * value.imag
                out[2 * mode, feature, i] = of_vector
                out[2 * mode + 1, feature, i] = of_dual


@kernel("void(c16[:, ::1], intp[::1], f8[:, :, ::1])")
def _gather_points(basis: Array, rows: Array, out: Array) -> None:
    for mode in range(len(basis)):
        for i in range(len(rows)):
            value = basis[mode, np.uintp(rows[i])]
            out[2 * mode, 0, i] = out[2 * mode + 1, 1, i] = value.real
            out[2 * mode, 1, i], out[2 * mode + 1, 0, i] = value.imag, -value.imag


@kernel("void(intp[::1], intp[::1], f8[::1], f8[:, ::1], f8[:, ::1])")
def _sparse_product(starts: Array, entries: Array, weights: Array, vectors: Array, out: Array) -> None:
    for j in range(0, len(vectors), 2):  # two at a time share the reading of the matrix
        other = min(j + 1, len(vectors) - 1)
        for row in range(out.shape[1]):
            first = second = 0.0
            tap = np.uintp(starts[row])
            while tap < np.uintp(starts[row + 1]):
                first += weights[tap] * vectors[j, np.uintp(entries[tap])]
                second += weights[tap] * vectors[other, np.uintp(entries[tap])]
                tap += np.uintp(1)
            out[j, row], out[other, row] = first, second


def _parts(matrix: sparse.csr_array) -> tuple[Array, Array, Array]:
    return matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp), matrix.data.astype(float)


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
    compiled: Compiled | None = None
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
    def pointwise(self) -> bool:
        return self.compiled is not None and self.compiled.pointwise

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
    def _taps(self) -> tuple[Array, Array, Array]:
        return _parts(self.stencil)

    @cached_property
    def _weighted_transpose(self) -> tuple[Array, Array, Array]:
        return _parts(sparse.csr_array(self.stencil.T * np.tile(self.weights, self.width)))

    def features(self, states: Array) -> Array:
        out = np.empty((len(states), self.width * self.terms))
        _sparse_product(*self._taps, as_real(states), out)
        return out.reshape(len(states), self.width, -1)

    def basis_features(self, basis: Array, rows: Indices) -> Array:
        """The features ``(2n, k, r)`` of each real basis vector. Reads only the stencils of `rows`."""
        out = np.empty((2 * len(basis), self.width, len(rows)))
        if self.pointwise:
            _gather_points(basis, np.ascontiguousarray(rows), out)
        else:
            _gather_features(*self._taps, self.terms, basis, np.ascontiguousarray(rows), out)
        return out

    def local_gradient(self, states: Array, values: Array) -> Array:
        """g, the gradient of ``sum_i v_i h_i``. May overwrite `states`."""
        slopes = self.slopes(self.features(states), ALL_ROWS, values)
        out = as_real(states)
        _sparse_product(*self._weighted_transpose, slopes.reshape(len(states), -1), out)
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
