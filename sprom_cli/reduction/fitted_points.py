"""Hyper-reduction without an EIM basis: points chosen from a sketch, weights by least squares."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from sprom_cli.arrays import Array, Indices, as_real, squared_norms
from sprom_cli.reduction.jacobian import Jacobian
from sprom_cli.reduction.linalg import damped_cholesky, solve_lower
from sprom_cli.reduction.local_terms import LocalGradient
from sprom_cli.threads import each_block

_CANDIDATES_A_COLUMN = 5
_NORM_SKETCH = 4


def row_importance(jacobian: Jacobian, generator: np.random.Generator) -> Array:
    """Chances that favour long rows of D, but only mildly: short ones may be the independent ones."""
    sketch = np.empty((jacobian.model.terms, _NORM_SKETCH))
    some = jacobian.of(generator.choice(len(jacobian.values), min(8, len(jacobian.values)), replace=False))
    some.write_products(generator.standard_normal((_NORM_SKETCH, some.columns)), slice(0, len(sketch)), sketch)
    importance = squared_norms(sketch) ** 0.25 * np.abs(jacobian.model.weights)
    return importance / importance.sum() if importance.any() else importance


def ranked_points(jacobian: Jacobian, count: int, importance: Array, generator: np.random.Generator) -> Indices:
    """Up to `count` rows of D, the most independent first, by pivoted LU of a sketch.

    The sketch's columns are products of random combinations of parameters and of modes, and its
    rows are a random subset, so the cost does not grow with the grid.
    """
    candidates = np.flatnonzero(importance)
    if len(candidates) > _CANDIDATES_A_COLUMN * count:
        keys = generator.exponential(size=len(candidates)) / importance[candidates]
        candidates = np.sort(
            candidates[np.argpartition(keys, _CANDIDATES_A_COLUMN * count)[: _CANDIDATES_A_COLUMN * count]]
        )
    count = min(count, len(candidates))
    of_samples = generator.standard_normal((count, len(jacobian.values)))
    of_modes = generator.standard_normal((count, 2 * len(jacobian.basis)))
    swaps = scipy.linalg.lapack.dgetrf(jacobian.at(candidates).sketch(of_samples, of_modes).T, overwrite_a=True)[1]
    for place, other in enumerate(swaps):
        candidates[[place, other]] = candidates[[other, place]]
    return candidates[:count]


def exact_forces(jacobian: Jacobian) -> Array:
    """``D^T v``, ``(p, 2n)``: the reduced gradient of the local terms, summed over all rows."""
    return as_real(LocalGradient(jacobian.model, jacobian.basis, jacobian.coefficients, jacobian.values).projected())


def all_rows_weights(jacobian: Jacobian, points: Indices) -> Array:
    """The weights that the paper's full-rank update gives if every row is sampled, without forming its matrix."""
    at_points = jacobian.at(points)
    gram = np.zeros((len(points), len(points)))

    def fill(block: slice) -> None:
        gram[: block.stop, block] = at_points.part(block).products(at_points.part(slice(block.stop)))
        gram[block, : block.start] = gram[: block.start, block].T

    each_block(fill, len(points), 120)
    factor, _ = damped_cholesky(gram)
    projected = at_points.times(exact_forces(jacobian).reshape(1, -1))[0]
    return solve_lower(factor, solve_lower(factor, projected), transposed=True)


@dataclass(frozen=True)
class Fit:
    """Weights that minimise ``|D[points]^T w - D^T v|`` over the first `fitted` parameters of `jacobian`.

    The others judge the fit: its own residual says little about parameters that it has not seen.
    One factorisation serves every leading subset of the points.
    """

    factor: Array
    solution: Array
    judged: Array
    targets: Array

    @classmethod
    def of(cls, jacobian: Jacobian, forces: Array, fitted: int, points: Indices) -> "Fit":
        rows, split = jacobian.at(points).transposed(), fitted * forces.shape[1]
        seen, targets = rows[:split], forces.ravel()
        factor, _ = damped_cholesky(seen.T @ seen)
        judges = slice(split if split < len(rows) else 0, None)
        return cls(factor, solve_lower(factor, targets[:split] @ seen), rows[judges], targets[judges])

    def weights(self, count: int | None = None) -> Array:
        return solve_lower(self.factor[:count, :count], self.solution[:count], transposed=True)

    def residual(self) -> float:
        return float(
            np.linalg.norm(self.judged @ self.weights() - self.targets) / (np.linalg.norm(self.targets) or 1.0)
        )

    def residuals(self) -> Array:
        """The judges' relative residual with the first 1, 2, ... points."""
        predictions = np.cumsum(solve_lower(self.factor, self.judged.T) * self.solution[:, None], axis=0)
        return np.sqrt(squared_norms(predictions - self.targets)) / (np.linalg.norm(self.targets) or 1.0)
