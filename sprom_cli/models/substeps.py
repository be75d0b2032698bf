"""Where a step is divided: in some parts of the run, and for some samples."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from sprom_cli.arrays import Indices

_ON_THE_BORDER = 1e-6
"""A step that reaches less than this share into a part of the run only touches it, but for round-off."""


@dataclass(frozen=True, eq=False)
class Substeps:
    """`in_time` has a number of substeps for each of as many equal parts of the time up to `end`.

    `by_sample` multiplies that for each sample. Halving the step halves all substeps, so the checks work as usual.
    """

    end: float = 1.0
    in_time: Sequence[int] = (1,)
    by_sample: Indices | None = None

    def of(self, rows: Indices | None) -> "Substeps":
        return self if rows is None or self.by_sample is None else replace(self, by_sample=self.by_sample[rows])

    @property
    def mean(self) -> float:
        return float(np.mean(self.in_time) * (1 if self.by_sample is None else self.by_sample.mean()))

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
