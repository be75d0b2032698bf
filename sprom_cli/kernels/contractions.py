"""Sums of entrywise products, vectorised along their last index. Each says which `numpy.einsum` it is."""

from sprom_cli.arrays import Array
from sprom_cli.runtime.compiler import ROWS, STACK, kernel

_STACKS = "f8[:, :, :, ::1]"


@kernel(f"void({STACK}, {STACK}, {STACK})")
def all_pairs(local_gradients: Array, features: Array, out: Array) -> None:
    """``jai,lai->jli``."""
    for j in range(len(local_gradients)):
        for mode in range(len(features)):
            for i in range(out.shape[2]):
                out[j, mode, i] = local_gradients[j, 0, i] * features[mode, 0, i]
            for a in range(1, local_gradients.shape[1]):
                for i in range(out.shape[2]):
                    out[j, mode, i] += local_gradients[j, a, i] * features[mode, a, i]


@kernel(f"void({STACK}, {_STACKS}, {ROWS})")
def matched_sums(local_gradients: Array, features: Array, out: Array) -> None:
    """``jai,cjai->ci``."""
    for column in range(len(out)):
        out[column] = 0.0
        for j in range(len(local_gradients)):
            for a in range(local_gradients.shape[1]):
                for i in range(out.shape[1]):
                    out[column, i] += local_gradients[j, a, i] * features[column, j, a, i]


@kernel(f"void({_STACKS}, {_STACKS}, {ROWS})")
def summed_products(first: Array, second: Array, out: Array) -> None:
    """``bjai,bjai->ji``."""
    for j in range(len(out)):
        out[j] = 0.0
        for b in range(len(first)):
            for a in range(first.shape[2]):
                for i in range(out.shape[1]):
                    out[j, i] += first[b, j, a, i] * second[b, j, a, i]
