"""Symmetric compositions of flows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from sprom_cli.arrays import Array


@dataclass(frozen=True)
class Composition:
    """A step that alternates two flows, for the shares `outer` and `inner` of the step. It begins and ends with the
    outer.

    `reach` is the largest ``omega dt`` up to which kicks and drifts in that order keep an oscillator bounded. If only a
    narrow gap of weak instability follows, `far_reach` is the limit beyond it, and `gap_growth` the gap's largest
    growth rate, for each radian of the oscillator.
    """

    order: int
    outer: Sequence[float]
    inner: Sequence[float]
    reach: float
    far_reach: float = 0.0
    gap_growth: float = 0.0

    def fewest_stable_steps(self, turn: float) -> float:
        """For an oscillator that turns by that angle in all. The gap may amplify it by at most a factor of e.

        The phase of a mode in the gap is wrong at ten times that rate, so a mode that matters shows as an error first.
        """
        return turn / (max(self.reach, self.far_reach) if turn * self.gap_growth <= 1 else self.reach)

    @property
    def sweeps(self) -> Array:
        """The same method for any number of flows: the shares of the sweeps through them, forwards and backwards in
        turn."""
        shares = [self.outer[0]]
        for total in np.column_stack([self.inner, self.outer[1:]]).ravel()[:-1]:
            shares.append(total - shares[-1])
        return np.array(shares)

    def schedule(self, flows: int, steps: int) -> Iterator[tuple[int, int, float]]:
        """Yields the step, the flow and its share of a step. Flow 0 is the outer one. Repeats of a flow are joined."""
        orders, sweeps = (range(flows), range(flows)[::-1]), self.sweeps.tolist()
        turns = (
            (step, flow, share)
            for step in range(steps)
            for number, share in enumerate(sweeps)
            for flow in orders[number % 2]
        )
        for flow, group in groupby(turns, key=lambda turn: turn[1]):
            joined = list(group)
            yield joined[0][0], flow, sum(share for _, _, share in joined)


def _symmetric(first: list[float], count: int) -> list[float]:
    """A symmetric list of `count` shares that add up to one, and that begins with `first`."""
    middle = count - 2 * len(first)
    return [*first, *[(1 - 2 * sum(first)) / middle] * middle, *first[::-1]]


STRANG = Composition(2, (0.5, 0.5), (1.0,), 2.0)
BLANES_MOAN = Composition(
    4,
    _symmetric([0.0829844064174052, 0.396309801498368, -0.0390563049223486], 7),
    _symmetric([0.245298957184271, 0.604872665711080], 6),
    reach=3.1,
    far_reach=4.8,
    gap_growth=7.6e-4,
)
"""SRKN6b of Blanes and Moan, J. Comput. Appl. Math. 142 (2002). It has order 4 for any flows, and its least error
where the outer one is a potential's."""
