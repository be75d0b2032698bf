"""A rider's first coefficients, from its initial state at a few points."""

import numpy as np

from sprom_cli.arrays import Array, squared_norms
from sprom_cli.kernels.products import combine, project
from sprom_cli.models.model import Model
from sprom_cli.models.problem import initial_states
from sprom_cli.randomness import Stream
from sprom_cli.solvers.guided.track import InitialProjection


def components(states: Array, apart: bool) -> list[Array]:
    return [states.real, states.imag] if apart else [states]


def first_coefficients(
    model: Model, start: InitialProjection, values: Array, checks: int, key: int = 0
) -> tuple[Array, Array]:
    """The coefficients, and the share of each initial state that they miss, estimated at `checks` random points."""
    if 2 * checks >= model.size:
        states = initial_states(model, values)
        coefficients = project(states, start.basis)
        checked, errors = np.arange(model.size), states - combine(coefficients, start.basis)
    else:
        checked = Stream.START_CHECK.generator(key).integers(model.size, size=checks)
        states = initial_states(model, values, np.concatenate([start.points, checked]))
        coefficients = states[:, : len(start.points)] @ start.matrix
        errors = states[:, len(start.points) :] - coefficients @ start.basis[:, checked]
    if len(start.by_field) > 1:
        errors *= start.by_field[checked * model.fields // model.size]
    misses, apart = np.zeros(len(values)), len(start.sizes) == 2
    for error, own, usual in zip(components(errors, apart), components(coefficients, apart), start.sizes, strict=True):
        missed = np.sqrt(squared_norms(error) * model.size / max(1, errors.shape[1]))
        misses = np.maximum(
            misses, missed / np.maximum(usual or np.sqrt(squared_norms(own)) + missed, np.finfo(float).tiny)
        )
    return coefficients, misses


def scattered(count: int, together: int) -> list[slice]:
    """Groups of rows that are far apart in the table, so that neighbours are checked at different points."""
    groups = -(-count // together)
    return [slice(first, count, groups) for first in range(groups)]
