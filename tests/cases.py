"""Small problems, and ways to run them."""

import copy
import subprocess
import sys
from pathlib import Path

import numpy as np
import yaml

from sprom_cli.experiment.plan import make_plan

CONFIGS = Path(__file__).parents[1] / "configs"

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


def write_config(path="case.yaml", **sections):
    Path(path).write_text(yaml.safe_dump(pulse(**sections), sort_keys=False, allow_unicode=True), encoding="utf-8")
    return path


def integrate(config, *overrides):
    """The solver and its last state."""
    plan = make_plan(config, overrides)
    solver = plan.solver()
    return solver, solver.advance(solver.start(), plan.steps)


def states_of(solver, state):
    coefficients, basis = solver.factors(state)
    return coefficients.copy() if basis is None else coefficients @ basis


def final_states(config, *overrides):
    return states_of(*integrate(config, *overrides))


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
