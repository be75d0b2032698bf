"""What the code generators make of an energy. It is kept on disk, so that sympy runs once for each."""

import importlib
import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.formulas.features import Feature
from sprom_cli.formulas.formula import Formula
from sprom_cli.formulas.limits import with_limits
from sprom_cli.kernels.point_instructions import PointFunction
from sprom_cli.runtime.cache import PACKAGE, digest_of_files, generated_module
from sprom_cli.runtime.compiler import Kernel, counted_as_compiling
from sprom_cli.space.grid import Grid, Placement, Setting

Entry = Array | float
"""A formula's value, which is a number if it does not depend on the arrays that it was given."""
Table = Callable[..., list[Entry]]
QuadraticEntry = tuple[int, Placement, Feature, Feature, Callable[..., Entry], bool]
"""An entry of K: the number of its factor, its placement, its two features, its profile, and if it is timed."""


def stacked(entries: Sequence[Entry], shape: tuple[int, ...]) -> Array:
    """Stack numbers and arrays that broadcast to `shape`."""
    out = np.empty((len(entries), *shape))
    for row, entry in zip(out, entries, strict=True):
        row[...] = entry
    return out


def tabulated(table: Table, arguments: Sequence[Array], grid: Grid, shape: tuple[int, ...]) -> Array:
    """Like `stacked`, for a `table` whose first arguments are coordinates. Where it has no value, it takes limits."""
    with np.errstate(all="ignore"):
        out = stacked(table(*arguments), shape)
    for row in np.flatnonzero(~np.isfinite(out.reshape(len(out), math.prod(shape)).sum(axis=1))):
        out[row] = with_limits(lambda *own, row=row: table(*own)[row], arguments, grid.spacings)
    return out


class EnergySplit(NamedTuple):
    """One way to write the energy as a quadratic part and local terms h.

    `tables` tabulates the subexpressions of the coordinates and of the weights of the `placements`, and `factors`
    takes the parameters. `density` and `local_hessians` take the features, the tables and the parameters.
    """

    features: list[Feature]
    live: list[int]
    pointwise: bool
    components: str
    couples: bool
    rotates_phases: bool
    placements: list[Placement]
    parametric: bool
    tables: Table
    factors: Table
    quadratic_entries: list[QuadraticEntry]
    density: Callable[..., Entry]
    local_hessians: Table
    local_gradients: Kernel[[Array, Array, Array, Indices], None]
    pointwise_gradient: Kernel[[Array, Array, Array, Indices], None]
    rider_gradients: tuple[Kernel[..., None], Kernel[..., None]]
    """In double and in single precision."""


class Generated(NamedTuple):
    """Splits of one energy. `whole` has every quadratic summand in K, and `stiff` only those with derivatives.

    In both, summands that depend on time are local. If some of those have derivatives, `timed` has them in K too.
    """

    whole: EnergySplit
    stiff: EnergySplit
    timed: EnergySplit | None
    looks_past_walls: bool
    operations: int


class Marching(NamedTuple):
    """The fused midpoint rule."""

    halo: int
    tables: Table
    march: Kernel[[Array, Array, tuple[Array, ...], Array, Array, Array, float, int, float], int]


class TileGradient(NamedTuple):
    """The fused gradient. Its kernels read the weights of the `placements`, and then the tabulated `coefficients`."""

    by_q: Kernel[..., None]
    by_p: Kernel[..., None]
    features: list[Feature]
    placements: list[Placement]
    coefficients: Table


class SingleTileGradient(TileGradient):
    """The same in single precision."""


class PointFormulas(NamedTuple):
    """Each of the `functions` comes with its features, and with the features that its results belong to.

    Their profiles are the weights of the `placements`, and then the `profiles`, which take the same arguments as the
    coefficients of a `TileGradient`. The `coefficients` take the parameters.
    """

    functions: list[tuple[PointFunction, list[Feature], list[Feature]]]
    placements: list[Placement]
    profiles: Table
    coefficients: Table


class LocalFlow(NamedTuple):
    formulas: PointFormulas


class SpectralRates(NamedTuple):
    formulas: PointFormulas


class Equations(NamedTuple):
    lines: list[str]


Parts = TypeVar("Parts", Generated, Marching, TileGradient, LocalFlow, SpectralRates, Equations)
_GENERATORS: dict[type, str] = {
    Generated: "terms.source",
    Marching: "fused_midpoint.source",
    TileGradient: "explicit.source",
    SingleTileGradient: "explicit.single_source",
    LocalFlow: "pointwise.local_flow_source",
    SpectralRates: "pointwise.spectral_rates_source",
    Equations: "motion.source",
}


@cache
def _digest() -> str:
    """A digest of all the code that decides what is generated."""
    sources = [*PACKAGE.glob("codegen/*.py"), *PACKAGE.glob("formulas/*.py")]
    return digest_of_files(
        sorted(
            [
                *sources,
                *(PACKAGE / name for name in ("arrays.py", "space/grid.py", "space/multipliers.py", "runtime/work.py")),
            ]
        )
    )


def generated_parts(
    generator: str, model: object, key: object, parameters: Sequence[str], setting: Setting
) -> tuple[Any, ...]:
    """What the function `generator` of this package makes of the `model`, for which the `key` stands."""

    def source() -> str:  # imported only now, since sympy takes long to load
        module, function = generator.split(".")
        return str(getattr(importlib.import_module(f"{__package__}.{module}"), function)(model, parameters, setting))

    with counted_as_compiling():
        return tuple(generated_module(repr((_digest(), generator, key, tuple(parameters), setting)), source).PARTS)


def generate(kind: type[Parts], energy: Formula, parameters: Sequence[str], setting: Setting) -> Parts:
    return kind(*generated_parts(_GENERATORS[kind], energy, energy.text, parameters, setting))
