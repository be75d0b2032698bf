"""Solutions for a few parameters that serve a run, and that go on after a stop where they were."""

from collections.abc import Callable, Sequence

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.solvers.base import Solver, State
from sprom_cli.solvers.full.solver import FullState
from sprom_cli.stepping.stopping import StopRequested
from sprom_cli.stepping.time_loop import Phase, TimeLoop


def known_states(phase: Phase) -> list[Array]:
    """Those at the stops that the solve of this `phase` has passed."""
    found: list[Array] = []
    while (key := f"{phase.name}: stop {len(found)}") in phase.memo:
        found.append(phase.memo[key])
    return found


def forget(phase: Phase) -> None:
    for key in [key for key in phase.memo if key.startswith(f"{phase.name}: ")]:
        del phase.memo[key]


def states_at(
    solver: Callable[[], Solver[State]], end: float, steps: int, stops: Sequence[int], phase: Phase
) -> list[Array]:
    """The states after each of `stops` steps. The name of `phase` must tell this solve from all others."""
    found, memo, keys = known_states(phase), phase.memo, (f"{phase.name}: step", f"{phase.name}: states")
    if len(found) == len(stops):
        return found
    state = FullState(int(memo[keys[0]][0]), memo[keys[1]]) if keys[0] in memo else None
    loop, found = TimeLoop(solver(), end, steps, phase, state), found if state else []

    def remember() -> None:
        if isinstance(loop.state, FullState):  # a reduced solver starts again
            memo.update(zip(keys, (np.array([loop.state.step]), loop.state.states), strict=True))

    def between_strides() -> None:
        remember()
        phase.keep_if_due()

    try:
        for number in range(len(found), len(stops)):
            found.append(loop.advance_to(stops[number], between_strides).expanded())
            memo[f"{phase.name}: stop {number}"] = found[-1]
    except StopRequested:
        remember()
        raise
    except BaseException:
        forget(phase)
        raise
    for key in keys:
        memo.pop(key, None)
    return found
