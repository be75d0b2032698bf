"""Predictions for Test 1's family, against the plain loop."""

import sys
import time
from dataclasses import replace

import numpy as np

import sprom_cli
from tests.benchmarks import plain
from tests.benchmarks.against_plain import Baseline
from tests.benchmarks.processes import watched

_OBSERVED = "output.observables={width: sqrt(integral((x^2 + y^2)*abs(u)^2)/integral(abs(u)^2))}"


def _seconds(call, repeats):
    def once():
        began = time.perf_counter()
        call()
        return time.perf_counter() - began

    return float(np.median([once() for _ in range(repeats)]))


def predictions(scratch, _):
    """The values are random, and the run's own are Sobol points."""
    yield ["case", "seconds", "times plain", "true E(T)", "outside"]
    unseen = replace(Baseline("hump"), overrides=("sampling={method: random, count: 10000, seed: 7}",))
    values, plain_seconds = unseen.plan.parameters, np.median([unseen.seconds() for _ in range(3)])
    one = {name: column[0] for name, column in values.items()}
    result = sprom_cli.run(plain.PROBLEMS / "hump.yaml", scratch / "run", overrides=[_OBSERVED], threads=2)
    result.predict(one)
    new, seconds = result.predict(values, threads=2), _seconds(lambda: result.predict(values, threads=2), 9)
    checks = [f"{unseen.error(new.state(samples=unseen.validated)):.1e}", str(new.outside.sum())]
    yield ["10,000 values, once loaded", f"{seconds:.3f}", f"{plain_seconds / seconds:,.0f}", *checks]
    yield ["one value, once loaded", f"{_seconds(lambda: result.predict(one), 201):.4f}", "", "", ""]

    table = scratch / "new.csv"
    np.savetxt(table, np.column_stack(list(values.values())), delimiter=",", header=",".join(values), comments="")
    command = [sys.executable, "-m", "sprom_cli", "predict", scratch / "run", table, "--threads=2"]
    seconds = np.median([watched(command)[0] for _ in range(3)])
    yield ["10,000 values, as a whole `sprom predict`", f"{seconds:.2f}", f"{plain_seconds / seconds:,.0f}", "", ""]
    seconds = _seconds(lambda: result.sensitivity(threads=2), 3)
    yield ["Sobol indices, from 40,960 values", f"{seconds:.2f}", "", "", ""]
    yield [f"the track: {result.track_bytes / 1e6:.1f} MB of {result.path.stat().st_size / 1e6:.0f}", "", "", "", ""]
