"""Errors from a sample of the parameters, and from two step sizes."""

import numpy as np

from sprom_cli.arrays import Array, squared_norms


def standard_error(terms: Array, population: int) -> float:
    """Of the mean of `terms`, drawn without replacement from `population` values."""
    if len(terms) >= population:
        return 0.0
    return float(np.std(terms, ddof=1) * np.sqrt(1 / len(terms) - 1 / population)) if len(terms) > 1 else np.nan


def error_and_spread(errors: Array, norms: Array, population: int) -> tuple[float, float]:
    """E from squared errors and norms by parameter, and its standard error as a ratio estimate."""
    scale = norms.mean() or 1.0
    square = errors.mean() / scale
    spread = standard_error(errors - square * norms, population) / scale
    return float(np.sqrt(square)), float(spread / (2 * np.sqrt(square))) if square else 0.0


def relative_distance(states: Array, reference: Array) -> float:
    norm = squared_norms(reference).sum()
    return float(np.sqrt(squared_norms(states - reference).sum() / (norm or 1.0)))


def error_of_finer(coarse: Array, fine: Array, order: int) -> float:
    """The relative error of `fine`, which took half the step of `coarse`, by Richardson's estimate."""
    return relative_distance(coarse, fine) / (2**order - 1)
