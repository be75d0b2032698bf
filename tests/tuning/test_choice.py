"""A tolerance picks the cheapest solver, and says why."""

import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import sprom_cli
from sprom_cli.planning.resolving import make_plan
from sprom_cli.runner.execution import execute
from sprom_cli.runner.options import Options
from sprom_cli.solvers.guided.online.initial import first_coefficients
from sprom_cli.solvers.guided.online.riders import ride, riders_for
from sprom_cli.solvers.guided.track import Track
from sprom_cli.tuning import block_choice, controller
from sprom_cli.tuning.initial_rank import initial_states_have_full_rank
from tests.cases import assert_identical, distance, family, final_states, write_config


def open_choice(count, points=48, **sections):
    return family(
        count, points, **{"time": {"end": 1}, "solver": {"tolerance": 1e-3}, "output": {"records": 3}} | sections
    )


def assert_meets(result, config):
    rows = np.arange(0, result.attributes["samples"], 1 + result.attributes["samples"] // 200)
    some = {name: values[rows] for name, values in result.parameters.items()}
    np.save("some.npy", np.rec.fromarrays(some.values(), names=list(some)))
    exact = final_states(
        config | {"sampling": {"file": "some.npy"}},
        "solver={kind: fom, scheme: split4, tolerance: null}",
        "time.steps=100",
    )
    assert distance(result.state(samples=rows), exact) < 1e-3


@pytest.mark.parametrize(
    ("count", "points", "solver", "why"),
    [(500, 48, "FOM", "Reduction cannot pay"), (30_000, 512, "hROM guided", "for the FOM")],
)
def test_the_kind_may_be_left_out(count, points, solver, why):
    config = open_choice(count, points)
    result = sprom_cli.run(config, "run", threads=1)
    assert result.attributes["solver"].startswith(solver)
    assert why in result.choices.splitlines()[0]
    assert "core-seconds" in result.choices.splitlines()[0]
    assert not any("cannot pay" in note for note in result.notes)
    assert_meets(result, config)


def test_without_a_tolerance_it_may_not():
    with pytest.raises(sprom_cli.InputError, match=r"solver\.kind: is required, unless solver\.tolerance"):
        make_plan(family(9, solver={"scheme": "split"}))


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (
            {"kind": "custom", "energy": "(dx(q)^2 + dx(p)^2)/2 + a*q*sech(b*x) + gamma*q^4", "initial": "0"},
            "every initial state is zero",
        ),
        ({"kind": "nls", "initial": "sin(1000*a*x^2 + b)"}, "rank"),
    ],
)
def test_a_zero_start_or_a_full_rank_leads_to_the_fom(model, reason):
    config = open_choice(5000, 256, model=model, time={"end": 0.02}, solver={"kind": "hrom", "tolerance": 1e-3})
    result = sprom_cli.run(config, "run", threads=1)
    assert result.attributes["solver"].startswith("FOM")
    assert any("Reduction cannot pay" in note and reason in note for note in result.notes)
    assert_meets(result, config)


def test_where_ranks_are_far_lower_in_blocks_it_takes_those(monkeypatch):
    # As if the table were so long that a block's fixed cost did not count.
    for module in (block_choice, controller):
        monkeypatch.setattr(module, "block_overhead", lambda *_: 1e5)
    monkeypatch.setattr(block_choice, "BLOCK_COUNTS", (8,))
    model = {"kind": "nls", "initial": "sech(x - 30*(a - 1))"}
    config = open_choice(2100, 96, model=model, solver={"kind": "hrom", "tolerance": 1e-3})
    config |= {"parameters": {"a": {"min": 0.8, "max": 1.2}, "gamma": 1}, "grid": {"points": 96, "domain": [-16, 16]}}
    result = sprom_cli.run(config, "run", threads=1)
    assert result.choices.startswith("# Guided, in 8 blocks")
    assert result.final("rank") < 0.7 * execute(make_plan(config), Path("whole"), Options(threads=1)).final("rank")
    assert_meets(result, config)
    assert_identical(sprom_cli.run(config, "run", threads=1), result)


def test_blocks_record_at_the_same_times():
    sections = {
        "parameters": {"a": [0.2, 0.3, 1.6, 1.7], "b": 1, "gamma": 1},
        "sampling": None,
        "time": {"end": 1, "steps": 7},
    }
    config = open_choice(4, output={"records": 3, "snapshots": 4}, blocks=2, **sections)
    result = sprom_cli.run(config, "run", threads=1)
    np.testing.assert_allclose(result.snapshot_times, [0, 1 / 3, 2 / 3, 1])
    exact = final_states(config, "solver={kind: fom, scheme: split4, tolerance: null}", "time={end: 1/3, steps: 100}")
    assert distance(result.state(1 / 3), exact) < 1e-3


def test_the_choices_repeat_the_run_and_the_result_holds_its_track():
    config = open_choice(300, solver={"kind": "hrom", "tolerance": 1e-3})
    result = sprom_cli.run(config, "run", threads=1)
    write_config("base.yaml", **config | {"solver": {"kind": "hrom"}})
    Path("again.yaml").write_text(f"extends: base.yaml\n{result.choices}")
    assert distance(sprom_cli.run("again.yaml", "again", threads=1).state(), result.state()) < 1e-3
    with h5py.File(result.path) as file:
        track = Track.unpacked({name: part[()] for name, part in file["track"].items()})
    plan = make_plan(config)
    riders = riders_for(plan.model, plan.values, first_coefficients(plan.model, track.start, plan.values, 48)[0])
    np.testing.assert_allclose(*ride(riders, track.operations, [3]), next(result.blocks()).coefficients, atol=1e-10)


@pytest.mark.parametrize("solver", [{"tolerance": 1e-3}, {"kind": "fom"}, {"scheme": "guided"}])
def test_check_estimates_the_cost(sprom, solver):
    def seconds(count):
        code, output, _ = sprom("check", write_config(**family(count, solver=solver)))
        (line,) = (line for line in output.splitlines() if line.startswith("# cost: "))
        assert code == 0
        return float(line.split("about ")[1].split(" core-seconds")[0])

    assert seconds(100_000) > 3 * seconds(100)


def test_a_warm_start_loads_neither_sympy_nor_scipys_statistics():
    config = write_config(**open_choice(100, solver={"kind": "hrom", "tolerance": 1e-2}))
    loaded = "'sympy' in sys.modules, 'scipy.stats' in sys.modules"
    program = f"import sprom_cli, sys; sprom_cli.run('{config}', force=True); print({loaded})"
    outputs = [subprocess.check_output([sys.executable, "-c", program], text=True) for _ in range(2)]
    assert outputs[1] == "False False\n"


@pytest.mark.parametrize(
    ("initial", "unrelated"),
    [
        ("1 + noise()/1000", True),
        ("sech(x) + re(noise())", True),
        ("a*sech(x)", False),
        ("sech(20*(x - 20*a + 21))", False),
        ("0", False),
    ],
)
def test_noise_is_known_for_full_rank_before_any_step(initial, unrelated):
    plan = make_plan(family(1000, 512, model={"kind": "nls", "initial": initial}))
    assert initial_states_have_full_rank(plan, 192) == unrelated
