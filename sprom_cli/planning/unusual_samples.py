"""The samples in which a coefficient of the formulas is most extreme.

A resonance in the middle of a parameter's range is at no corner of the table, and random samples miss it. But it is
a part of the formula, and each part that depends on the parameters alone can be evaluated for the whole table.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from sprom_cli.arrays import Array, Indices, squared_norms
from sprom_cli.models.formula import Formula
from sprom_cli.models.subformulas import largest_parts

_MOST = 8
"""Each costs two full solves in every attempt."""


def _coefficients(formulas: Sequence[Formula], columns: Mapping[str, Array]) -> Iterator[Array]:
    for formula in formulas:
        for part in largest_parts(formula.tree, columns):
            for node in part.walk():
                if node.arguments and (values := formula.value_of(node, columns)).ndim:
                    yield from (values.real, values.imag) if np.iscomplexobj(values) else (values,)


def _distances_from_mean(data: Array) -> Array:
    """Of each sample's own array."""
    rows = data.reshape(len(data), -1)
    return squared_norms(rows - rows.mean(axis=0))


def unusual_samples(
    formulas: Sequence[Formula], columns: Mapping[str, Array], own_data: Sequence[tuple[Array, Indices]], known: Indices
) -> Indices:
    """Rows of the table `columns`, apart from the `known` ones. Each of `own_data` comes with its row for each sample.

    If there are many, those are kept that lie the most standard deviations from their coefficient's mean.
    """
    deviations: dict[int, float] = {}
    with np.errstate(all="ignore"):
        distances = [_distances_from_mean(data)[rows] for data, rows in own_data]
        for values in (*_coefficients(formulas, columns), *distances):
            finite = np.isfinite(values)  # an inner part may overflow where the whole does not
            if not finite.any():
                continue
            values = np.where(finite, values, values[finite][0]) / (np.abs(values[finite]).max() or 1.0)
            for row, sign in ((int(values.argmin()), -1), (int(values.argmax()), 1)):
                if (sign * values[known] < sign * values[row]).all():
                    deviation = abs(values[row] - values.mean()) / values.std()
                    deviations[row] = max(deviations.get(row, 0.0), deviation)
    return np.sort(np.array(sorted(deviations, key=lambda row: -deviations[row])[:_MOST], dtype=np.intp))
