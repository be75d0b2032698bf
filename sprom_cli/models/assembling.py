"""The operators of an energy's quadratic entries, on a grid."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from sprom_cli.arrays import Array
from sprom_cli.codegen.generated import EnergySplit, QuadraticEntry
from sprom_cli.formulas.features import Feature
from sprom_cli.formulas.limits import with_limits
from sprom_cli.space.grid import Grid, Sites
from sprom_cli.space.operators import Operator, PerField, SparseOperator
from sprom_cli.space.spectral import Product, SpectralOperator, whole_domain

Arguments = Callable[[Sites], list[Array]]
"""Gives the coordinates and the shared data at those sites."""


def _by_differences(grid: Grid, entries: Sequence[QuadraticEntry], arguments: Arguments) -> Operator:
    matrix = sparse.csr_array((2 * grid.size, 2 * grid.size))
    for _, placement, left, right, profile, _ in entries:
        sites = grid.sites([placement])
        scale = sparse.diags_array(
            np.ravel(grid.weights(placement, sites) * with_limits(profile, arguments(sites), grid.spacings))
        )
        matrix = matrix + sparse.csr_array(grid.operator(left, sites).T @ scale @ grid.operator(right, sites))
    return SparseOperator(matrix)


def _by_series(grid: Grid, entries: Sequence[QuadraticEntry], arguments: Arguments) -> Operator:
    everywhere = arguments(whole_domain(grid)[0])
    products = []
    for _, _, left, right, profile, timed in entries:
        tabulated = np.array(with_limits(profile, everywhere, grid.spacings), float, ndmin=len(grid.shape))
        products.append(Product(left, right, tabulated, apart=timed))
    return SpectralOperator(grid, products)


def quadratic_operators(grid: Grid, form: EnergySplit, fields: int, arguments: Arguments) -> list[Operator]:
    """One operator for each factor by which parameters multiply K."""
    groups: dict[int, list[list[QuadraticEntry]]] = defaultdict(lambda: [[] for _ in range(fields)])
    for entry in form.quadratic_entries:
        groups[entry[0]][entry[2].field].append(entry)
    assembled = _by_series if grid.spectral else _by_differences
    with np.errstate(all="ignore"):
        by_field = [[assembled(grid, entries, arguments) for entries in group] for group in groups.values()]
    return [own[0] if fields == 1 else PerField(own) for own in by_field]


def feature_matrix(grid: Grid, feature: Feature, sites: Sites, fields: int) -> sparse.csr_array:
    """The matrix that takes the whole state to one feature, by finite differences."""
    own = grid.operator(feature, sites)
    if fields == 1:
        return own
    return sparse.csr_array(sparse.kron(np.eye(1, fields, feature.field), own, format="csr"))
