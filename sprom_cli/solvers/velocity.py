"""The velocity of the basis, and what is left of the vector field beside it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sprom_cli.arrays import Array, Indices, as_real, squared_norms
from sprom_cli.models.quadratic import Quadratic
from sprom_cli.reduction.basis import dominant_directions
from sprom_cli.reduction.linalg import RegularisedInverse
from sprom_cli.reduction.local_terms import LocalGradient
from sprom_cli.reduction.products import combine, project
from sprom_cli.solvers.base import Problem

_CANCELLED = 1e-11
"""A difference of squares this small has too few digits left, and is computed again from the vectors."""


@dataclass(frozen=True)
class Probe:
    """The basis follows the parameters `fitted`; g is evaluated for `evaluated` only.

    With `mixing`, ``g[fitted]`` is taken as ``mixing @ g[evaluated]``; without, the two sets agree.
    """

    fitted: Indices
    evaluated: Indices
    mixing: Array | None = None


class VectorField:
    """G at the states that `probe` names. `images` are those of the basis under `quadratic`."""

    def __init__(
        self, problem: Problem, quadratic: Quadratic, basis: Array, images: Array, coefficients: Array, probe: Probe
    ):
        self.quadratic, self.basis, self.images, self.probe = quadratic, basis, images, probe
        self.fitted = coefficients[probe.fitted]
        self._inverse = RegularisedInverse(self.fitted)
        self.inverse = self._inverse.matrix
        self.loads = quadratic.loads(self.fitted, problem.values[probe.fitted])
        self.local = LocalGradient(problem.model, basis, coefficients[probe.evaluated], problem.values[probe.evaluated])
        self._weights = self.inverse if probe.mixing is None else self.inverse @ probe.mixing
        self._local_part: Array | None = None

    def write_pull(self, out: Array) -> None:
        """``Z^+ G``. The velocity of the basis is -i times its part orthogonal to the basis."""
        of_images = self.inverse @ self.loads
        if of_images.shape == (len(out), len(out)) and np.abs(of_images - np.eye(len(out))).max() < 1e-9:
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
        loads = self.loads - self.fitted @ (self.inverse @ self.loads) if linear else self.loads[:, :0]
        if self.probe.mixing is None:
            rows = combine(-self.fitted, self._local_part, self._gradients.copy(), add=True)
        else:
            triangle = np.linalg.qr(np.hstack([self.probe.mixing - self.fitted @ self._weights, loads]), mode="r")
            local, loads = np.hsplit(triangle, [len(self._gradients)])
            rows = combine(local, self._gradients)
        if linear:
            combine(loads, self.images, rows, add=True)
        return rows

    @property
    def surveyable(self) -> bool:
        return self.local.model.pointwise and self.probe.mixing is None

    def survey(self) -> tuple[Array, float, float]:
        """``g U^H``, ``|g|^2`` and ``|(I - Z Z^+) g|^2``, from a pass that serves `write_pull` too."""
        components, projected, square = self.local.survey(self._inverse.inner)
        self._local_part = combine(self._inverse.outer, components)
        filters = self._inverse.filters
        return projected, square, square - float(squared_norms(components) @ (filters * (2 - filters)))

    @cached_property
    def _squares(self) -> tuple[float, float, float]:
        """The squared norms of g, of G outside the row space of Z, and of that part's projection."""
        if self.surveyable and self.quadratic.acts_on_basis:
            projected, local, outside = self.survey()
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
            scale += squared_norms(self.loads).sum() * squared_norms(self.images).max()
        return float(np.sqrt(outside - inside)) if outside - inside > 1e-13 * outside + 1e-22 * scale else 0.0

    def norm(self) -> float:
        """``|G|``, as the part in the row space of Z and the part outside it."""
        outside = self._squares[1]
        pull = np.empty_like(self.basis)
        self.write_pull(pull)
        inside = as_real(self.fitted @ project(pull, pull)).ravel() @ as_real(self.fitted).ravel()
        return float(np.sqrt(inside + outside))

    def residual_directions(self) -> tuple[Array, Array, Array]:
        """E_P's singular values, weights that make its singular vectors, and the rows they weigh."""
        rows = self._outside_row_space
        residual = combine(-project(rows, self.basis), self.basis, rows.copy(), add=True)
        return (*dominant_directions(residual), residual)
