"""Finds riders whose start is rare, or whose equations are unlike every guide's where no point may feel it."""

import numpy as np

from sprom_cli.arrays import Array, squared_norms
from sprom_cli.models.model import Model
from sprom_cli.randomness import Stream
from sprom_cli.reduction.linalg import svd
from sprom_cli.solvers.guided.online.initial import first_coefficients
from sprom_cli.solvers.guided.track import GuideReference, InitialProjection
from sprom_cli.solvers.guided.weights import mode_weights

_MOST_CHECKS = 128
_FAINT = 1e-3
"""Of the largest force on a guide: a force that no guide feels, of this size, has the leverage one."""
_VAST = 1e50
"""Times the largest force on a guide. The square of a force must not overflow."""
_USUAL_STATES, _SLIGHT = 1024, 1e-2
"""So many random starts say what is usual, in the directions that have this share of their largest."""


def _whitening(usual: Array) -> Array:
    """Rows like the `usual` ones, times this, have a norm near one; those of a rare kind have more."""
    squares, vectors = np.linalg.eigh(usual.T @ usual)
    whitening = vectors / np.sqrt(np.maximum(squares, _SLIGHT**2 * squares.max(initial=0) or 1.0))
    return np.asarray(whitening / (np.sqrt(squared_norms(usual @ whitening).mean()) or 1.0))


class InitialNovelty:
    """A rare start is one that no random judge has. Guides may span it well, and its time error still be large."""

    def __init__(self, model: Model, start: InitialProjection, table: Array):
        self._sizes, self._modes = (
            np.where(start.sizes > 0, start.sizes, 1.0),
            mode_weights(start.basis, start.by_field),
        )
        rows = Stream.USUAL_INITIAL_STATES.rows(_USUAL_STATES, len(table))
        usual = self._parts(first_coefficients(model, start, table[rows], 0)[0])
        self._whitening = _whitening(usual)

    def _parts(self, coefficients: Array) -> Array:
        coefficients = coefficients * self._modes
        return np.hstack([coefficients.real / self._sizes[0], coefficients.imag / self._sizes[-1]])

    def leverages(self, coefficients: Array) -> Array:
        """About one for a usual start."""
        return np.sqrt(squared_norms(self._parts(coefficients) @ self._whitening))


class ForceNovelty:
    """Compares the local forces that the parameters give to the same few states, at random terms."""

    def __init__(self, model: Model, reference: GuideReference):
        self._model, self._guides, self._features = model, reference.values, model.local.features(reference.states)
        self._time = reference.at
        sizes = (
            np.abs(self._local_gradients(values, np.arange(model.local.summands))) for values in self._guides[:, None]
        )
        self._scales = np.max([own.max(axis=(0, 1, 3), where=np.isfinite(own), initial=0) for own in sizes], axis=0)[
            :, None
        ]

    def _local_gradients(self, values: Array, rows: Array) -> Array:
        """``(samples, states, k, rows)``."""
        features, values = self._features[:, :, rows], self._model.at(values, self._time)
        found = self._model.local.gradient_at(
            np.ascontiguousarray(np.tile(features, (len(values), 1, 1))), rows, np.repeat(values, len(features), axis=0)
        )
        return found.reshape(len(values), *features.shape)

    def leverages(self, values: Array, checks: int, key: int, among_riders: bool = True) -> Array:
        """Against the guides, or `among_riders` against each other: a guide that is rare itself vouches for nobody."""
        terms = self._model.local.summands
        rows = np.sort(
            Stream.FORCE_NOVELTY.generator(key).choice(terms, min(checks, _MOST_CHECKS, terms), replace=False)
        )
        local_gradients = self._local_gradients(np.vstack([self._guides, values]), rows)
        scales = np.where(self._scales > 0, self._scales, np.abs(local_gradients).max(axis=(0, 1, 3))[:, None])
        forces = np.clip(local_gradients / np.where(scales > 0, scales, 1.0), -_VAST, _VAST).reshape(
            len(local_gradients), -1
        )
        # A state of one guide may be outside the domain of another's equations. Such forces tell nothing.
        forces = forces[:, np.isfinite(forces[: len(self._guides)]).all(axis=0)]
        if not forces.size:
            return np.zeros(len(values))
        _, singular, right = svd(forces[: len(self._guides)])
        floor, riders, right = _FAINT * np.sqrt(forces.shape[1]), forces[len(self._guides) :], right[singular > 0]
        inside = riders @ right.T
        outside = np.maximum(squared_norms(riders) - squared_norms(inside), 0)
        unlike = squared_norms(inside / np.maximum(singular[: len(right)], floor)) + outside / floor**2
        if not among_riders:
            return np.asarray(np.sqrt(unlike))
        inside = np.nan_to_num(inside, posinf=0, neginf=0)  # such a rider stays NaN in `unlike`, the loudest alarm
        return np.asarray(np.sqrt(np.maximum(unlike, squared_norms(inside @ _whitening(inside)))))
