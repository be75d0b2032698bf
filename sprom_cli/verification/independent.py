"""Solves samples with SciPy's adaptive integrator: no flow, step or fit of a run is used."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.integrate import DOP853

from sprom_cli.arrays import Array, Indices, as_complex, as_real
from sprom_cli.errors import RunError
from sprom_cli.models.field_sizes import OF_WHOLE
from sprom_cli.models.model import Rate
from sprom_cli.models.problem import initial_states
from sprom_cli.planning.plan import Plan
from sprom_cli.stepping.progress import Progress
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.verification.pulses import steps_to_resolve_pulses
from sprom_cli.verification.thresholds import common_threshold

_DRIVEN_STEPS = 500
"""The fewest steps if the model has the time or a threshold, since an adaptive integrator too can step over a pulse."""
_LEAST_PART = 1e-3
"""A q or p that is zero gets the absolute accuracy of this share of its field."""
_PROGRESS_TICKS = 1000


def _absolute_scales(sizes: Array, points: int) -> Array:
    """The absolute scale of each real number of the states, from `sizes` ``(samples, fields, 2)``."""
    sizes = np.where(np.isfinite(sizes), sizes, 0)
    fields = sizes.max(axis=2, keepdims=True)
    wholes = fields.max(axis=1, keepdims=True)
    sizes = np.where(sizes > 0, sizes, _LEAST_PART * np.maximum(fields, OF_WHOLE * np.where(wholes > 0, wholes, 1.0)))
    return np.repeat(np.maximum(sizes, OF_WHOLE * wholes)[:, :, None], points, axis=2).ravel()


def independent_states(
    plan: Plan, rate: Rate, rows: Indices, times: Sequence[float], sizes: Array, accuracy: float, activity: Activity
) -> Iterator[Array]:
    """The states of those `rows` of the table at each of the `times`, with a relative `accuracy` in each step.

    `sizes` ``(rows, fields, 2)`` are the typical values of q and p, below which that accuracy is absolute.
    """
    model, values, end = (
        plan.builder.build(plan.names).with_exact_initial_states,
        plan.values[rows],
        plan.config.time.end,
    )
    start = initial_states(model, values)

    def slope(time: float, numbers: Array) -> Array:
        return as_real(rate(as_complex(numbers).reshape(start.shape), model.at(values, time))).ravel()

    has_events = model.clock is not None or common_threshold(plan)
    longest = end / max(_DRIVEN_STEPS, steps_to_resolve_pulses(plan, rows)) if has_events else end
    if model.has_no_momenta:  # a part that is zero gets round-off from the other, which no step could follow
        sizes = np.broadcast_to(sizes.max(axis=2, keepdims=True), sizes.shape)
    absolute = accuracy * _absolute_scales(sizes, model.size // model.fields)
    solver = DOP853(slope, 0.0, as_real(start).ravel(), end, max_step=longest, rtol=accuracy, atol=absolute)
    for time in times:
        while solver.t < min(time, end):
            activity.observer.progress(Progress(int(_PROGRESS_TICKS * solver.t / end), _PROGRESS_TICKS, activity.label))
            if solver.step() is not None:
                raise RunError(
                    f"At t = {solver.t:.6g}, SciPy's integrator finds no step for one of the samples "
                    f"{', '.join(map(str, rows))}, so its solution may blow up there. "
                    "Verify them one by one, with --samples."
                )
        yield as_complex(solver.y if time == solver.t else solver.dense_output()(time)).reshape(start.shape)
