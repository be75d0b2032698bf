"""The velocity of the basis, and what is left of the vector field beside it."""

from functools import cached_property

import numpy as np

from sprom_cli.arrays import Array, as_real, squared_norms
from sprom_cli.kernels.products import combine, project
from sprom_cli.models.problem import Problem
from sprom_cli.models.quadratic import Quadratic
from sprom_cli.reduction.basis import dominant_directions
from sprom_cli.reduction.linalg import RegularisedInverse
from sprom_cli.reduction.local_terms import LocalGradient
from sprom_cli.solvers.paper.parts.sampling import BasisSamples

_CANCELLED = 1e-11
"""A difference of squares this small has too few digits left, and is computed again from the vectors."""
_ROUND_OFF = 1e-13
"""Even then, the difference is noise below this share of the larger square, plus ``_CANCELLED^2 |g|^2``."""
_IDENTITY = 1e-9
"""Unless the regularisation has set in, ``Z^+ Z`` is this near the identity, and a product can be saved."""


class VectorField:
    """G at the states of the `samples`. `images` are those of the basis under `quadratic`."""

    def __init__(
        self,
        problem: Problem,
        quadratic: Quadratic,
        basis: Array,
        images: Array,
        coefficients: Array,
        samples: BasisSamples,
    ):
        self.quadratic, self.basis, self.images, self.samples = quadratic, basis, images, samples
        self.fitted = coefficients[samples.fitted]
        self._inverse = RegularisedInverse(self.fitted)
        self.inverse = self._inverse.matrix
        self.image_weights = quadratic.image_weights(self.fitted, problem.values[samples.fitted])
        self.local = LocalGradient(
            problem.model, basis, coefficients[samples.evaluated], problem.values[samples.evaluated]
        )
        self._weights = self.inverse if samples.mixing is None else self.inverse @ samples.mixing
        self._local_part: Array | None = None

    def write_mode_gradients(self, out: Array) -> None:
        """``Z^+ G``. The velocity of the basis is -i times its part orthogonal to the basis."""
        of_images = self.inverse @ self.image_weights
        if of_images.shape == (len(out), len(out)) and np.abs(of_images - np.eye(len(out))).max() < _IDENTITY:
            out[:] = self.images
        elif not len(self.images):
            out[:] = 0
        else:
            combine(of_images, self.images, out)
        if self._local_part is None:
            self.local.add_mixed(self._weights, out)
        else:
            out += self._local_part

    @cached_property
    def _gradients(self) -> Array:
        return self.local.full()

    @cached_property
    def _outside_row_space(self) -> Array:
        """Rows with the singular values and right vectors of ``(I - Z Z^+) G``."""
        self._local_part = combine(self._weights, self._gradients)
        linear = not self.quadratic.acts_on_basis  # or else K U Z lies in the row space of Z
        of_images = self.image_weights
        of_images = of_images - self.fitted @ (self.inverse @ of_images) if linear else of_images[:, :0]
        if self.samples.mixing is None:
            rows = combine(-self.fitted, self._local_part, self._gradients.copy(), add=True)
        else:
            triangle = np.linalg.qr(np.hstack([self.samples.mixing - self.fitted @ self._weights, of_images]), mode="r")
            local, of_images = np.hsplit(triangle, [len(self._gradients)])
            rows = combine(local, self._gradients)
        if linear:
            combine(of_images, self.images, rows, add=True)
        return rows

    @property
    def in_one_pass(self) -> bool:
        """Whether `local_moments` is available."""
        return self.local.model.local.pointwise and self.samples.mixing is None

    def local_moments(self) -> tuple[Array, float, float]:
        """``g U^H``, ``|g|^2`` and ``|(I - Z Z^+) g|^2``, from a pass that serves `write_mode_gradients` too."""
        components, projected, square = self.local.mixed_and_projected(self._inverse.inner)
        self._local_part = combine(self._inverse.outer, components)
        filters = self._inverse.filters
        return projected, square, square - float(squared_norms(components) @ (filters * (2 - filters)))

    @cached_property
    def _squares(self) -> tuple[float, float, float]:
        """The squared norms of g, of G outside the row space of Z, and of that part's projection."""
        if self.in_one_pass and self.quadratic.acts_on_basis:
            projected, local, outside = self.local_moments()
            inside = float(squared_norms(projected - self.fitted @ (self.inverse @ projected)).sum())
            if outside - inside > _CANCELLED * local:
                return local, outside, inside
        parts = self._gradients, self._outside_row_space, project(self._outside_row_space, self.basis)
        local, outside, inside = (float(squared_norms(part).sum()) for part in parts)
        return local, outside, inside

    @property
    def residual_norm(self) -> float:
        """``|E_P|``: the distance of the vector field from the tangent space. Zero if that is round-off."""
        scale, outside, inside = self._squares
        if not self.quadratic.acts_on_basis:
            scale += squared_norms(self.image_weights.T) @ squared_norms(self.images)
        noise = _ROUND_OFF * outside + _CANCELLED**2 * scale
        return float(np.sqrt(outside - inside)) if outside - inside > noise else 0.0

    def norm(self) -> float:
        """``|G|``, as the part in the row space of Z and the part outside it."""
        outside = self._squares[1]
        by_mode = np.empty_like(self.basis)
        self.write_mode_gradients(by_mode)
        inside = as_real(self.fitted @ project(by_mode, by_mode)).ravel() @ as_real(self.fitted).ravel()
        return float(np.sqrt(inside + outside))

    def residual_directions(self) -> tuple[Array, Array, Array]:
        """E_P's singular values, weights that make its singular vectors, and the rows they weigh."""
        rows = self._outside_row_space
        residual = combine(-project(rows, self.basis), self.basis, rows.copy(), add=True)
        return (*dominant_directions(residual), residual)
