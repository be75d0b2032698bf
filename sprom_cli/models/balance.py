"""Norms in which q and p count alike, whatever their units, and a constant background does not count."""

from collections.abc import Sequence

import numpy as np

from sprom_cli.arrays import Array, squared_norms
from sprom_cli.models.problem import Problem

NEGLIGIBLE = 1e-6
"""A state that differs from its spatial mean by less than this share counts as constant."""
_AT_REST = 10.0
"""A component ten times smaller than in an oscillation is nearly at rest, so its own size is no measure of error."""


def momentum_scale(problem: Problem, states: Sequence[Array]) -> float:
    """The ratio of the sizes of p and q, over `states` at several times, or 1 if the equations treat them alike."""
    quadratic = problem.model.stiff_form.quadratic
    if (quadratic.operators and quadratic.complex_linear) or problem.model.has_no_momenta:
        return 1.0
    q, p = (np.linalg.norm([np.linalg.norm(part(state)) for state in states]) for part in (np.real, np.imag))
    if not 0 < q + p < np.inf:
        return 1.0
    # An oscillation of this shape has ``p / q = sqrt(H_qq / H_pp)``.
    shape, linearised = (
        states[-1].real if q else states[-1].imag,
        problem.model.linearised_rate(states[-1], problem.values),
    )
    stiffness, lightness = np.linalg.norm(linearised(shape + 0j).imag), np.linalg.norm(linearised(1j * shape).real)
    if not 0 < stiffness < np.inf or not 0 < lightness < np.inf:
        return float(p / q) if p and q else 1.0
    oscillating = np.sqrt(stiffness / lightness)
    return float(np.clip(p / q if q else np.inf, oscillating / _AT_REST, oscillating * _AT_REST))


def balanced(states: Array, scale: float) -> Array:
    return states if scale == 1 else states.real + 1j / scale * states.imag


def squares_less_means(states: Array, fields: int) -> Array:
    """The squared norm of each state, less the spatial mean of each of its `fields`."""
    by_field = states.reshape(len(states), fields, -1)
    return squared_norms((by_field - by_field.mean(axis=2, keepdims=True)).reshape(len(states), -1))


def variations(states: Array, fields: int) -> Array:
    """The norm against which each state's error counts: that without its mean, unless nothing else is left."""
    whole, centred = np.sqrt(squared_norms(states)), np.sqrt(squares_less_means(states, fields))
    return np.where(centred > NEGLIGIBLE * whole, centred, whole)
