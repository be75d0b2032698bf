"""A FOM of many parameters goes through memory in blocks."""

from pathlib import Path

import h5py
import numpy as np
import pytest

import sprom_cli
from sprom_cli.families import full
from sprom_cli.planning import plan as planning
from sprom_cli.planning.resolving import make_plan
from sprom_cli.runner.execution import execute
from sprom_cli.runner.options import Options
from sprom_cli.solvers.full import FullSolver
from sprom_cli.store import snapshots
from tests.cases import StopAfter, assert_identical, custom, distance, family, final_states, interrupted

CONFIG = family(100, time={"end": 0.4, "steps": 60}, solver={"kind": "fom"}, output={"records": 3})


def small_blocks(monkeypatch):
    for module in (full, planning):
        monkeypatch.setattr(module, "STREAMED_ENTRIES", 48 * 30)
    monkeypatch.setattr(snapshots, "_READ_ENTRIES", 96 * 7)


def test_it_holds_one_block_at_a_time_and_stores_one_array(monkeypatch):
    expected, held, advance = final_states(CONFIG), set(), FullSolver.advance
    small_blocks(monkeypatch)
    monkeypatch.setattr(
        FullSolver, "advance", lambda self, state, *rest: held.add(len(state.states)) or advance(self, state, *rest)
    )
    result = sprom_cli.run(CONFIG, "run", threads=1)
    assert held == {16, 30, 10}
    assert distance(result.state(), expected) < 1e-9
    np.testing.assert_array_equal(result.state(samples=[99, 3, 40]), result.state()[[99, 3, 40]])
    with h5py.File("run/result.h5") as file:
        assert file["snapshots/0003/states"].shape == (100, 48, 2)
    assert [path.name for path in Path("run").glob("[!.]*")] == ["result.h5"]


def test_it_resumes_anywhere_bit_for_bit(monkeypatch):
    small_blocks(monkeypatch)
    expected, stops = sprom_cli.run(CONFIG, "whole", threads=1), 0
    while (
        result := execute(make_plan(CONFIG), Path("run"), Options(threads=1, stop=StopAfter(2)))
    ).status != "complete":
        stops += 1
        assert stops < 50
    assert stops > 6
    assert_identical(result, expected)


def test_a_checkpoint_of_all_parameters_goes_on_as_it_began(monkeypatch):
    expected = sprom_cli.run(CONFIG, "whole", threads=1)
    interrupted(CONFIG, polls=3)
    small_blocks(monkeypatch)
    assert_identical(sprom_cli.run(CONFIG, "run", threads=1), expected)


def test_a_sample_that_explodes_unmeasured_fails_the_run(monkeypatch):
    small_blocks(monkeypatch)
    speeds = {"c": [1.0] * 77 + [1.3] + [1.0] * 22}
    config = custom("p^2/2 + c^2*dx(q)^2/2", "exp(-x^2)", 48, [-24, 24], 27, 30, "verlet", speeds) | {
        "reference": "none"
    }
    assert 77 not in make_plan(config).measured
    with pytest.raises(sprom_cli.RunError, match=r"exploded for sample 77 \(c = 1.3\)"):
        sprom_cli.run(config, "run", threads=1)
