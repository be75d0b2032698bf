"""Estimates of errors: from some of the samples, and from two step sizes."""

from collections.abc import Sequence

import numpy as np

from sprom_cli.arrays import Array, squared_norms
from sprom_cli.models.balance import balanced, momentum_scale, squares_less_means, variations
from sprom_cli.models.field_sizes import sizes_by_sample
from sprom_cli.models.problem import Problem

STOPS = 8
"""Two solutions are compared at so many times, since the error need not be largest at the end."""
ASYMPTOTIC = 0.05
"""The order of a scheme is trusted for errors below 5%."""


def stops_in(steps: int) -> list[int]:
    """The steps after which two solutions are compared."""
    return [steps * stop // STOPS for stop in range(1, STOPS + 1)]


def standard_error(terms: Array, population: int) -> float:
    """The standard error of the mean of `terms`, which are drawn without replacement from `population` values."""
    if len(terms) >= population:
        return 0.0
    return float(np.std(terms, ddof=1) * np.sqrt(1 / len(terms) - 1 / population)) if len(terms) > 1 else np.nan


def strata_weights(fixed_rows: Array, population: int) -> Array:
    """How many samples each validation sample stands for: one if it is fixed, and else its share of the others."""
    return np.where(fixed_rows, 1.0, (population - fixed_rows.sum()) / max(1, (~fixed_rows).sum()))


def total_and_spread(terms: Array, population: int, fixed_rows: Array) -> tuple[float, float]:
    """The estimated sum over all samples, and its standard error."""
    others = population - int(fixed_rows.sum())
    return float(terms @ strata_weights(fixed_rows, population)), others * standard_error(terms[~fixed_rows], others)


def error_and_spread(
    errors: Array, norms: Array, population: int, fixed_rows: Array | None = None
) -> tuple[float, float]:
    """E from the squared errors and norms of the validation samples, and its standard error as a ratio estimate."""
    fixed_rows = np.zeros(len(errors), dtype=bool) if fixed_rows is None else fixed_rows
    scale = total_and_spread(norms, population, fixed_rows)[0] or population
    square = total_and_spread(errors, population, fixed_rows)[0] / scale
    spread = total_and_spread(errors - square * norms, population, fixed_rows)[1] / scale
    return float(np.sqrt(square)), float(spread / (2 * np.sqrt(square))) if square else 0.0


def relative_distance(states: Array, reference: Array, least: float = 0.0) -> float:
    """A row of the `reference` counts as at `least` so large, in the mean."""
    norm = max(squared_norms(reference).sum(), len(reference) * least**2)
    return float(np.sqrt(squared_norms(states - reference).sum() / (norm or 1.0)))


def error_of_finer(coarse: Array, fine: Array, order: int, least: float = 0.0) -> float:
    """The relative error of `fine`, which took half the step of `coarse`, by Richardson's estimate."""
    return relative_distance(coarse, fine, least) / (2**order - 1)


def extrapolated(coarse: Array, fine: Array, order: int) -> Array:
    """Richardson's extrapolation from two solutions, of which `fine` took half the step."""
    return fine + (fine - coarse) * (1 / (2**order - 1))


def _shares(errors: Array, sizes: Array, may_decay: bool) -> Array:
    """From norms ``(times, samples, fields)``, the largest error of any field against the size that it counts by."""
    return np.asarray((errors / np.where(errors > 0, sizes_by_sample(sizes, may_decay), 1)).max(axis=2))


def distances_by_sample(coarse: Sequence[Array], fine: Sequence[Array], problem: Problem) -> Array:
    """``(times, samples)``: the largest relative distance of any field, with its spatial mean or without.

    It is infinite where a state is not finite.
    """
    fields, finite = problem.model.fields, np.isfinite(sum(states.sum(axis=1) for states in (*coarse, *fine)))
    distances = np.full((len(fine), len(finite)), np.inf)
    if finite.any():
        scale = momentum_scale(Problem(problem.model, problem.values[finite]), [states[finite] for states in fine])

        def norms(pair: tuple[Array, Array]) -> list[Array]:
            one, other = (balanced(states[finite], scale).reshape(fields * finite.sum(), -1) for states in pair)
            squares = squared_norms(one - other), squared_norms(other), squares_less_means(one - other, 1)
            return [*np.sqrt(squares), variations(other, 1)]

        found = np.reshape(list(map(norms, zip(coarse, fine, strict=True))), (len(fine), 4, -1, fields))
        shares = (_shares(found[:, first], found[:, first + 1], problem.model.may_decay) for first in (0, 2))
        distances[:, finite] = np.maximum(*shares)
    return np.where(np.isnan(distances), np.inf, distances)
