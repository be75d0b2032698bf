"""Linear operators on one field that a Fourier transform makes diagonal: derivatives, symbols and convolutions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy.fft

from sprom_cli.arrays import ROUND_OFF, Array
from sprom_cli.errors import InputError
from sprom_cli.formulas.features import AXES
from sprom_cli.formulas.formula import CONVOLVE, FOURIER, INTEGRAL, Formula, Node, reads, tree_of
from sprom_cli.formulas.limits import with_limits
from sprom_cli.formulas.non_local import WAVE_NUMBERS
from sprom_cli.formulas.trees import text_of
from sprom_cli.space.convolution import KernelTransform, kernel_transform
from sprom_cli.space.grid import DIRICHLET, PERIODIC, Grid, Setting


class Differences(NamedTuple):
    """How many differences of each kind are taken along each axis. On a spectral grid, they are one derivative."""

    forward: tuple[int, ...]
    backward: tuple[int, ...]
    central: tuple[int, ...]

    @property
    def orders(self) -> list[int]:
        return list(map(sum, zip(*self, strict=True)))

    @property
    def is_even(self) -> bool:
        """Whether it keeps the symmetry of a field about a wall."""
        return self.forward == self.backward and not any(count % 2 for count in self.central)


class NonLocal(NamedTuple):
    """``fourier`` or ``convolve`` with that `formula`, or ``integral``; or the `adjoint` of that."""

    function: str
    formula: str = "1"
    adjoint: bool = False


Factor = Differences | NonLocal
Factors = tuple[Factor, ...]
"""A product of operators. If there are several, each `is_multiplier`."""


def is_multiplier(factor: Factor, setting: Setting) -> bool:
    """Whether it multiplies the modes of the grid's own series. A convolution between walls does not."""
    if isinstance(factor, Differences) or factor.function == FOURIER:
        return True
    return setting.boundary == PERIODIC and not (setting.isolated and factor.function == CONVOLVE)


@cache
def names_read(factors: Factors) -> set[str]:
    return {name for factor in factors if isinstance(factor, NonLocal) for name in reads(tree_of(factor.formula))}


def _axes(grid: Grid) -> tuple[int, ...]:
    return tuple(range(-len(grid.shape), 0))


def series_shape(grid: Grid) -> tuple[int, ...]:
    return tuple(points * (2 - grid.periodic) for points in grid.shape)


def to_modes(grid: Grid, fields: Array) -> Array:
    """The transform of `fields`, whose last axes are the grid's. Between walls, their mirror images are included."""
    for axis in () if grid.periodic else _axes(grid):
        lines = np.moveaxis(fields, axis, -1)
        wall, inside = np.zeros_like(lines[..., :1]), lines[..., 1:]
        parts = (wall, inside, wall, -inside[..., ::-1]) if grid.boundary == DIRICHLET else (lines, lines[..., ::-1])
        fields = np.moveaxis(np.concatenate(parts, axis=-1), -1, axis)
    return np.asarray(scipy.fft.fftn(fields, axes=_axes(grid)))


def from_modes(grid: Grid, modes: Array) -> Array:
    return np.asarray(scipy.fft.ifftn(modes, axes=_axes(grid))[..., *map(slice, grid.shape)])


def _signed_indices(shape: tuple[int, ...], middle: int) -> list[Array]:
    """Open meshes of 0, 1, ..., -1. The middle of an even axis could have either sign, and has that of `middle`."""
    lines = [np.fft.fftfreq(points, 1 / points) for points in shape]
    signed = (np.where(2 * np.abs(line) == len(line), middle * np.abs(line), line) for line in lines)
    return list(np.meshgrid(*signed, indexing="ij", sparse=True))


def _mode_spacings(grid: Grid) -> list[float]:
    return [2 * np.pi / (points * spacing) for points, spacing in zip(series_shape(grid), grid.spacings, strict=True)]


def wave_number_meshes(grid: Grid, middle: int = -1) -> list[Array]:
    return [
        own * step for own, step in zip(_signed_indices(series_shape(grid), middle), _mode_spacings(grid), strict=True)
    ]


def _of_differences(grid: Grid, differences: Differences, middle: int) -> Array:
    symbol: Array = np.ones(())
    for k, h, forward, backward, central in zip(
        wave_number_meshes(grid, middle), grid.spacings, *differences, strict=True
    ):
        if grid.spectral:
            symbol = symbol * (1j * k) ** (forward + backward + central)
        else:
            one_sided = (2j * np.sin(k * h / 2) / h) ** (forward + backward) * np.exp(
                0.5j * k * h * (forward - backward)
            )
            symbol = symbol * one_sided * (1j * np.sin(k * h) / h) ** central
    return symbol


@dataclass(frozen=True)
class GridOperator:
    """The product of the `factors`. `known` are the parameters and data that they read, with the grid's axes last."""

    grid: Grid
    factors: Factors
    known: Mapping[str, Array]

    def raw_symbol(self, text: str, middle: int = -1) -> Array:
        """It is not finite where it has neither a value nor a limit."""
        places = wave_number_meshes(self.grid, middle)
        known = {name: self.known[name] for name in sorted(reads(tree_of(text))) if name in self.known}
        names = [*(f"unread {name}" if name in known else name for name in WAVE_NUMBERS[: len(places)]), *known]
        formula = Formula.written_by_sprom(text)
        found = with_limits(partial(formula.of, names), [*places, *known.values()], _mode_spacings(self.grid))
        return np.broadcast_to(found, np.broadcast_shapes(found.shape, *(own.shape for own in places)))

    def _of_fourier(self, text: str, middle: int) -> Array:
        symbol, numbers = self.raw_symbol(text, middle), np.broadcast_arrays(*wave_number_meshes(self.grid))
        if (lacking := ~np.isfinite(symbol) & np.all(numbers, axis=0)).any():
            mode = np.unravel_index(np.argmax(lacking), lacking.shape)[-len(numbers) :]
            where = ", ".join(f"{name} = {own[mode]:g}" for name, own in zip(WAVE_NUMBERS, numbers, strict=False))
            raise InputError(
                f"the symbol {text} is not finite at {where}. Look for a division by zero or a negative root."
            )
        return np.where(np.isfinite(symbol), symbol, 0)

    def _of_kernel(self, text: str) -> KernelTransform:
        return kernel_transform(text, self.grid, self._symbol_shape, self.known)

    @property
    def kernel_error(self) -> float:
        """The error that the quadrature leaves in the transform of its kernels, as a share of the largest value."""
        kernels = [own.formula for own in self.factors if isinstance(own, NonLocal) and own.function == CONVOLVE]
        return max((self._of_kernel(text).error for text in kernels), default=0.0)

    def _of_factor(self, factor: Factor) -> Array:
        """The highest mode takes the mean of its two signs, so that a real operator stays real."""
        if isinstance(factor, Differences):
            return (_of_differences(self.grid, factor, 1) + _of_differences(self.grid, factor, -1)) / 2
        if factor.function == INTEGRAL:
            symbol = scipy.fft.fftn(np.full(self._symbol_shape, math.prod(self.grid.spacings)))
        elif factor.function == CONVOLVE:
            symbol = self._of_kernel(factor.formula).symbol
        else:
            symbol = (self._of_fourier(factor.formula, 1) + self._of_fourier(factor.formula, -1)) / 2
        for axis in _axes(self.grid) if factor.function == FOURIER and not self.grid.periodic else ():
            if not np.allclose(symbol, np.roll(np.flip(symbol, axis), 1, axis), rtol=1e3 * ROUND_OFF, atol=0):
                raise InputError(
                    f"between walls, the symbol {factor.formula} must be even in each wave number. Use a periodic grid."
                )
        return symbol.conj() if factor.adjoint else symbol

    @property
    def _is_multiplier(self) -> bool:
        return all(is_multiplier(factor, self.grid.setting) for factor in self.factors)

    @property
    def _symbol_shape(self) -> tuple[int, ...]:
        return series_shape(self.grid) if self._is_multiplier else tuple(2 * points for points in self.grid.shape)

    @cached_property
    def symbol(self) -> Array:
        """What it multiplies each mode by. An isolated convolution has those of a grid that is twice as long."""
        return math.prod(map(self._of_factor, self.factors), start=np.ones(self._symbol_shape, dtype=complex))

    def __call__(self, fields: Array) -> Array:
        """The last axes of `fields` are the grid's."""
        if not self.factors:
            return fields
        if self._is_multiplier:
            return from_modes(self.grid, self.symbol * to_modes(self.grid, fields))
        axes = _axes(self.grid)
        return from_modes(self.grid, self.symbol * scipy.fft.fftn(fields, self.symbol.shape[-len(axes) :], axes))

    def keeping_real(self, fields: Array) -> Array:
        """Like a call, but the result is real if the `fields` and the operator are."""
        mirrored = np.roll(np.flip(self.symbol, _axes(self.grid)), 1, _axes(self.grid))
        is_real = np.abs(mirrored.conj() - self.symbol).max() <= ROUND_OFF * np.abs(self.symbol).max()
        return self(fields).real if is_real and not np.iscomplexobj(fields) else self(fields)


def operator_of(grid: Grid, call: Node, known: Mapping[str, Array]) -> GridOperator:
    """The operator of a `call` of ``fourier``, ``convolve`` or ``integral``."""
    factor = NonLocal(call.text, text_of(call.arguments[0])) if call.arguments[1:] else NonLocal(call.text)
    return GridOperator(grid, (factor,), {name: own for name, own in known.items() if name not in AXES})
