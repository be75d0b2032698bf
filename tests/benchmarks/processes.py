"""Whole process against whole process, on two cores, with compiled kernels and no reference."""

import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache

import numpy as np

import sprom_cli
from sprom_cli.planning.resolving import make_plan
from tests.benchmarks.plain import hump
from tests.benchmarks.steps import Stepper
from tests.cases import CONFIGS, distance

TARGET_ERROR = 4e-3
BARE = "reference=none", "output={records: 1, snapshots: 1, epsilon_rank: false}"
FIRST_RUNS = {
    "FOM": ["solver.kind=fom"],
    "split FOM": ["solver.kind=fom", "solver.scheme=split"],
    "ROM": ["solver.kind=rom"],
    "hROM": [],
    "guided": ["solver.scheme=guided"],
}
# A child inherits its parent's peak memory, so a small go-between starts the run and reports on it.
WATCH = (
    "import resource, subprocess, sys, time; began = time.perf_counter();"
    "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
    "print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


@dataclass
class Process:
    seconds: float
    gigabytes: float
    result: sprom_cli.Result


def watched(command):
    """Its seconds and its peak gigabytes."""
    seconds, kilobytes = subprocess.check_output([sys.executable, "-c", WATCH, *command]).split()
    return float(seconds), int(kilobytes) * 1024 / 1e9


def run(folder, config, *settings):
    small = "grid.points=[32, 32]", "time={end: 0.1, steps: 40}", *(["sampling.count=3000"] if "100k" in config else [])
    sprom_cli.run(CONFIGS / f"{config}.yaml", folder, overrides=[*settings, *small], force=True)  # compiles the kernels
    command = [
        sys.executable,
        "-m",
        "sprom_cli",
        "run",
        CONFIGS / f"{config}.yaml",
        "--out",
        folder,
        "--threads",
        "2",
        "--force",
    ]
    return Process(*watched([*command, *(f"--set={s}" for s in settings)]), sprom_cli.load(folder))


@cache
def full_model(out):
    return run(out / "fom", "localized_fom", *BARE)


def paper_scheme(scratch, out):
    fom, hrom = full_model(out), run(scratch, "localized_ra", *BARE)
    yield ["ratio", "target", "measured", "from"]
    error = distance(hrom.result.state(), fom.result.state())
    yield [
        "whole localized_ra run / whole FOM run",
        "at most 15",
        f"{hrom.seconds / fom.seconds:.3g}",
        f"{hrom.seconds:.0f} s / {fom.seconds:.1f} s; E(T) = {error:.2e}",
    ]


def first_runs(scratch, _):
    """With an empty cache of kernels, and then again."""
    yield ["quickstart as", "compile time, first run", "second run"]
    for name, settings in FIRST_RUNS.items():
        environment = os.environ | {"SPROM_KERNELS": tempfile.mkdtemp(dir=scratch)}
        command = [sys.executable, "-m", "sprom_cli", "run", CONFIGS / "quickstart.yaml", "--json", "--force"]
        command += [f"--set={setting}" for setting in settings]
        outputs = (subprocess.run(command, cwd=scratch, env=environment, capture_output=True, check=True) for _ in "12")
        yield [name, *(f"{json.loads(output.stdout)['compile_time']:.1f} s" for output in outputs)]


def on_two_cores(values, points, steps):
    """The plain loop at its best: each thread takes whole parameters, which stay in its cache."""
    with ThreadPoolExecutor(2) as pool:
        states = list(pool.map(lambda row: hump(steps, *row[:, None, None], points), values))
    return np.reshape(states, (-1, points, points))


class BruteForce:
    """Split-step Fourier for the first `count` Sobol points, at the longest step that reaches the target."""

    def __init__(self, points, count):
        self.values = make_plan(CONFIGS / "localized_100k.yaml", [f"sampling.count={count}"]).values
        self.exact = (4 * on_two_cores(self.values, points, 200) - on_two_cores(self.values, points, 100)) / 3
        for self.steps in itertools.count(28):
            began = time.perf_counter()
            states = on_two_cores(self.values, points, self.steps)
            self.plain = (time.perf_counter() - began) / count
            if distance(states, self.exact) <= TARGET_ERROR:
                break
        settings = (
            f"sampling={{count: {count}}}",
            f"grid.points=[{points}, {points}]",
            f"time.steps={self.steps}",
            "solver.scheme=split",
        )
        self.ours = Stepper("localized_fom", *settings, window=self.steps)() * self.steps / count

    def row(self, case, target, process):
        count = process.result.attributes["samples"]
        error = distance(process.result.state(samples=slice(len(self.values))), self.exact)
        plain, ours = self.plain * count, self.ours * count
        against = (
            f"{plain / process.seconds:.0f} times the plain loop ({plain:.0f} s, {self.steps} steps); "
            f"{ours / process.seconds:.0f} times the split FOM ({ours:.0f} s)"
        )
        return [case, target, f"{error:.2e}", f"{process.seconds:.1f}", f"{process.gigabytes:.2f}", against]


def split_scheme(scratch, out):
    yield ["case", "target", "E(T)", "seconds", "GB", "measured"]
    brute, small = BruteForce(100, 64), run(scratch / "run", "localized_100k_fixed", *BARE)
    yield brute.row("p = 100,000, 100 x 100", "40 times the plain loop; 2 GB", small)
    large = run(scratch / "run", "localized_100k_fixed", "sampling.count=1000000", *BARE)
    yield [
        *brute.row("p = 1,000,000, 100 x 100", "11 times the time of p = 100,000; 4 GB", large)[:-1],
        f"{large.seconds / small.seconds:.1f} times that time",
    ]
    yield BruteForce(400, 8).row(
        "p = 100,000, 400 x 400",
        "200 times the plain loop",
        run(scratch / "run", "localized_100k_fixed", "grid.points=[400, 400]", *BARE),
    )
    fom, test = full_model(out), run(scratch / "run", "localized_split", *BARE)
    error = distance(test.result.state(), fom.result.state())
    yield [
        "Test 1",
        "10 times the midpoint FOM; E(T) 3.3e-3",
        f"{error:.2e}",
        f"{test.seconds:.1f}",
        f"{test.gigabytes:.2f}",
        f"{fom.seconds / test.seconds:.1f} times the midpoint FOM ({fom.seconds:.1f} s)",
    ]
