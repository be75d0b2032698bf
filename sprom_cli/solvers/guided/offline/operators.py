"""The hyper-reduced Hamiltonian in one basis, as an operation of the track."""

from dataclasses import dataclass, field
from itertools import product

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.integrators.composition import Composition
from sprom_cli.models.model import Model
from sprom_cli.reduction.cubature import Cubature
from sprom_cli.solvers.guided.track import ReducedSteps

_ROUND_OFF = 1e-11
"""A block counts as diagonal if its other entries are below this share of its largest."""


@dataclass(frozen=True)
class Blocks:
    """The blocks of K in a real basis. Each key is (half of the gradient, half of z, operator)."""

    matrices: dict[tuple[int, int, int], Array] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Model, basis: Array, lowest: Array, highest: Array) -> "Blocks":
        """`lowest` and `highest` bound each operator's factor. Operators whose factor does not vary are added up."""
        quadratic = model.quadratic
        matrices: dict[tuple[int, int, int], Array] = {}
        reduced = quadratic.in_basis(basis)
        for operator, half, source in product(range(len(reduced)), (0, 1), (0, 1)):
            if half == source or quadratic.operators[operator].couples:
                block, fixed = reduced[operator, half::2, source::2], lowest[operator] == highest[operator]
                key = half, source, len(reduced) if fixed else operator
                matrices[key] = matrices.get(key, 0) + block * (lowest[operator] if fixed else 1)
        return cls({key: matrix for key, matrix in matrices.items() if matrix.any()})

    def diagonalising(self) -> Array | None:
        """The eigenvectors, as rows, of one dense symmetric block. In that basis, riders are spared its product."""
        dense = (
            matrix for (half, source, _), matrix in self.matrices.items() if half == source and not _is_diagonal(matrix)
        )
        return next((np.linalg.eigh(matrix)[1].T for matrix in dense), None)

    def rotated(self, rows: Array) -> "Blocks":
        return Blocks({key: rows @ matrix @ rows.T for key, matrix in self.matrices.items()})


def _is_diagonal(matrix: Array) -> bool:
    return bool(np.abs(matrix - np.diag(np.diag(matrix))).max() <= _ROUND_OFF * np.abs(matrix).max())


def reduced_steps(
    model: Model,
    basis: Array,
    rule: Cubature,
    dt: float,
    blocks: Blocks | None = None,
    composition: Composition | None = None,
) -> ReducedSteps:
    """One step. With `blocks` the basis is real, so each feature reads only the half of z that is its component."""
    rank, live = len(basis), model.local.live_features if len(rule.points) else []
    features: Array = (
        model.local.basis_features(basis, rule.points)[:, live]
        .reshape(rank, 2, len(live), len(rule.points))
        .transpose(2, 3, 1, 0)
    )
    reads = np.asarray(features.any(axis=(1, 3)))
    if blocks is None or reads.all(axis=1).any():  # a Python model's feature may be q for one term and p for another
        halves, features = np.zeros(len(live), dtype=np.intp), features.reshape(len(live), len(rule.points), 2 * rank)
    else:
        halves = reads[:, 1].astype(np.intp)
        features = features[np.arange(len(live)), :, halves]
    matrices = (blocks or Blocks()).matrices
    diagonal = {key: np.diag(matrix) for key, matrix in matrices.items() if _is_diagonal(matrix)}
    dense = {key: matrix for key, matrix in matrices.items() if key not in diagonal}
    return ReducedSteps(
        np.ascontiguousarray(features),
        halves,
        rule.points,
        rule.weights,
        np.reshape([*dense.values()], (-1, rank, rank)),
        np.array([*dense], dtype=np.intp).reshape(-1, 3),
        np.reshape([*diagonal.values()], (-1, rank)),
        np.array([*diagonal], dtype=np.intp).reshape(-1, 3),
        np.array(composition.outer if composition else ()),
        np.array(composition.inner if composition else ()),
        dt,
        1,
    )
