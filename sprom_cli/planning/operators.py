"""The non-local operators in a model's formulas: the tables that they read, and what the user should know of them."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.errors import InputError
from sprom_cli.formulas.formula import CONVOLVE, FOURIER, MAX_LENGTH, Node, plain_text, reads, tree_of
from sprom_cli.formulas.non_local import WAVE_NUMBERS, first_arguments, is_non_local, outside_symbols
from sprom_cli.formulas.trees import text_of
from sprom_cli.space.grid import Grid
from sprom_cli.space.multipliers import operator_of

_NOTED_KERNEL_ERROR = 1e-6
"""A kernel's error gets a note from here on, where it could be above a usual tolerance after a long run."""


def names_in_symbols(texts: Iterable[str]) -> set[str]:
    found: set[str] = set()
    for text in texts:
        with suppress(InputError):  # which is reported when the formula is parsed
            found = found.union(*map(reads, first_arguments(tree_of(plain_text(text[:MAX_LENGTH])), FOURIER)))
    return found


def require_data_in_place(tree: Node, data: Collection[str], tables: Collection[str], grid: Grid) -> None:
    """The `tables` are those of the `data` that were read as functions of the wave numbers."""
    in_symbols, in_kernels = (
        set().union(*map(reads, first_arguments(tree, function))) for function in (FOURIER, CONVOLVE)
    )
    elsewhere = {node.text for node in outside_symbols(tree) if node.kind == "name"}
    if both := sorted((elsewhere & set(tables)) | (in_symbols & set(data) - set(tables))):
        raise InputError(
            f"{both[0]} is used as a function of both the place and the wave number. Give each a name in model.data."
        )
    if found := sorted(in_kernels & set(data)):
        raise InputError(
            f"the kernel of convolve cannot read the data {found[0]}. Give its transform to fourier instead."
        )
    if in_symbols & set(tables) and not grid.periodic:
        raise InputError("a symbol from a table needs a periodic grid. Change grid.boundary, or write it as a formula.")


def _extreme_samples(table: Mapping[str, Array], names: set[str]) -> list[dict[str, Array]]:
    """The samples in which one of those parameters is least or greatest."""
    columns = {name: column for name, column in table.items() if name in names}
    rows = {int(row) for column in columns.values() for row in (column.argmin(), column.argmax())}
    return [{name: column[row] for name, column in columns.items()} for row in sorted(rows)]


def operator_notes(
    tree: Node, grid: Grid, known: Mapping[str, Array], table: Mapping[str, Array] | None = None
) -> Iterator[str]:
    """Raises InputError if an operator has no value for the `known` parameters and data.

    Kernels are also integrated for the extreme samples of the `table`, which has a column for each parameter.
    """
    for call in filter(is_non_local, tree.walk()):
        operator, first = operator_of(grid, call, known), call.arguments[0]
        _ = operator.symbol
        samples = [{}, *_extreme_samples(table or {}, reads(first))]
        error = max(operator_of(grid, call, {**known, **sample}).kernel_error for sample in samples)
        if error > _NOTED_KERNEL_ERROR:
            yield (
                f"the kernel {text_of(first)} can be integrated only to about {error:.0e} of its "
                "transform's size, which neither the tolerance nor grid_error covers. If that is too much, make "
                "it smoother, or give its transform to fourier"
            )
        if call.text != FOURIER:
            continue
        for name in sorted(reads(first) & set(known) & set(WAVE_NUMBERS)):
            yield f"{name} is a name of this config, so in fourier it is no wave number. If you mean one, rename it"
        if not np.isfinite(operator.raw_symbol(text_of(first))).all():
            yield (
                f"the symbol {text_of(first)} has no limit where a wave number is zero, so those modes become zero. "
                "For a Poisson equation, that removes the mean of the source; convolve with grid.isolated keeps it"
            )
