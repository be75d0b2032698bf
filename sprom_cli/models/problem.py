"""A model together with a table of parameter values."""

from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.errors import InputError, StepError
from sprom_cli.models.model import Model
from sprom_cli.models.substeps import UNDIVIDED, Substeps

SHORTER_STEP = "Raise time.steps (or lower time.dt)"
MAY_BLOW_UP = f"{SHORTER_STEP}; if that does not help, the solution itself may blow up."


@dataclass(frozen=True, eq=False)
class Problem:
    """A model and its parameter table ``(p, P)``, which may be the `rows` of the user's."""

    model: Model
    values: Array
    rows: Indices | None = None
    substeps: Substeps = UNDIVIDED
    """Only the full solver takes these."""

    def blamed(self, error: StepError) -> StepError:
        """The `error`, with its sample numbered as in the user's table."""
        if error.sample is None or self.rows is None:
            return error
        return StepError(error.reason, error.remedy, int(self.rows[error.sample]), error.step)


def require_finite(rows: Array) -> None:
    """Raises StepError for the first sample whose row is not finite."""
    if not np.isfinite(rows.sum()):
        raise StepError("the state is not finite", MAY_BLOW_UP, int(np.argmin(np.isfinite(rows.sum(axis=1)))))


def initial_states(model: Model, values: Array, points: Array | None = None) -> Array:
    states = model.initial(values, points)
    if not np.isfinite(states.sum()):
        row, place = np.unravel_index(np.argmin(np.isfinite(states)), states.shape)
        where = model.describe_point(int(place if points is None else points[place]))
        if values.size:
            where += f", for the parameter values ({', '.join(f'{value:g}' for value in values[row])})"
        raise InputError(
            f"model.initial: the initial state is not finite at {where}. "
            "Look for a division by zero, or a root or logarithm of a negative number; or for an overflow, as in "
            "sinh(x)/cosh(x), which tanh(x) avoids."
        )
    return states
