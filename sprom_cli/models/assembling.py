"""The operators of an energy's quadratic entries, on a grid."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from sprom_cli.arrays import Array
from sprom_cli.models.generated import Form, QuadraticEntry
from sprom_cli.models.grid import Feature, Grid, Terms, field_of
from sprom_cli.models.limits import with_limits
from sprom_cli.models.operators import Operator, PerField, SparseOperator
from sprom_cli.models.spectral import Product, SpectralOperator, whole_domain

Arguments = Callable[[Terms], list[Array]]
"""The coordinates and the shared data, at those terms."""


def _by_differences(grid: Grid, entries: Sequence[QuadraticEntry], arguments: Arguments) -> Operator:
    matrix = sparse.csr_array((2 * grid.size, 2 * grid.size))
    for _, placement, left, right, profile in entries:
        terms = grid.terms([placement])
        scale = sparse.diags_array(
            np.ravel(grid.weights(placement, terms) * with_limits(profile, arguments(terms), grid.spacings))
        )
        matrix = matrix + sparse.csr_array(grid.operator(left, terms).T @ scale @ grid.operator(right, terms))
    return SparseOperator(matrix)


def _by_series(grid: Grid, entries: Sequence[QuadraticEntry], arguments: Arguments) -> Operator:
    everywhere = arguments(whole_domain(grid)[0])
    products = [
        Product(left, right, np.array(with_limits(profile, everywhere, grid.spacings), float, ndmin=len(grid.shape)))
        for _, _, left, right, profile in entries
    ]
    return SpectralOperator(grid, products)


def quadratic_operators(grid: Grid, form: Form, fields: int, arguments: Arguments) -> list[Operator]:
    """One for each of the form's factors."""
    groups: dict[int, list[list[QuadraticEntry]]] = defaultdict(lambda: [[] for _ in range(fields)])
    for entry in form.quadratic_entries:
        groups[entry[0]][field_of(entry[2])].append(entry)
    assembled = _by_series if grid.spectral else _by_differences
    with np.errstate(all="ignore"):
        by_field = [[assembled(grid, entries, arguments) for entries in group] for group in groups.values()]
    return [own[0] if fields == 1 else PerField(own) for own in by_field]


def feature_matrix(grid: Grid, feature: Feature, terms: Terms, fields: int) -> sparse.csr_array:
    """By differences, from the whole state."""
    own = grid.operator(feature, terms)
    if fields == 1:
        return own
    return sparse.csr_array(sparse.kron(np.eye(1, fields, field_of(feature)), own, format="csr"))
