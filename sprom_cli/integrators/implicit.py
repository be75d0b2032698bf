"""The equations of implicit steps: how they are solved, and the fixed-point iteration."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array, Indices, squared_norms
from sprom_cli.errors import StepError
from sprom_cli.kernels.marching import DIVERGED, MAX_SWEEPS
from sprom_cli.models.problem import MAY_BLOW_UP, SHORTER_STEP

MAX_NEWTON_STEPS = 30
"""Newton's method converges in a handful of steps if it converges at all."""


@dataclass(frozen=True)
class Iteration:
    """`method` is auto, fixed_point or newton; `tolerance` is relative to the state."""

    method: str = "auto"
    tolerance: float = 1e-10

    def failure(self, sample: int) -> StepError:
        if self.method == "fixed_point":
            remedy = f"{SHORTER_STEP}, or set solver.nonlinear to auto."
            return StepError("the fixed-point iteration did not converge", remedy, sample)
        return StepError("Newton's method did not converge", MAY_BLOW_UP, sample)


def fixed_point(improve: Callable[[Indices | slice], Array], guesses: Array, start: Array, tolerance: float) -> Indices:
    """Iterates ``guesses[rows] = improve(rows)`` to a `tolerance` relative to `start`. Returns the rows that stall."""
    active, stalled = np.arange(len(guesses)), np.zeros(len(guesses), dtype=bool)
    for sweep in range(MAX_SWEEPS):
        rows = active if len(active) < len(guesses) else slice(None)
        improved = improve(rows)
        change = squared_norms(improved - guesses[rows])
        guesses[rows] = improved
        if sweep == 0:
            first, bound = change, tolerance**2 * (squared_norms(start) + change)
        diverges = ~((change <= DIVERGED * first[rows]) & np.isfinite(change))
        stalled[active[diverges]] = True
        if not len(active := active[(change > bound[rows]) & ~diverges]):
            break
    stalled[active] = True
    return np.flatnonzero(stalled)
