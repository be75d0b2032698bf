"""The coefficients of the formulas over the whole table, and the samples in which they are unusual.

A resonance in the middle of a parameter's range is at no corner of the table, and random samples miss it. But it is
a part of the formula, and each part that depends on the parameters alone can be evaluated for every sample.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from sprom_cli.arrays import ROUND_OFF, Array, Indices, squared_norms
from sprom_cli.formulas.formula import Formula
from sprom_cli.formulas.subformulas import largest_parts

_MOST = 8
"""The most unusual samples that are kept. Each costs two full solves in every attempt."""
_COMMON, _NOVEL = 0.8, 3.0
"""A value is novel if it is three times further from the median than 80% of the samples are."""
_NEAR = 0.1
"""Random validation samples see any peak that holds more than this share of the table."""
_MARGIN = 0.5
"""A new value may exceed a coefficient's range by this share of it, since random samples do not quite fill it."""


def normalised(values: Array) -> Iterator[Array]:
    """Yields the real and the imaginary part, each made finite and scaled to at most one, unless it is constant."""
    for part in (values.real, values.imag) if np.iscomplexobj(values) else (values,):
        finite = np.isfinite(part)  # an inner part of a formula may overflow where the whole does not
        if finite.any() and np.ptp(part[finite]):
            yield np.where(finite, part, part[finite][0]) / np.abs(part[finite]).max()


def coefficients_of(formulas: Sequence[Formula], columns: Mapping[str, Array]) -> Iterator[Array]:
    """Yields the value of each operation on the parameters alone, since a sum could hide a small term."""
    for formula in formulas:
        for node in (node for part in largest_parts(formula.tree, columns) for node in part.walk()):
            if node.arguments:
                with np.errstate(all="ignore"):
                    found = list(normalised(np.atleast_1d(formula.value_of(node, columns))))
                yield from found


def distances_from_mean(data: Array) -> Array:
    """The distance of each sample's own array from the mean of all."""
    flat = data.reshape(len(data), -1)
    return np.sqrt(squared_norms(flat - flat.mean(axis=0)))


def _peaks(values: Array, known: Indices) -> Iterator[int]:
    """The rows of its least and its largest value, if those are beyond its values in the `known` rows."""
    for row, sign in ((int(values.argmin()), -1), (int(values.argmax()), 1)):
        if (sign * values[known] < sign * values[row]).all():
            yield row


def unusual_samples(coefficients: Iterable[Array], known: Indices) -> Indices:
    """The rows in which a coefficient is more extreme than in any of the `known` rows.

    If there are many, those are kept that lie the most standard deviations from their coefficient's mean.
    """
    deviations: dict[int, float] = {}
    for values in coefficients:
        for row in _peaks(values, known):
            deviations[row] = max(deviations.get(row, 0.0), abs(values[row] - values.mean()) / values.std())
    return np.sort(np.array(sorted(deviations, key=lambda row: -deviations[row])[:_MOST], dtype=np.intp))


def novelty(coefficients: Iterable[Array], known: Indices, count: int) -> Array:
    """For each of the `count` samples: the most standard deviations by which a coefficient is novel, or zero.

    The samples near a peak count too. In ``exp(-(a - 1)^2 - x^2)`` the resonance itself is no coefficient, and only
    the square in it shows where it lies.
    """
    found = np.zeros(count)
    for values in coefficients:
        distances = np.abs(values - np.median(values))
        novel = distances > _NOVEL * np.quantile(distances, _COMMON)
        np.maximum(found, novel * distances / values.std(), out=found)
        for row in _peaks(values, known):
            near = np.argsort(np.abs(values - values[row]), kind="stable")[: math.ceil(_NEAR * count)]
            found[near] = np.maximum(found[near], _NOVEL / np.sqrt(np.arange(1, len(near) + 1)))
    return found


def beyond_known(coefficients: Iterable[Array], known: int, count: int) -> Array:
    """For each of `count` rows that follow so many `known` ones: whether a coefficient is far outside their range."""
    found = np.zeros(count, dtype=bool)
    for values in coefficients:
        low, high = values[:known].min(), values[:known].max()
        found |= np.abs(values[known:] - (low + high) / 2) > (0.5 + _MARGIN) * (high - low) + ROUND_OFF
    return found
