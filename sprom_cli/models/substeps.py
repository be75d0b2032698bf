"""Where a step is divided: in some parts of the run, for some samples, and at jumps in time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.models.jumps import Jumps

_ON_THE_BORDER = 1e-6
"""A step that reaches less than this share into a part of the run only touches it, but for round-off."""


@dataclass(frozen=True, eq=False)
class Substeps:
    """`in_time` has a number of substeps for each of as many equal parts of the time up to `end`.

    `by_sample` multiplies that for each sample. Halving the step halves all substeps, so the checks work as usual.
    A sample takes no step beyond its time in `until`, unless that is NaN.
    """

    end: float = 1.0
    in_time: Sequence[int] = (1,)
    by_sample: Indices | None = None
    until: Array | None = None
    jumps: Jumps | None = None

    def of(self, rows: Indices | None) -> "Substeps":
        if rows is None:
            return self
        by_sample, until = (None if own is None else own[rows] for own in (self.by_sample, self.until))
        return replace(self, by_sample=by_sample, until=until)

    def groups(self, time: float, dt: float, steps: int) -> Iterator[tuple[Indices | None, int, int]]:
        """Yields rows that go together, their substeps, and how many of the `steps` they take. None is all rows."""
        if self.by_sample is None and self.until is None:
            yield None, 1, steps
            return
        left = steps if self.until is None else np.fmin(np.floor((self.until - time) / dt + _ON_THE_BORDER), steps)
        pairs = np.column_stack(np.broadcast_arrays(1 if self.by_sample is None else self.by_sample, left)).astype(int)
        for substeps, own in np.unique(pairs[pairs[:, 1] > 0], axis=0).tolist():
            yield np.flatnonzero((pairs == (substeps, own)).all(axis=1)), substeps, own

    @property
    def mean(self) -> float:
        return float(np.mean(self.in_time) * (1 if self.by_sample is None else self.by_sample.mean()))

    def order_kept(self, order: int) -> int:
        """What is left of a scheme's `order`: only one, if there are jumps on which no step can end."""
        return 1 if self.jumps and self.jumps.differ_by_point else order

    @property
    def fewest(self) -> int:
        return min(self.in_time) * (1 if self.by_sample is None else int(self.by_sample.min()))

    def spans(self, time: float, dt: float, steps: int) -> Iterator[tuple[int, int, int]]:
        """Yields the first step, the number of steps and their substeps. A step in two parts takes the larger."""
        if len(self.in_time) == 1:
            yield 0, steps, self.in_time[0]
            return
        borders, done = (time + dt * np.arange(steps + 1)) / self.end * len(self.in_time), 0
        firsts = np.minimum(borders[:-1] + _ON_THE_BORDER, len(self.in_time) - 1).astype(int)
        stops = np.maximum(np.ceil(borders[1:] - _ON_THE_BORDER).astype(int), firsts + 1)
        for substeps, group in groupby(
            max(self.in_time[first:stop]) for first, stop in zip(firsts, stops, strict=True)
        ):
            yield done, (count := len(list(group))), substeps
            done += count


UNDIVIDED = Substeps()
