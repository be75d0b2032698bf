"""Generated problems with the kind left open, against sprom's own FOM, a plain loop and the run's forecast."""

import os
import shutil
import sys
import time
from typing import NamedTuple

import numpy as np

from sprom_cli.runtime.process import keep_freed_memory
from tests.generated.plain_loop import PlainLoop
from tests.generated.problems import Problem

SEEDS = range(*map(int, os.environ.get("SPROM_OVERHEAD_SEEDS", "5200:5250").split(":")))
_COUNTS = 256, 512, 1024, 2048, 4096, 8192
_CHECKED = 64
_NO_MATTER = 1.0
"""Forecasts and times below so many core-seconds count as that long."""


class Measured(NamedTuple):
    count: int
    solver: str
    error: float
    """Over the tolerance, for random samples."""
    whole: float
    whole_as_fom: float
    solving: float
    plain: float
    forecast: float
    cpu: float


def _whole_run(problem, folder, kind):
    """Its seconds without compiling, and its result. No run finds a cached reference."""
    began = time.perf_counter()
    result = problem.run(folder / str(kind), kind, threads=2)
    return time.perf_counter() - began - result.attributes["compile_time"], result


def _measured(folder, seed):
    problem = Problem(seed, _COUNTS[seed % len(_COUNTS)])
    # The FOM goes second, so that it and not the open run gains from anything that the first leaves in memory.
    (whole, result), (whole_as_fom, _) = (_whole_run(problem, folder, kind) for kind in (None, "fom"))
    rows = np.sort(np.random.default_rng(seed).choice(problem.count, _CHECKED, replace=False))
    exact, attributes = problem.solution(result.parameters, rows), result.attributes
    found = Measured(
        problem.count,
        attributes["solver"],
        problem.true_error(result, exact, rows) / problem.tolerance,
        whole,
        whole_as_fom,
        attributes["wall_time"],
        PlainLoop(problem, result.parameters, rows, exact).seconds(),
        float(result.choices.partition("about ")[2].partition(" core-seconds")[0]),
        attributes["cpu_time"],
    )
    shutil.rmtree(folder)
    print(f"seed {seed}, {problem.kind}: {found}", file=sys.stderr, flush=True)
    return found


def open_runs(scratch, _):
    keep_freed_memory()
    runs = Measured(*map(np.array, zip(*(_measured(scratch / str(seed), seed) for seed in SEEDS), strict=True)))
    forecasts = np.maximum(runs.cpu, _NO_MATTER) / np.maximum(runs.forecast, _NO_MATTER)
    yield ["ratio", "least", "median", "largest", "target", "runs that miss it"]
    for name, ratios, (low, high) in (
        ("true E / tolerance", runs.error, (0, 1)),
        ("whole run / (1.3 times the FOM's + 1 s)", runs.whole / (1.3 * runs.whole_as_fom + 1), (0, 1)),
        ("solver's time / plain loop's", runs.solving / runs.plain, (0, 1)),
        ("solver's core-seconds / forecast", forecasts, (1 / 3, 3)),
    ):
        target = f"{low:.2g} to {high}" if low else f"at most {high}"
        missed = np.count_nonzero(~((low <= ratios) & (ratios <= high)))
        yield [name, *(f"{own:.2g}" for own in np.quantile(ratios, [0, 0.5, 1])), target, f"{missed} of {len(ratios)}"]
