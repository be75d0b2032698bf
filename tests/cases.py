"""Small problems, and ways to run them."""

import copy
import itertools
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml

from sprom_cli.families.registry import solver_for
from sprom_cli.planning.resolving import make_plan
from sprom_cli.runner.execution import execute
from sprom_cli.runner.options import Options
from sprom_cli.stepping.stopping import Stop

CONFIGS = Path(__file__).parents[1] / "configs"

PAPER_AND_SPLIT = ("midpoint", "split")
AS_PRINTED = (
    "solver.eim={greedy_start: one, points: qdeim, norms: exact, every: 1, refit_between: null}",
    "solver.rank.repivot=false",
)

PULSE = {
    "model": {"kind": "nls", "initial": "a*sech(b*x)*exp(I*x/2)"},
    "grid": {"points": [32], "domain": [["-2*pi", "2*pi"]]},
    "parameters": {"a": [0.8, 1.0, 1.3], "b": [0.7, 1.0, 1.4], "gamma": [0.5, 1.5]},
    "time": {"end": 0.4, "steps": 80},
    "solver": {
        "kind": "hrom",
        "rank": {"initial": 4, "adapt": "residual"},
        "eim": {"tolerance": 1e-6, "row_tolerance": 1e-6},
    },
    "reference": "full",
    "output": {"records": 8},
}


def pulse(**sections):
    return copy.deepcopy(PULSE | sections)


def family(count, points=48, **sections):
    """`count` Sobol points of the pulses."""
    ranges = {"a": {"min": 0.8, "max": 1.3}, "b": {"min": 0.7, "max": 1.4}, "gamma": {"min": 0.5, "max": 1.5}}
    grid = {"points": points, "domain": [-8, 8]}
    return pulse(**{"parameters": ranges, "sampling": {"count": count}, "grid": grid, "reference": None} | sections)


def custom(energy, initial, points, domain, end=1.0, steps=10, scheme=None, parameters=None, **grid):
    """A FOM of any energy."""
    return {
        "model": {"kind": "custom", "energy": energy, "initial": initial},
        "grid": {"points": points, "domain": domain, **grid},
        "parameters": parameters or {},
        "time": {"end": end, "steps": steps},
        "solver": {"kind": "fom", "scheme": scheme},
    }


def on_grid(*points, **sections):
    initial = "a*sech(b*x)*exp(I*x/2)" + "".join(f"*sech({axis}/2)" for axis in "yz"[: len(points) - 1])
    grid = {"points": list(points), "domain": [["-2*pi", "2*pi"]] * len(points)}
    return pulse(model={"kind": "nls", "initial": initial}, grid=grid, **sections)


class StopAfter(Stop):
    """Stops at the given poll, wherever that is."""

    def __init__(self, polls):
        super().__init__()
        self.polls = itertools.count(polls, -1)

    @property
    def requested(self):
        return next(self.polls) <= 0


def interrupted(config, folder="run", polls=40):
    result = execute(make_plan(config), Path(folder), Options(threads=1, stop=StopAfter(polls)))
    assert result.status == "interrupted"
    return result


def write_config(path="case.yaml", **sections):
    Path(path).write_text(yaml.safe_dump(pulse(**sections), sort_keys=False, allow_unicode=True), encoding="utf-8")
    return path


def integrate(config, *overrides):
    """The solver and its last state."""
    plan = replace(make_plan(config, overrides), may_stream=False)
    solver = solver_for(plan)
    return solver, solver.advance(solver.start(), plan.dt, plan.steps)


def final_states(config, *overrides):
    return integrate(config, *overrides)[1].expanded()


def distance(states, exact):
    return np.linalg.norm(states - exact) / np.linalg.norm(exact)


def fitted_order(steps, errors):
    return -np.polyfit(np.log(steps), np.log(errors), 1)[0]


def complex_normal(generator, *shape):
    return generator.standard_normal(shape) + 1j * generator.standard_normal(shape)


def start_sprom(*arguments, **options):
    command = [sys.executable, "-m", "sprom_cli", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def assert_identical(result, expected):
    assert result.status == "complete"
    for name, values in expected.series.items():
        np.testing.assert_array_equal(result.series[name], values, err_msg=name)
    np.testing.assert_array_equal(result.snapshot_times, expected.snapshot_times)
    for time in expected.snapshot_times:
        np.testing.assert_array_equal(result.state(time), expected.state(time))
