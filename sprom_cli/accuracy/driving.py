"""How finely steps must sample an energy that depends on time."""

import numpy as np

from sprom_cli.randomness import Stream
from sprom_cli.solvers.base import Problem

_TIMES, _TERMS = 4096, 64
_MISSED = 0.5
"""Of all that the energy does in time. Halving a step that sees the rest shows its error."""


def steps_to_notice_driving(problem: Problem, end: float) -> int:
    """Two solutions agree, and are both wrong, if a short pulse falls between the steps of both."""
    model, steps = problem.model, 1
    if model.clock is None:
        return steps
    times, rows = (np.arange(_TIMES) + 0.5) * end / _TIMES, Stream.DRIVEN_TERMS.rows(_TERMS, model.terms)
    for values in problem.values[:, None]:
        # Rough, so that it feels a term that acts where the start is zero.
        state = (np.abs(model.initial(values)).max() or 1.0) * np.exp(1j * np.arange(model.size)[None] ** 2)
        in_time = np.repeat(values, _TIMES, axis=0)
        in_time[:, model.clock] = times
        with np.errstate(all="ignore"):
            features = np.broadcast_to(own := model.features(state)[:, :, rows], (_TIMES, *own.shape[1:]))
            energies = np.nan_to_num(model.density(features, rows, in_time), posinf=0, neginf=0)
        whole = np.abs(energies - np.median(energies, axis=0)).sum()
        while steps < _TIMES:
            by_step = energies.reshape(steps, -1, len(rows))
            if np.abs(by_step - by_step[:, [by_step.shape[1] // 2]]).sum() <= _MISSED * whole:
                break
            steps *= 2
    return steps
