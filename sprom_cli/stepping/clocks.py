"""Where a run's time goes."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from sprom_cli.runtime.compiler import compiling

SOLVER, REFERENCE, MEASURING, COMPILING = "wall_time", "reference_time", "measure_time", "compile_time"
_SOLVER_CPU = "cpu_time"


def _readings() -> tuple[float, float, float, float]:
    return time.perf_counter(), time.process_time(), compiling.wall, compiling.cpu


class Clocks:
    """Adds seconds to `totals`. Only the innermost clock runs, and compiling has its own wherever it happens."""

    def __init__(self, totals: dict[str, float] | None = None):
        self.totals = defaultdict(float) if totals is None else totals
        self._running: list[str] = []
        self._last = _readings()

    @contextmanager
    def running(self, clock: str) -> Iterator[None]:
        self._book()
        self._running.append(clock)
        try:
            yield
        finally:
            self._book()
            self._running.pop()

    def _book(self) -> None:
        before, self._last = self._last, _readings()
        if not self._running:
            return
        wall, cpu, compiled, compiled_cpu = (now - then for now, then in zip(self._last, before, strict=True))
        compiled = min(compiled, wall)  # another run in this process may have begun it
        self.totals[COMPILING] += compiled
        self.totals[self._running[-1]] += wall - compiled
        if self._running[-1] == SOLVER:
            self.totals[_SOLVER_CPU] += max(0.0, cpu - compiled_cpu)
