"""Hyper-reduction without an EIM basis: points chosen from a sketch, weights by least squares."""

import numpy as np

from sprom_cli.arrays import Array, Indices, as_real, squared_norms
from sprom_cli.reduction.jacobian import Jacobian
from sprom_cli.reduction.linalg import GramFactor, lu_order
from sprom_cli.reduction.local_terms import LocalGradient
from sprom_cli.runtime.threads import each_block

_CANDIDATES_A_POINT = 5
"""The rows that the LU may choose from, for each point. More cost in proportion, and hardly lower m."""
_NORM_SAMPLES, _NORM_SKETCH = 8, 4
"""So many samples and columns give the rows' lengths roughly, which is enough to draw them by."""
_GRAM_ROWS = 120


def row_importance(jacobian: Jacobian, generator: np.random.Generator) -> Array:
    """Chances that favour long rows of D, but only mildly: short ones may be the independent ones."""
    sketch, count = np.empty((jacobian.model.local.summands, _NORM_SKETCH)), len(jacobian.values)
    some = jacobian.of(generator.choice(count, min(_NORM_SAMPLES, count), replace=False))
    some.write_products(generator.standard_normal((_NORM_SKETCH, some.columns)), slice(0, len(sketch)), sketch)
    importance = squared_norms(sketch) ** 0.25 * np.abs(jacobian.model.local.weights)
    return importance / importance.sum() if importance.any() else importance


def ranked_points(jacobian: Jacobian, count: int, importance: Array, generator: np.random.Generator) -> Indices:
    """Up to `count` rows of D, the most independent first, by pivoted LU of a sketch.

    The sketch's columns are products of random combinations of samples and of modes, and its rows are a random subset,
    so the cost does not grow with the grid.
    """
    candidates = np.flatnonzero(importance)
    if len(candidates) > (most := _CANDIDATES_A_POINT * count):
        keys = generator.exponential(size=len(candidates)) / importance[candidates]
        candidates = np.sort(candidates[np.argpartition(keys, most)[:most]])
    count = min(count, len(candidates))
    of_samples = generator.standard_normal((count, len(jacobian.values)))
    of_modes = generator.standard_normal((count, 2 * len(jacobian.basis)))
    return candidates[lu_order(jacobian.at(candidates).sketch(of_samples, of_modes).T)[:count]]


def exact_forces(jacobian: Jacobian) -> Array:
    """``D^T v``, ``(p, 2n)``: the reduced gradient of the local terms, summed over all rows."""
    return as_real(LocalGradient(jacobian.model, jacobian.basis, jacobian.coefficients, jacobian.values).projected())


class WeightFit:
    """The w that minimises ``|D[I]^T w - D^T v|``, from ``gram = D[I] D[I]^T`` and ``moments = D[I] D^T v``.

    These are the weights that the paper's full-rank update gives if every row is sampled. One
    factorisation serves every leading subset of the points.
    """

    def __init__(self, gram: Array, moments: Array):
        self._factor = GramFactor(gram)
        self._solution = self._factor.forward(moments)

    @classmethod
    def of_factors(cls, jacobian: Jacobian, points: Indices) -> "WeightFit":
        """The fit for all samples of `jacobian`, without forming ``D[I]``, which for many samples is the main cost."""
        at_points = jacobian.at(points)
        gram = np.zeros((len(points), len(points)))

        def fill(block: slice) -> None:
            gram[: block.stop, block] = at_points.part(block).products(at_points.part(slice(block.stop)))
            gram[block, : block.start] = gram[: block.start, block].T

        each_block(fill, len(points), _GRAM_ROWS)
        return cls(gram, at_points.times(exact_forces(jacobian).reshape(1, -1))[0])

    def weights(self, count: int | None = None) -> Array:
        """The weights for the first `count` points, or for all."""
        return self._factor.backward(self._solution[:count])


class ValidatedFit(WeightFit):
    """A fit to the first `fitted` samples of `jacobian`, whose exact `forces` are given.

    The other samples validate it, since its own residual says little about samples that it has not seen.
    """

    def __init__(self, jacobian: Jacobian, forces: Array, fitted: int, points: Indices):
        rows, targets, split = jacobian.at(points).transposed(), forces.ravel(), fitted * forces.shape[1]
        super().__init__(rows[:split].T @ rows[:split], targets[:split] @ rows[:split])
        validating = slice(split if split < len(rows) else 0, None)
        self._rows, self._targets = rows[validating], targets[validating]
        self._scale = float(np.linalg.norm(self._targets)) or 1.0

    def residual(self) -> float:
        """The relative residual on the validation samples."""
        return float(np.linalg.norm(self._rows @ self.weights() - self._targets)) / self._scale

    def residuals(self) -> Array:
        """The same with the first 1, 2, ... points."""
        predictions = np.cumsum(self._factor.forward(self._rows.T) * self._solution[:, None], axis=0)
        return np.sqrt(squared_norms(predictions - self._targets)) / self._scale
