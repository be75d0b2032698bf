"""Steps that end on each jump of a coefficient in time, and so keep their order."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.errors import StepError
from sprom_cli.integrators.scheme import FullStep
from sprom_cli.models.jumps import Jumps
from sprom_cli.models.model import Model
from sprom_cli.models.problem import Problem


@dataclass(frozen=True)
class CutSteps:
    """Takes the `whole` steps, but a step with a jump in pieces. Samples of one kind have their jumps together."""

    whole: FullStep
    model: Model
    jumps: Jumps

    def _cuts(self, kinds: Array, start: float, dt: float, steps: int) -> dict[int, dict[int, list[float]]]:
        """By step and by kind, the times of the jumps. One at the border of two steps belongs to both."""
        cuts: dict[int, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
        for time, kind in self.jumps.in_steps(kinds, start, dt, steps):
            first, last = (math.floor((time + side * self.jumps.gap - start) / dt) for side in (-1, 1))
            for step in range(max(first, 0), min(last + 1, steps)):
                cuts[step][kind].append(time)
        return cuts

    def _in_pieces(self, states: Array, values: Array, start: float, dt: float, times: tuple[float, ...]) -> None:
        begins = [start, *(max(start, time + self.jumps.gap) for time in times)]
        ends = [*(min(start + dt, time - self.jumps.gap) for time in times), start + dt]
        for begin, end in zip(begins, ends, strict=True):
            if end > begin:
                self.whole.advance(states, self.model.at(values, begin), end - begin, 1)

    def _cut_step(
        self, states: Array, values: Array, start: float, dt: float, kind_of: Indices, cuts: dict[int, list[float]]
    ) -> None:
        together: dict[tuple[float, ...], list[int]] = defaultdict(list)
        for row, kind in enumerate(kind_of.tolist()):
            together[tuple(cuts.get(kind, ()))].append(row)
        for times, rows in together.items():
            moved = states[rows]
            try:
                self._in_pieces(moved, values[rows], start, dt, times)
            except StepError as error:
                raise Problem(self.model, values[rows], np.array(rows)).blamed(error) from None
            states[rows] = moved

    def advance(self, states: Array, values: Array, dt: float, steps: int) -> None:
        start = self.model.time_in(values)
        _, firsts, kind_of = np.unique(values[:, self.jumps.columns], axis=0, return_index=True, return_inverse=True)
        cuts = self._cuts(values[firsts], start, dt, steps)
        done = 0
        try:
            for step in [*sorted(cuts), steps]:
                if step > done:
                    self.whole.advance(states, self.model.at(values, start + done * dt), dt, step - done)
                    done = step
                if step < steps:
                    self._cut_step(states, values, start + step * dt, dt, kind_of.ravel(), cuts[step])
                    done += 1
        except StepError as error:
            raise error.shifted(steps=done) from None
