"""An orthonormal basis for a few long rows, from their Gram matrix."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from sprom_cli.arrays import Array
from sprom_cli.kernels.products import combine, gram_matrix, real_product

FINEST = 3e-8
"""A singular value below this share of the largest is lost in the Gram matrix."""
_ROUGH = 1e-6
"""A mode below this share of the largest is so far from orthogonal that a Cholesky step must mend it."""


@dataclass(frozen=True)
class Span:
    """``rows = coefficients @ basis``, nearly. `left` has the leading left singular vectors of the weighted rows."""

    basis: Array
    coefficients: Array
    left: Array
    singular: Array
    ends: tuple[int, ...] = ()
    """With several fields, the indices in the basis at which the second, third and later fields begin."""


def span_of(rows: Array, weights: Array, allowed: float, to_round_off: bool = True) -> Span:
    """A basis that misses the weighted `rows` by `allowed`, in the root mean square. Real rows get a real basis.

    Unless it is to be orthonormal `to_round_off`, a mode's own error may be round-off over its singular value.
    """
    gram, product = gram_matrix(rows), combine if np.iscomplexobj(rows) else real_product
    squares, left = scipy.linalg.eigh(gram * weights * weights[:, None], check_finite=False, driver="evd")
    lost = np.cumsum(np.maximum(squares, 0))
    rank = max(1, int(np.sum((lost > len(rows) * allowed**2) & (squares > FINEST**2 * squares[-1]))))
    singular, left = np.sqrt(squares[: -rank - 1 : -1]), left[:, : -rank - 1 : -1]
    if not singular[0] > 0:
        return Span(np.eye(1, rows.shape[1], dtype=rows.dtype), left * 0, left * 0, np.ones(1))
    basis = product(left.conj().T * weights / singular[:, None], rows)
    if to_round_off or singular[-1] < _ROUGH * singular[0]:
        basis = product(np.linalg.inv(np.linalg.cholesky(gram_matrix(basis))), basis)
    return Span(basis, left * singular / weights[:, None], left, singular)


def span_by_field(rows: Array, weights: Array, allowed: float, to_round_off: bool = True) -> Span:
    """`span_of` each field by itself, with its own row of `weights`.

    In a shared basis, what is left out of a strong field would be projected into a weak one, and swamp it.
    """
    if len(weights) == 1:
        return span_of(rows, weights[0], allowed, to_round_off)
    fields = zip(np.hsplit(rows, len(weights)), weights, strict=True)
    spans = [span_of(np.ascontiguousarray(field), own, allowed, to_round_off) for field, own in fields]
    return Span(
        scipy.linalg.block_diag(*(span.basis for span in spans)),
        np.hstack([span.coefficients for span in spans]),
        np.hstack([span.left for span in spans]),
        np.concatenate([span.singular for span in spans]),
        tuple(np.cumsum([len(span.basis) for span in spans[:-1]]).tolist()),
    )
