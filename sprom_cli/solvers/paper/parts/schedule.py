"""A tolerance that changes in time."""

from dataclasses import dataclass

from sprom_cli.arrays import ROUND_OFF


@dataclass(frozen=True)
class Schedule:
    """Pairs (until, value), in order. The last value holds for good."""

    stages: tuple[tuple[float, float], ...]

    def at(self, time: float) -> float:
        return next((value for until, value in self.stages if time <= until * (1 + ROUND_OFF)), self.stages[-1][1])
