"""Error indicators for riders whose initial state is rare, or whose equations are unlike every guide's."""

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
"""A force that no guide feels has the leverage one at this share of the largest force on a guide."""
_VAST = 1e50
"""Forces are clipped at this many times the largest on a guide, so that their squares do not overflow."""
_USUAL_STATES, _SLIGHT = 1024, 1e-2
"""So many random initial states say what is usual. Directions below this share of the largest count as that."""


def _whitening(usual: Array) -> Array:
    """A matrix that maps rows like the `usual` ones to a norm near one, and rare rows to a larger norm."""
    squares, vectors = np.linalg.eigh(usual.T @ usual)
    whitening = vectors / np.sqrt(np.maximum(squares, _SLIGHT**2 * squares.max(initial=0) or 1.0))
    return np.asarray(whitening / (np.sqrt(squared_norms(usual @ whitening).mean()) or 1.0))


class InitialNovelty:
    """Finds initial states unlike any random validation sample's. Their time error can be large, however good the
    basis."""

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
        """Each is about one for a usual initial state."""
        return np.sqrt(squared_norms(self._parts(coefficients) @ self._whitening))


class ForceNovelty:
    """Compares the local forces that different samples' parameters give to the same few states, at random summands."""

    def __init__(self, model: Model, reference: GuideReference):
        self._model, self._guides, self._time = model, reference.values, reference.at
        self._forces = model.semilinear or model.local
        if model.semilinear:
            values = model.at(reference.values[[-1] * len(reference.states)], reference.at)
            self._features = model.semilinear.features_at(reference.states, values)
        else:
            self._features = model.local.features(reference.states)
        sizes = (
            np.abs(self._local_gradients(values, np.arange(self._forces.summands))) for values in self._guides[:, None]
        )
        self._scales = np.max([own.max(axis=(0, 1, 3), where=np.isfinite(own), initial=0) for own in sizes], axis=0)[
            :, None
        ]

    def _local_gradients(self, values: Array, rows: Array) -> Array:
        """The local gradients on the reference states, ``(samples, states, k, rows)``."""
        features, values = self._features[:, :, rows], self._model.at(values, self._time)
        found = self._forces.gradient_at(
            np.ascontiguousarray(np.tile(features, (len(values), 1, 1))), rows, np.repeat(values, len(features), axis=0)
        )
        return found.reshape(len(values), len(features), *found.shape[1:])

    def leverages(self, values: Array, checks: int, key: int, among_riders: bool = True) -> Array:
        """How unlike the guides' forces each sample's are.

        With `among_riders`, it also counts how rare they are among these samples, since a guide may be rare itself.
        """
        terms = self._forces.summands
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
        inside = np.nan_to_num(inside, posinf=0, neginf=0)  # such a rider stays NaN in `unlike`, so it is flagged first
        return np.asarray(np.sqrt(np.maximum(unlike, squared_norms(inside @ _whitening(inside)))))
