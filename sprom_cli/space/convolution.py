"""The symbol of ``convolve``: the kernel's true transform, however narrow or rough the kernel is on the grid.

So each weight of the convolution is the kernel's integral against the series through the grid's points.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from sprom_cli.arrays import ROUND_OFF, Array
from sprom_cli.errors import InputError
from sprom_cli.formulas.features import AXES
from sprom_cli.formulas.formula import Formula, Node, reads
from sprom_cli.formulas.landmarks import landmarks
from sprom_cli.formulas.limits import with_limits
from sprom_cli.formulas.non_local import is_even
from sprom_cli.formulas.trees import is_product, text_of
from sprom_cli.runtime.threads import blocks
from sprom_cli.space.grid import Grid
from sprom_cli.space.panels import GRADED_EVERYWHERE, Panels, extrapolated_to_zero, fitted, near_zero

_TOGETHER, _OSCILLATING_TOGETHER = 64, 8
"""So many samples share their panels, in one dimension and if their landmarks are the same. Fewer if they need many."""
_CHECK_ORDER = 2
"""The rule that checks the quadrature has so many points fewer in each panel."""
_SLOW_CONVERGENCE = 16
"""Beside a singularity the rules converge so slowly that the error is up to so many times their difference."""
_MOST_PANELS, _ACCURATE = (2**10, 2**12, 2**14), 1e-8
"""A kernel that oscillates gets each of these numbers of panels in turn, until its error is below this."""
_REFUSED = 5e-3
"""A larger error is refused. The curved edge of a ball leaves less."""
_CANCELLED = 1e-8
"""A transform counts as no smaller than this share of the kernel's modulus, or its round-off would look like error."""
_NEGLIGIBLE = 1e-14
"""This share of the kernel's modulus is round-off."""
_BESIDE, _UNSEEN = 0.013, 1e3
"""A peak escapes a panel if it falls so many times within this share of the reach, where the first node may lie."""
_MATRIX_ENTRIES = 2**18
_REMEMBERED_ENTRIES = 2**23
"""Transforms are kept up to this size in all, since a run asks for the same ones many times."""


class KernelTransform(NamedTuple):
    """The `error` is a share of the largest value of the `symbol`, for the sample in which it is largest."""

    symbol: Array
    error: float


_remembered: dict[tuple[object, ...], KernelTransform] = {}


class _GatedFormula(Formula):
    """A product is zero where a ``step`` in it is, even if the rest overflows there, as ``exp(-x/w)`` does."""

    def value_of(self, node: Node, variables: Mapping[str, Array]) -> Array:
        value = super().value_of(node, variables)
        if is_product(node) and not np.isfinite(value).all():
            for sign, factor in zip("*" + node.text, node.arguments, strict=True):
                if sign == "*" and any(part.text in ("step", "sign") for part in factor.walk()):
                    value = np.where(self.value_of(factor, variables) == 0, 0, value)
        return value


@dataclass(frozen=True)
class _Kernel:
    """One formula for some samples, whose `columns` are ``(samples, 1)``. Its offsets span `shape` cells."""

    formula: Formula
    columns: Mapping[str, Array]
    grid: Grid
    shape: tuple[int, ...]

    @property
    def reaches(self) -> list[float]:
        return [points * spacing / 2 for points, spacing in zip(self.shape, self.grid.spacings, strict=True)]

    @property
    def landmarks(self) -> list[Array]:
        return landmarks(self.formula, [(-reach, reach) for reach in self.reaches], self.columns)

    def on_mesh(self, lines: list[Array]) -> Array:
        """``(samples, *points)``. It is not finite where it has neither a value nor a limit."""
        meshes = [mesh[None] for mesh in np.meshgrid(*lines, indexing="ij", sparse=True)]
        columns = [column.reshape(-1, *[1] * len(lines)) for column in self.columns.values()]
        function = partial(self.formula.of, [*AXES[: len(lines)], *self.columns])
        values = with_limits(function, [*meshes, *columns], self.grid.spacings)
        return np.broadcast_to(values, np.broadcast_shapes(*(own.shape for own in (*meshes, *columns))))

    def _finite_on_mesh(self, lines: list[Array]) -> Array:
        if not np.isfinite(values := self.on_mesh(lines)).all():
            raise InputError(
                f"the kernel {self.formula.text} is not finite at some offsets. "
                "Look for a division by zero or a negative root."
            )
        return values

    def _mean_over_first_cell(self) -> Array:
        cell = Grid((1,) * len(self.shape), tuple((0.0, spacing) for spacing in self.grid.spacings))
        integrals = replace(self, grid=cell, shape=cell.shape).integrated().symbol.ravel() / math.prod(cell.spacings)
        return np.real_if_close(integrals)

    def summed(self) -> Array:
        """The transform of its values at the grid's offsets. The furthest counts half on each side."""
        spacings = self.grid.spacings
        halves = [points // 2 for points in self.shape]
        values = self.on_mesh([step * np.arange(-half, half + 1) for step, half in zip(spacings, halves, strict=True)])
        zero: tuple[Any, ...] = (slice(None), *halves)
        if self.grid.lattice and not np.isfinite(at_zero := values[zero]).all():
            values = values.copy()
            values[zero] = np.where(np.isfinite(at_zero), at_zero, self._mean_over_first_cell())
        with np.errstate(all="ignore"):
            for axis, points in enumerate(self.shape, start=1):
                values = np.moveaxis(_in_order_of_fft(np.moveaxis(values, axis, -1), points), -1, axis)
            return np.asarray(scipy.fft.fftn(values, axes=range(1, values.ndim)) * math.prod(spacings))

    def _transformed(self, panels: Panels, values: Array) -> Array:
        for axis in reversed(range(len(self.shape))):
            numbers = np.pi / self.reaches[axis] * np.arange(self.shape[axis] // 2 + 1)
            spacing = self.grid.spacings[axis] if self.shape[axis] > self.grid.shape[axis] else None
            series = panels.series(values)
            pieces = [
                panels.transformed(series, axis, numbers[some], spacing)
                for some in blocks(len(numbers), max(1, _MATRIX_ENTRIES // values.shape[-1]))
            ]
            positive, negative = (np.concatenate(side, axis=-1) for side in zip(*pieces, strict=True))
            rising = np.concatenate([negative[..., :0:-1], positive], axis=-1)
            values = np.ascontiguousarray(np.moveaxis(_in_order_of_fft(rising, self.shape[axis]), -1, 1))
        return values

    def _require_no_peak_off_zero(self, places: list[Array]) -> None:
        for axis, reach in enumerate(self.reaches):
            off_zero = places[axis][np.abs(places[axis]) > ROUND_OFF * reach]
            distances = np.minimum(_BESIDE * reach, np.abs(off_zero) / 2)
            before, peaks, after = (
                np.abs(self.on_mesh([*places[:axis], off_zero + side * distances, *places[axis + 1 :]]))
                for side in (-1, 0, 1)
            )
            if (np.isfinite(peaks) & (peaks > _UNSEEN * np.maximum(before, after))).any():
                raise InputError(
                    f"the kernel {self.formula.text} has a peak away from the offset zero that is too narrow to be "
                    "integrated in three dimensions. Give its transform to fourier instead."
                )

    def _checked(self, panels: Panels, values: Array, is_singular: bool) -> tuple[Array, Array, Array]:
        """The symbol, each sample's error, and the size against which that counts."""
        lower = replace(panels, order=panels.order - _CHECK_ORDER)
        symbol = self._transformed(panels, values)
        check = self._transformed(lower, self._finite_on_mesh(lower.lines))
        moduli, errors = panels.integral(np.abs(values)), np.zeros(len(values))
        centre, lower_centre = (near_zero(self._finite_on_mesh, rule, 1) for rule in (panels, lower))
        if (np.abs(centre - lower_centre) > _NEGLIGIBLE * moduli).any():
            # The first panel is so narrow that what it misses is the same for every mode.
            true_centre, errors = extrapolated_to_zero(self._finite_on_mesh, panels, _NEGLIGIBLE * moduli)
            true_centre = np.where(np.isfinite(errors), true_centre, 0)
            symbol = (symbol.T + (true_centre - centre)).T
            check = (check.T + (true_centre - lower_centre)).T
        differences, sizes = (np.abs(own).reshape(len(own), -1).max(axis=1) for own in (symbol - check, symbol))
        errors = errors + differences * (_SLOW_CONVERGENCE if is_singular else 1)
        return symbol, errors, np.where(moduli > 0, np.maximum(sizes, _CANCELLED * moduli), 1)

    def _refusal(self, sample: int, is_singular: bool) -> InputError:
        values = ", ".join(f"{name} = {column[sample, 0]:g}" for name, column in self.columns.items())
        cause = (
            "has no integral around an offset at which it is infinite, or one that converges too slowly. "
            "Soften it there, or give its transform to fourier instead."
            if is_singular
            else "cannot be integrated accurately: it oscillates too often, or its edges or peaks are too sharp. "
            "Give its transform to fourier instead."
        )
        return InputError(f"the kernel {self.formula.text}{f' with {values}' * bool(values)} {cause}")

    def integrated(self) -> KernelTransform:
        if self.grid.lattice and np.isfinite(summed := self.summed()).all():
            return KernelTransform(summed, 0.0)
        even = [is_even(self.formula.tree, axis) for axis in AXES[: len(self.shape)]]
        places = [np.unique(own) for own in self.landmarks]
        if len(places) > GRADED_EVERYWHERE:
            self._require_no_peak_off_zero(places)
        panels = Panels.around(np.concatenate(places), self.reaches, even)
        for most in _MOST_PANELS:
            panels, values, is_singular = fitted(self._finite_on_mesh, panels, most)
            symbol, errors, sizes = self._checked(panels, values, is_singular)
            error = float(np.max(errors / sizes))
            if error <= _ACCURATE or len(panels.edges) <= most:
                break
            if len(values) > _OSCILLATING_TOGETHER:
                return _in_groups(self, len(values), _OSCILLATING_TOGETHER)
        if not error <= _REFUSED:
            raise self._refusal(int(np.argmax(errors / sizes)), is_singular or not np.isfinite(error))
        # For a kernel that the grid resolves, the plain sum is right to round-off, which the panels may not be.
        summed = self.summed()
        return KernelTransform(np.where((errors >= np.abs(summed - symbol).T).T, summed, symbol), error)


def _in_order_of_fft(rising: Array, points: int) -> Array:
    """From entries ``-n, ..., n`` along the last axis. If `points` is even, the middle takes the mean of both ends."""
    half = points // 2
    ordered = np.concatenate([rising[..., half:], rising[..., 1 - points % 2 : half]], axis=-1)
    if not points % 2:
        ordered[..., half] = (rising[..., 0] + rising[..., -1]) / 2
    return ordered


def _remembering(on_grid: _Kernel) -> KernelTransform:
    values = ((name, column.dtype, column.tobytes()) for name, column in on_grid.columns.items())
    key = (on_grid.formula.text, on_grid.grid, on_grid.shape, *values)
    if (found := _remembered.get(key)) is None:
        found = on_grid.integrated()
        if sum(own.symbol.size for own in list(_remembered.values())) > _REMEMBERED_ENTRIES:
            _remembered.clear()
        _remembered[key] = found
    return found


def _in_groups(on_grid: _Kernel, samples: int, together: int) -> KernelTransform:
    parts = [
        _remembering(replace(on_grid, columns={name: column[rows] for name, column in on_grid.columns.items()}))
        for rows in blocks(samples, together)
    ]
    return KernelTransform(np.concatenate([part.symbol for part in parts]), max(part.error for part in parts))


def _without_scale(formula: Formula, columns: Mapping[str, Array]) -> tuple[Formula, Array]:
    """The kernel without its constant factors, and their product. Its multiples then share one integration."""
    tree, scale, signs, kept = formula.tree, np.ones((1, 1)), "", []
    for sign, factor in zip("*" + tree.text, tree.arguments, strict=True) if is_product(tree) else ():
        if reads(factor) & set(AXES):
            signs += sign
            kept.append(factor)
        else:
            with np.errstate(all="ignore"):
                scale = (np.multiply if sign == "*" else np.divide)(scale, formula.with_tree(factor)(columns))
    if not signs.startswith("*") or not np.isfinite(scale).all():
        return formula, np.ones((1, 1))
    rest = replace(tree, text=signs[1:], arguments=tuple(kept)) if kept[1:] else kept[0]
    return _GatedFormula.written_by_sprom(text_of(rest)), scale


def kernel_transform(text: str, grid: Grid, shape: tuple[int, ...], known: Mapping[str, Array]) -> KernelTransform:
    """The transform over the offsets that `shape` cells span, for the modes of so many points.

    The `known` parameters may have axes of samples in front of the grid's, and then the symbol has those too.
    """
    formula = _GatedFormula.written_by_sprom(text)
    names = sorted(formula.names - set(AXES))
    parameters = np.broadcast_arrays(*(known[name] for name in names))
    samples = parameters[0].shape[: -len(shape)] if names else ()
    columns = {name: own.reshape(-1, 1) for name, own in zip(names, parameters, strict=True)}
    unscaled, scale = _without_scale(formula, columns)
    on_grid = _Kernel(unscaled, columns, grid, shape)
    is_shared = len(shape) == 1 and math.prod(samples) > 1 and len(on_grid.landmarks[0]) == 1
    symbol, error = _in_groups(on_grid, math.prod(samples), _TOGETHER if is_shared else 1)
    return KernelTransform((symbol.T * scale.ravel()).T.reshape(*samples, *shape), error)
