"""Runs by tolerance, as whole processes on two cores, against the peers, sprom's FOM and a surrogate."""

import json
import math
import os
import shutil
import sys
from dataclasses import replace

import numpy as np

import sprom_cli
from tests.benchmarks import plain
from tests.benchmarks.against_plain import Baseline
from tests.benchmarks.peers.race import fastest_of_each
from tests.benchmarks.processes import watched

_REPEATS = 3
_PEERS = "XMDS2", "JAX"
_EQUATIONS = os.environ.get("SPROM_EQUATIONS", "lossy_well ring_cavity raman_pulses shallow_hump dipolar_cloud").split()
_FULL_ENTRIES = 2e7
"""sprom's FOM is scaled from so many points of states."""


def sprom_process(baseline, folder, *settings, repeats=_REPEATS):
    """The median run's seconds and gigabytes, and the result. A first run compiles, and is not counted."""
    command = [
        sys.executable,
        "-m",
        "sprom_cli",
        "run",
        plain.PROBLEMS / f"{baseline.name}.yaml",
        "--threads=2",
        "--force",
    ]
    command += [f"--out={folder}/run", *(f"--set={setting}" for setting in (*baseline.overrides, *settings))]
    found = []
    for _ in range(repeats + (repeats > 1)):
        shutil.rmtree(folder, ignore_errors=True)  # with the cached reference
        found.append(watched(command))
    return *sorted(found[-repeats:])[repeats // 2], sprom_cli.load(folder / "run")


def surrogate_process(baseline, folder, seconds=math.inf, repeats=_REPEATS):
    """Its seconds, its solves and its true error. With `seconds`, it stops doubling once they are used up."""
    config = baseline.plan.config
    arguments = {
        "name": baseline.name,
        "options": baseline.options,
        "ranges": {name: [spec.min, spec.max] for name, spec in config.parameters.items()},
        "size": baseline.plan.builder.grid.size,
        "steps": math.ceil(baseline.steps * 2**0.25),
        "count": baseline.plan.count,
        "allowed": config.solver.tolerance / math.sqrt(2),
        "seconds": seconds / 2,  # the last doubling takes as long as all before
        "validated": baseline.validated.tolist(),
        "out": str(folder / "surrogate.npz"),
    }
    command = [sys.executable, "-m", "tests.benchmarks.surrogate", json.dumps(arguments)]
    taken = np.median([watched(command)[0] for _ in range(repeats)])
    with np.load(arguments["out"]) as stored:
        return taken, int(stored["solves"]), baseline.error(stored["validated"])


def full_seconds(baseline, folder):
    """The solver's alone, without writing the states."""
    most = int(_FULL_ENTRIES // baseline.plan.builder.grid.size) // (4 if baseline.plan.model.semilinear else 1)
    for count in (most // 4, most):  # the first compiles
        result = sprom_cli.run(
            baseline.plan.config.as_data(), folder / "fom", overrides=[f"sampling.count={count}"], threads=2, force=True
        )
    return result.attributes["wall_time"] * baseline.plan.count / count


def _against_all(scratch, baselines, repeats=_REPEATS):
    yield [
        "family",
        "tolerance",
        "true E(T)",
        "2n",
        "m",
        "seconds",
        *(f"times {name}" for name in _PEERS),
        "times plain",
        "times the FOM",
        "surrogate",
    ]
    for baseline in baselines:
        peers, is_fine = fastest_of_each(baseline, scratch), bool(baseline.options)
        seconds, _, result = sprom_process(baseline, scratch / "runs", repeats=repeats)
        fits = baseline.name == "hump"
        taken, solves, error = surrogate_process(
            baseline, scratch, math.inf if fits else seconds, _REPEATS if fits and not is_fine else 1
        )
        yield [
            baseline.name + (", 300 x 300" if is_fine else ""),
            f"{baseline.plan.config.solver.tolerance:.0e}",
            f"{baseline.error(result.state(samples=baseline.validated)):.1e}",
            str(result.final("rank")),
            str(result.final("eim_dimension")),
            f"{seconds:.1f}",
            *(f"{peers[name].seconds() / seconds:.3g}" if name in peers else "-" for name in _PEERS),
            f"{baseline.seconds() / seconds:,.0f}",
            f"{full_seconds(baseline, scratch) / seconds:.3g}",
            f"{error:.1e} after {taken:.1f} s and {solves} solves",
        ]


def families(scratch, _):
    fine = Baseline("hump", ("grid.points=[300, 300]", "solver.tolerance=1e-3"), {"points": 300}, validation_count=16)
    return _against_all(scratch, (Baseline("hump"), fine, *map(Baseline, ("lumps", "disorder", "fibre", "breathers"))))


def equations(scratch, _):
    """Each is timed once, after a smaller run has compiled its kernels."""

    def compiled(name):
        baseline = Baseline(name, validation_count=32)
        sprom_process(baseline, scratch / "runs", "sampling.count=10001", "time.end=0.5", "solver.kind=hrom", repeats=1)
        return baseline

    return _against_all(scratch, map(compiled, _EQUATIONS), repeats=1)


def many(scratch, _):
    yield ["p", "true E(T)", "seconds", "times the first", "GB", "solver"]
    first = None
    for count, repeats in ((10**5, _REPEATS), (10**6, _REPEATS), (10**7, 1)):
        baseline = replace(Baseline("hump"), overrides=(f"sampling.count={count}",))
        seconds, gigabytes, result = sprom_process(baseline, scratch / "runs", repeats=repeats)
        first, blocks = first or seconds, result.choices.count("--- # block")
        error = baseline.error(result.state(samples=baseline.validated))
        solver = result.attributes["solver"] + (f", {blocks} blocks" if blocks else "")
        yield [f"{count:,}", f"{error:.1e}", f"{seconds:.1f}", f"{seconds / first:.1f}", f"{gigabytes:.2f}", solver]
