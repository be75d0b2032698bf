"""The cubature for one basis of the track, fitted to the guides."""

import numpy as np

from sprom_cli.arrays import Array, Indices, as_real, squared_norms
from sprom_cli.kernels.products import project
from sprom_cli.models.model import Model
from sprom_cli.randomness import Stream
from sprom_cli.reduction.cubature import Cubature, fit_rule
from sprom_cli.reduction.fitted_points import exact_forces, row_importance
from sprom_cli.reduction.jacobian import Jacobian, JacobianRows

_CANDIDATES_A_POINT, _FEWEST_CANDIDATES = 5, 240
"""New candidates for each point of the previous cubature. More cost in proportion, and hardly lower m."""
_SAMPLED_FORCES, _SAMPLED_CHANGES = 8, 5
_LEAST_IMPORTANCE = 1e-3
"""Every summand keeps this share of the mean chance, since another state may feel one that the sampled do not."""
_RETRIED = 1.5
"""A cubature whose error is this many times what is allowed is sought again among more candidates."""
_HARDLY_MORE = 2
"""If a cubature with half of all summands still falls short, the exact sum is taken."""
_FINEST = 3e-7
"""The normal equations cannot resolve an error below this share of the sums."""


def _sampled_states(sums: Array, count: int, generator: np.random.Generator) -> Indices:
    """A few states that show where the local terms act: random ones, and the strongest, since it may be alone."""
    return np.union1d(
        generator.choice(len(sums), min(count - 1, len(sums)), replace=False), squared_norms(sums).argmax()
    )


class Forces:
    """The sums that a cubature must match: the local term's gradient by the real coefficients of the guides."""

    def __init__(self, model: Model, basis: Array, coefficients: Array, values: Array):
        self.weights, self._jacobian = model.local.weights, Jacobian(model, basis, coefficients, values)
        self.sums = exact_forces(self._jacobian)

    def importance(self, generator: np.random.Generator) -> Array:
        return row_importance(self._jacobian.of(_sampled_states(self.sums, _SAMPLED_FORCES, generator)), generator)

    def at(self, rows: Indices) -> JacobianRows:
        return self._jacobian.at(rows)


class Increments:
    """The sums that a cubature must match: the projected `changes` that the exact phase rotation made to the guides."""

    def __init__(self, model: Model, basis: Array, changes: Array):
        self.model, self.weights, self._basis, self._changes = model, model.local.weights, basis, changes
        self.sums = as_real(project(changes, basis))

    def importance(self, generator: np.random.Generator) -> Array:
        # A few rows give the lengths well enough. Short rows are favoured too: they may be the independent ones.
        some = (
            self._changes[_sampled_states(self.sums, _SAMPLED_CHANGES, generator)],
            self._basis[:: max(1, len(self._basis) // 4)],
        )
        changes, basis = (np.einsum("ji,ji->i", part, part) for part in map(as_real, some))
        return np.asarray(np.sqrt(np.sqrt((changes[::2] + changes[1::2]) * (basis[::2] + basis[1::2]))))

    def at(self, rows: Indices) -> JacobianRows:
        changes = self._changes[:, rows]
        return JacobianRows(
            np.stack([changes.real, changes.imag], axis=1), self.model.local.basis_features(self._basis, rows)
        )


class Projections:
    """The sums that a cubature must match: the `planes` ``(states, k, N)`` against those `tested` ``(modes, k, N)``."""

    def __init__(self, planes: Array, tested: Array):
        self._planes, self._tested, self.weights = planes, tested, np.ones(planes.shape[2])
        self.sums = planes.reshape(len(planes), -1) @ tested.reshape(len(tested), -1).T

    def importance(self, generator: np.random.Generator) -> Array:
        some = self._planes[_sampled_states(self.sums, _SAMPLED_FORCES, generator)], self._tested
        planes, tested = (np.einsum("jai,jai->ai", part, part) for part in some)
        return np.asarray(np.sqrt(np.sqrt((planes * tested).sum(axis=0))))

    def at(self, rows: Indices) -> JacobianRows:
        return JacobianRows(self._planes[:, :, rows], self._tested[:, :, rows])


Sums = Forces | Increments | Projections


def fit_to_guides(
    target: Sums,
    state_weights: Array,
    mode_weights: Array,
    validating: int,
    allowed: float,
    before: Indices,
    key: int,
) -> Cubature:
    """Each sum is weighted by its state and by its real mode. The points from `before` are candidates again."""
    generator, modes = Stream.CANDIDATE_POINTS.generator(key), np.flatnonzero(mode_weights)
    sums = (target.sums * state_weights[:, None] * mode_weights)[:, modes]
    allowed = max(allowed, _FINEST * np.sqrt(squared_norms(sums).mean()))
    importance, total = target.importance(generator), np.abs(target.weights).sum()
    importance = importance + _LEAST_IMPORTANCE * importance.mean() * (target.weights != 0)
    useful = np.flatnonzero(importance)
    keys, count = (
        generator.exponential(size=len(useful)) / importance[useful],
        max(_FEWEST_CANDIDATES, _CANDIDATES_A_POINT * len(before)),
    )
    while len(useful):
        rows = np.union1d(before, useful if count >= len(useful) else useful[np.argpartition(keys, count)[:count]])
        at_rows = target.at(rows)
        local_gradients, features = (
            at_rows.local_gradients * state_weights[:, None, None],
            at_rows.features[modes] * mode_weights[modes, None, None],
        )
        live = np.flatnonzero(local_gradients.any(axis=(0, 2)))
        rule = fit_rule(
            local_gradients[:, live], np.ascontiguousarray(features[:, live]), sums, validating, allowed, total
        )
        if rule.excess <= _RETRIED or count >= min(len(useful), _CANDIDATES_A_POINT * len(rule.points)):
            if rule.excess > 1 and len(target.weights) <= _HARDLY_MORE * len(rule.points):
                return Cubature(np.arange(len(target.weights)), target.weights)
            return Cubature(rows[rule.points], rule.weights, rule.excess)
        before, count = rows[rule.points], max(2 * count, _CANDIDATES_A_POINT * len(rule.points))
    return Cubature(useful, np.empty(0))
