"""What codegen.py makes of an energy. It is kept on disk, so that sympy runs once for each."""

from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

from sprom_cli.arrays import Array, Indices
from sprom_cli.kernels.cache import digest_of_files, generated_module
from sprom_cli.kernels.compiler import Kernel
from sprom_cli.models.formula import Formula
from sprom_cli.models.grid import Feature, Grid

Entry = Array | float
"""A formula's value, which is a number if it does not depend on the arrays that it was given."""
Table = Callable[..., list[Entry]]

_GENERATORS = ("codegen.py", "symbolic.py", "energy.py", "formula.py", "generated.py", "grid.py")


class Form(NamedTuple):
    """One way to write the energy as a quadratic part and local terms h.

    `fields` tabulates the subexpressions of the coordinates, and `factors` takes the parameters.
    `density` and `curvatures` take the features, the fields and the parameters.
    """

    features: list[Feature]
    pointwise: bool
    parametric: bool
    fields: Table
    factors: Table
    quadratic_entries: Callable[..., list[tuple[int, Feature, Feature, Entry]]]
    density: Callable[..., Entry]
    curvatures: Table
    slopes: Kernel[[Array, Array, Array, Indices], None]
    pointwise_gradient: Kernel[[Array, Array, Array, Indices], None]


class Generated(NamedTuple):
    """`whole` has every quadratic term in K, and `stiff` those with differences. The rest serves `march`."""

    whole: Form
    stiff: Form
    halo: int
    fields: Table
    march: Kernel[[Array, Array, tuple[Array, ...], Array, Array, Array, float, int, float], int]


@cache
def _generator_digest() -> str:
    return digest_of_files(Path(__file__).with_name(name) for name in _GENERATORS)


def generate(energy: Formula, parameters: Sequence[str], grid: Grid) -> Generated:
    def source() -> str:
        from sprom_cli.models.codegen import kernel_source  # sympy takes long to import

        return kernel_source(energy, parameters, len(grid.shape), grid.periodic)

    key = repr((_generator_digest(), energy.text, tuple(parameters), len(grid.shape), grid.periodic))
    return Generated(*generated_module(key, source).PARTS)
