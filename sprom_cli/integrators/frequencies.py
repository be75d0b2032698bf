"""The fastest frequency of the linearised equations, which limits an explicit step."""

import math

import numpy as np

from sprom_cli.arrays import Array, squared_norms
from sprom_cli.models.problem import Problem
from sprom_cli.randomness import Stream
from sprom_cli.runtime.threads import BLOCK_ENTRIES, each_block

_POWER_STEPS, _POWER_MARGIN = 8, 1.1
"""Each step applies the equations twice. A continuous spectrum's edge is then underrated by a few percent."""
_ROUND_OFF = 1e-12
"""A q or p below this share of the state may be round-off, which has every frequency."""


def fastest_frequency(problem: Problem, states: Array, with_quadratic: bool = True) -> float:
    """The fastest frequency of the equations linearised at `states`, by the power method, in any units of q and p."""
    only = None if with_quadratic else problem.model.local
    noise = Stream.POWER_METHOD.generator().standard_normal(problem.model.size)

    def of_block(block: slice) -> Array:
        linearised = problem.model.linearised_rate(states[block], problem.values[block], only)
        # Only q is followed, since its growth over two applications of the equations has no units.
        directions = np.tile(noise + 0j, (len(states[block]), 1))
        for _ in range(_POWER_STEPS):
            directions = linearised(linearised(directions))
            growth = np.sqrt(squared_norms(directions.real))
            directions *= 1 / np.where(growth > 0, growth, 1.0)[:, None]
        return growth

    growths = np.concatenate(each_block(of_block, len(states), 1 + BLOCK_ENTRIES // problem.model.size))
    # This is only a first guess of the step, so a sample that overflows here is left to the steps themselves.
    return _POWER_MARGIN * float(np.sqrt(np.nan_to_num(growths, posinf=0).max()))


def steps_that_keep_the_start(problem: Problem, end: float) -> int:
    """So many Runge-Kutta steps leave over a third of each start, at its typical frequency.

    Each step takes ``(omega dt)^6 / 144`` of an oscillation. Two solutions that have both lost all of it would agree.
    """
    states = problem.model.initial(problem.values)
    linearised = problem.model.linearised_rate(states, problem.values)
    squared_frequency = 0.0
    # Each part is followed by itself, since its growth over two applications of the equations has no units.
    for unit, part in ((1, np.real), (1j, np.imag)):
        with np.errstate(all="ignore"):
            twice = linearised(linearised(unit * part(states) + 0j))
            growths = np.linalg.norm(part(twice), axis=1) / np.linalg.norm(part(states), axis=1)
        has_part = np.abs(part(states)).max(axis=1) > _ROUND_OFF * np.abs(states).max(axis=1)
        squared_frequency = max(squared_frequency, growths[has_part & np.isfinite(growths)].max(initial=0))
    turn = end * math.sqrt(squared_frequency)
    return math.ceil(turn * (turn / 144) ** 0.2)


def highest_frequency(problem: Problem, states: Array, with_quadratic: bool) -> float:
    """A bound on the frequencies at `states`: Gershgorin's if the Hessian is sparse, and else the power method's."""
    if not problem.model.is_sparse:
        return fastest_frequency(problem, states, with_quadratic)
    pairs = zip(states, problem.values, strict=True)
    return max(float(abs(problem.model.sparse_hessian(*pair, with_quadratic)).sum(axis=1).max()) for pair in pairs)
