"""A tolerance that changes in time."""

from dataclasses import dataclass

_ROUND_OFF = 1e-12
"""A step that ends on a stage's end belongs to that stage, however its time was rounded."""


@dataclass(frozen=True)
class Schedule:
    """Pairs (until, value), in order. The last value holds for good."""

    stages: tuple[tuple[float, float], ...]

    def at(self, time: float) -> float:
        return next((value for until, value in self.stages if time <= until * (1 + _ROUND_OFF)), self.stages[-1][1])
