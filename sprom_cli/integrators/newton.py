"""The linear equations of Newton's method for the midpoint rule: ``(I - time J Hessian) w = residual``."""

import numpy as np
from scipy import sparse

from sprom_cli.arrays import Array, as_complex, as_real
from sprom_cli.models.model import Model
from sprom_cli.models.terms import Term

_REDUCTION = 1e-6
"""One Krylov solve reduces the residual by this factor. Newton's method does the rest."""
_RESTART, _RESTARTS = 100, 20


def _by_factorisation(
    model: Model, state: Array, values: Array, only: Term | None, time: float, residual: Array
) -> Array | None:
    from scipy.sparse.linalg import splu

    symplectic = sparse.kron(sparse.eye_array(len(state)), np.array([[0, 1], [-1, 0]]), format="csr")
    jacobian = sparse.eye_array(2 * len(state)) - time * symplectic @ model.sparse_hessian(state, values, only is None)
    try:
        return as_complex(splu(sparse.csc_array(jacobian), permc_spec="MMD_ATA").solve(as_real(residual)))
    except RuntimeError:  # singular
        return None


def _by_iteration(
    model: Model, state: Array, values: Array, only: Term | None, time: float, residual: Array
) -> Array | None:
    """GMRES, preconditioned from the right by the part of K that has constant coefficients."""
    from scipy.sparse.linalg import LinearOperator, gmres

    linearised = model.linearised_rate(state[None], values[None], only)
    constant_part = model.constant_part(values) if only is None else None

    def preconditioned(vector: Array) -> Array:
        fields = np.array(vector, dtype=float).reshape(model.fields, *model.shape, 2)
        if constant_part is not None:
            constant_part.solve_backward_step(fields, time)
        return as_complex(fields.reshape(1, -1))

    def product(vector: Array) -> Array:
        direction = preconditioned(vector)
        return as_real(direction - time * linearised(direction))[0]

    jacobian = LinearOperator((2 * len(state),) * 2, product, dtype=float)
    solution, failed = gmres(jacobian, as_real(residual), rtol=_REDUCTION, restart=_RESTART, maxiter=_RESTARTS)
    return None if failed else preconditioned(solution)[0]


def correction(
    model: Model, state: Array, values: Array, only: Term | None, time: float, residual: Array
) -> Array | None:
    """The solution w, or None if the equations cannot be solved."""
    return (_by_factorisation if model.is_sparse else _by_iteration)(model, state, values, only, time, residual)
