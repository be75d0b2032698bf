"""The local term of a Hamiltonian: ``sum_i v_i h_i``, where each summand reads a few linear features of the state."""

from abc import abstractmethod

import numpy as np
from scipy import sparse

from sprom_cli.arrays import Array, Indices, as_complex, as_real
from sprom_cli.kernels.fused import Compiled
from sprom_cli.kernels.phase_rotation import rotate_by_gradients, rotate_phases
from sprom_cli.kernels.sparse import gather_points
from sprom_cli.models.poisson import CANONICAL, PoissonOperator
from sprom_cli.models.terms import EnergyTerm, LinearMap, TermFlow, TermKind
from sprom_cli.runtime import work
from sprom_cli.space.stencil import SparseStencil, Stencil

Rows = Indices | slice
ALL_ROWS = slice(None)


class LocalTerm(EnergyTerm):
    """It has d summands with k features each. `features` are real ``(p, k, r)``, for the r summands in `rows`."""

    kind = TermKind.LOCAL
    stencil: Stencil
    weights: Array
    """The weights v, ``(d,)``."""
    on_site: bool
    """Whether each summand reads a single point."""
    pointwise: bool = False
    """Whether the term is `compiled`, and summand i has the weight one and the features ``(q_i, p_i)``."""
    components: str
    """Which of q and p the term depends on: "", "q", "p" or "qp"."""
    couples: bool
    """Whether a summand may depend on both q and p."""
    rotates_phases: bool | None = None
    """Whether it depends on the fields' moduli alone. None if there is no formula to tell."""
    summand_work: float = work.PYTHON_TERMS
    has_rider_kernels: bool = False
    """Whether `compiled_for_riders` gives a kernel."""

    @abstractmethod
    def density_at(self, features: Array, rows: Rows, values: Array) -> Array:
        """The summands h, ``(p, r)``."""

    @abstractmethod
    def gradient_at(self, features: Array, rows: Rows, values: Array) -> Array:
        """The derivatives of h by its features, ``(p, k, r)``. It may overwrite `features`."""

    @abstractmethod
    def hessian_at(self, features: Array, rows: Rows, values: Array) -> Array:
        """The second derivatives of h, ``(p, k, k, r)``."""

    @property
    def compiled(self) -> Compiled | None:
        """`gradient_at` as a kernel, which solvers can fuse with their matrix products."""
        return None

    def compiled_for_riders(self, single: bool) -> Compiled | None:
        """The derivatives by the `live_features`, in the layout of kernels/riding.py."""
        return None

    @property
    def live_features(self) -> list[int]:
        """The features that h depends on."""
        return list(range(self.width))

    @property
    def summands(self) -> int:
        return len(self.weights)

    @property
    def width(self) -> int:
        """The number of features of a summand."""
        return 2 if self.pointwise else self.stencil.width

    @property
    def acts(self) -> bool:
        return bool(self.components)

    @property
    def work(self) -> float:
        return self.summand_work + (work.PASS if self.pointwise else self.stencil.work) if self.acts else 0

    def features(self, states: Array) -> Array:
        return np.stack([states.real, states.imag], axis=1) if self.pointwise else self.stencil.features(states)

    def basis_features(self, basis: Array, rows: Indices) -> Array:
        """The features ``(2n, k, r)`` of each real basis vector. With weights for the `rows`, they reduce the term."""
        out = np.empty((2 * len(basis), self.width, len(rows)))
        (gather_points if self.pointwise else self.stencil.gather)(basis, np.ascontiguousarray(rows), out)
        return out

    def energy(self, states: Array, values: Array) -> Array:
        return self.density_at(self.features(states), ALL_ROWS, values) @ self.weights

    def gradient_in_place(self, states: Array, values: Array) -> Array:
        """Like `gradient`, but it may overwrite `states`."""
        local_gradients, out = self.gradient_at(self.features(states), ALL_ROWS, values), as_real(states)
        self.stencil.transposed(local_gradients, out)
        return as_complex(out)

    def gradient(self, states: Array, values: Array) -> Array:
        return self.gradient_in_place(states.copy(), values)

    def hessian(self, states: Array, values: Array) -> LinearMap:
        local_hessians = self.hessian_at(self.features(states), ALL_ROWS, values)

        def product(directions: Array) -> Array:
            out = np.zeros((len(directions), 2 * directions.shape[1]))
            self.stencil.transposed(np.einsum("pabi,pbi->pai", local_hessians, self.features(directions)), out)
            return as_complex(out)

        return product

    def sparse_hessian(self, state: Array, values: Array) -> sparse.csr_array:
        """The real ``(2N, 2N)`` matrix, for one sample."""
        assert isinstance(self.stencil, SparseStencil)
        local_hessians = self.hessian_at(self.features(state[None]), ALL_ROWS, values[None])[0] * self.weights
        middle = sparse.block_array([[sparse.diags_array(entry) for entry in row] for row in local_hessians])
        return self.stencil.matrix.T @ middle @ self.stencil.matrix

    def exact_flow(self, poisson: PoissonOperator) -> TermFlow | None:
        """A term in q alone changes p at a constant rate, and vice versa. One in ``|u|`` rotates each point's phase."""
        if poisson is CANONICAL and len(self.components) == 1:
            return TermFlow(self._kick, self.work + 2 * work.PASS)
        if poisson is CANONICAL and self.on_site and self.rotates_phases:
            return TermFlow(
                self._rotate, work.PHASE_ROTATION + (self.summand_work if self.compiled else self.work), True
            )
        return None

    def _kick(self, states: Array, values: Array, time: float) -> None:
        states += CANONICAL.apply(self.gradient(states, values), time)

    def _rotate(self, states: Array, values: Array, time: float) -> None:
        if self.compiled is not None:
            rotate_phases(*self.compiled, as_real(states), values, time)
        else:
            rotate_by_gradients(as_real(states), as_real(self.gradient(states, values)), time)
