"""New parameter values against the FOM, and Sobol indices against exact ones."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import sprom_cli
from sprom_cli import InputError
from sprom_cli.solvers.full import FullSolver
from tests.cases import CONFIGS, custom, distance, family, interrupted, pulse

OBSERVED = {"records": 4, "snapshots": 3, "observables": {"spread": "x^2*abs(u)^2", "peak": "max(abs(u))"}}
PULSES = family(2000, 96, time={"end": 0.6}, solver={"kind": "hrom", "tolerance": 1e-3}, output=OBSERVED)
WAVES = custom("p^2/2 + c^2*dx(q)^2/2 + 1 - cos(q)", {"q": "a*sech(x)"}, 128, [-16, 16]) | {
    "parameters": {"a": {"min": 1, "max": 2}, "c": {"min": 0.9, "max": 1.1}},
    "sampling": {"count": 1000},
    "time": {"end": 3},
    "solver": {"kind": "hrom", "tolerance": 1e-3},
    "output": OBSERVED,
}


def unseen(config, count=40):
    generator = np.random.default_rng(5)
    return {name: generator.uniform(own["min"], own["max"], count) for name, own in config["parameters"].items()}


def write_table(values, path="new.csv"):
    np.savetxt(path, np.column_stack(list(values.values())), delimiter=",", header=",".join(values), comments="")
    return path


def solved(config, values):
    changes = {"parameters": {}, "sampling": {"file": write_table(values, "exact.csv")}}
    return sprom_cli.run(
        config | changes | {"solver": {"kind": "fom", "tolerance": 1e-6}}, "exact", force=True, threads=1
    )


@pytest.mark.parametrize("config", [PULSES, WAVES], ids=["kicks", "windows"])
def test_unseen_values_ride_a_copied_track_without_a_full_solve(config, monkeypatch):
    values = unseen(config)
    exact, own = solved(config, values), sprom_cli.run(config, "run", threads=1)
    Path("elsewhere").mkdir()
    result = sprom_cli.load(shutil.move(own.path, "elsewhere"))
    monkeypatch.setattr(FullSolver, "advance", None)
    new = result.predict(values)
    assert (new.outside.any(), new.notes) == (False, [])
    for time in result.snapshot_times:
        assert distance(new.state(time), exact.state(time)) < 1e-3
    for name, expected in exact.observables.items():
        np.testing.assert_allclose(new.observables[name], expected, rtol=5e-3)
    again = pickle.loads(pickle.dumps(result)).predict({name: column[7] for name, column in result.parameters.items()})
    np.testing.assert_allclose(again.state(), result.state(samples=7), atol=1e-4)
    np.testing.assert_allclose(again.observables["peak"][0], result.observables["peak"][7], rtol=1e-4)
    assert result.summary()["track_bytes"] > 0


def test_predictions_are_smooth_enough_for_an_optimisers_differences():
    result = sprom_cli.run(PULSES, "run", overrides=["sampling.count=10001"], threads=1)
    at, *beside = result.predict({"a": 1, "b": 1, "gamma": [1, 1 + 1e-8, 1 + 1e-3]}).observables["spread"][:, -1]
    assert (beside[0] - at) / 1e-8 == pytest.approx((beside[1] - at) / 1e-3, rel=1e-3)


def test_values_beyond_the_range_are_flagged_and_its_corners_are_not():
    result = sprom_cli.run(PULSES, "run", overrides=["parameters.gamma=1"], threads=1)
    new = result.predict({"a": [0.8, 1.3, 1.31, 1.0], "b": [0.7, 1.4, 1.0, 1.0], "gamma": [1, 1, 1, 1.1]})
    assert new.outside.tolist() == [False, False, True, True]
    assert "a from 0.8 to 1.3, gamma = 1" in new.notes[0]


def test_values_in_a_hole_of_the_table_are_flagged_by_their_leverage():
    generator = np.random.default_rng(0)
    table = {
        "k": generator.choice([-2, 2], 1500) + generator.uniform(-0.1, 0.1, 1500),
        "a": generator.uniform(1, 1.2, 1500),
    }
    config = PULSES | {
        "model": {"kind": "nls", "initial": "a*sech(x)*exp(I*k*x)", "let": {"gamma": 1}},
        "parameters": {},
    }
    result = sprom_cli.run(config | {"sampling": {"file": write_table(table, "own.csv")}}, "run", threads=1)
    values = {"k": np.linspace(-2.05, 2.05, 83), "a": np.full(83, 1.1)}
    new, exact = result.predict(values), solved(config, values).state()
    errors = np.linalg.norm(new.state() - exact, axis=1) / np.linalg.norm(exact, axis=1)
    assert errors.max() > 0.1 > 3e-3 > errors[~new.outside].max()
    assert not new.outside[np.abs(values["k"]) > 1.92].any()
    assert "leverage" in new.notes[0]
    assert [result.predict({"k": k, "a": 1.1}).outside[0] for k in values["k"][::6]] == new.outside[::6].tolist()


@pytest.mark.parametrize(
    "settings",
    [["solver.kind=fom"], ["blocks=2"], ["solver={tolerance: null, scheme: split}", "time.steps=80"]],
    ids=["fom", "blocks", "adaptive"],
)
def test_a_run_without_a_track_solves_them_and_says_so(settings):
    result = sprom_cli.run(PULSES, "run", overrides=["sampling.count=120", "parameters.gamma=1", *settings], threads=1)
    values = unseen(PULSES, 5)
    new, exact = result.predict(values), solved(PULSES, values)
    assert distance(new.state(), exact.state()) < 1e-3
    np.testing.assert_allclose(new.observables["spread"], exact.observables["spread"], rtol=2e-3)
    assert ("no track" in new.notes[0], new.outside.all()) == (True, True)


def test_the_command_writes_a_run(sprom):
    result, values = sprom_cli.run(PULSES, "run", threads=1), unseen(PULSES)
    values["a"][3] = 2
    code, output, errors = sprom("predict", "run", write_table(values), "--out", "new", "--json")
    assert (code, json.loads(output)["outside"], "1 of 40 samples" in errors) == (0, 1, True)
    stored, new = sprom_cli.load("new"), result.predict(values)
    np.testing.assert_allclose(stored.state(0.3), new.state(0.3), atol=1e-12)
    np.testing.assert_allclose(stored.observables["peak"], new.observables["peak"])
    assert stored.outside.tolist() == new.outside.tolist() == stored.to_xarray()["outside"].values.tolist()
    for arguments in (["show", "new"], ["compare", "run", "new"], ["plot", "new"], ["export", "new", "new.npz"]):
        assert sprom(*arguments)[0] == 0
    assert np.load("new.npz")["outside"].sum() == 1
    before = result.path.read_bytes()
    assert "the run itself" in sprom("predict", "run", "new.csv", "--out", "run", "--force")[2]
    assert "holds predictions" in sprom("predict", "new", "new.csv")[2]
    assert "--force" in sprom("predict", "run", write_table(unseen(PULSES, 3)), "--out", "new")[2]
    assert (result.path.read_bytes(), sprom_cli.load("new").attributes["samples"]) == (before, 40)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"a": 1, "b": 1}, "needs values of gamma"),
        ({"a": 1, "b": 1, "gama": 1}, "Did you mean 'gamma'"),
        ({"a": [1, 1], "b": [1, 1, 1], "gamma": 1}, "a has 2, b has 3"),
        ({"a": [1, np.nan], "b": 1, "gamma": 1}, "not finite for sample 1"),
        ({"a": "1", "b": 1, "gamma": 1}, "a must be a real number"),
        ([1, 1, 1], "by name"),
    ],
)
def test_refusals(values, message):
    result = sprom_cli.run(pulse(solver={"kind": "fom"}, time={"end": 0.01, "steps": 1}), "run")
    with pytest.raises(InputError, match=message):
        result.predict(values)


def test_an_unfinished_run_does_not_predict():
    interrupted(pulse())
    with pytest.raises(InputError, match="not complete"):
        sprom_cli.load("run").predict({"a": 1, "b": 1, "gamma": 1})


def test_a_track_that_round_off_has_changed_brings_its_own_bases(monkeypatch):
    result = sprom_cli.run(PULSES | {"output": {"records": 4}}, "run", threads=1)
    states = result.state()
    result.settings["guides"] += 2  # as different a track as another machine could make
    result = result.observe({"norm": "abs(u)^2"}, threads=1)
    new = result.predict(result.parameters)
    np.testing.assert_array_equal(result.state(), states)
    assert 0 < distance(new.state(), states) < 1e-3
    np.testing.assert_allclose(new.observables["norm"], result.observables["norm"], rtol=1e-5)


def test_a_python_model_goes_along_with_its_result():
    for ending in ("py", "yaml"):
        shutil.copy(CONFIGS / f"graded_string.{ending}", ".")
    settings = ["solver={scheme: guided, guides: {tolerance: 1e-6}}", "time={end: 0.05, steps: 40}"]
    result = sprom_cli.run("graded_string.yaml", "run", overrides=settings, threads=1)
    shutil.move("graded_string.py", "run")
    np.testing.assert_allclose(sprom_cli.load("run").predict(result.parameters).state(), result.state(), atol=1e-10)


def uniform(*names, low=0, high=1):
    return {name: {"min": low, "max": high} for name in names}


def linear(initial, parameters, kind, observables):
    config = custom("abs(dx(u))^2/2", initial, 32, [0, "2*pi"], derivatives="spectral")
    sections = {"parameters": parameters, "sampling": {"count": 600}, "time": {"end": 1}}
    return (
        config
        | sections
        | {"solver": {"kind": kind, "tolerance": 1e-5}, "output": {"records": 2, "observables": observables}}
    )


@pytest.mark.parametrize("kind", ["hrom", "fom"])
def test_the_indices_of_an_additive_case_are_its_shares_of_variance(sprom, kind):
    """The mean of u is kept. A uniform has the variance 1/12, and so has this normal; the list has 3/12."""
    parameters = uniform("a", "d") | {"b": {"distribution": "normal", "mean": 0, "std": "1/sqrt(12)"}, "c": [0, 1]}
    config = linear("a + 2*b + c + d*cos(x)", parameters, kind, {"mean": "q", "fixed": "1"})
    sprom_cli.run(config, "run", threads=1)
    code, output, errors = sprom("sensitivity", "run", "--json", "--samples", 2000)
    found = json.loads(output)
    assert (code, "no track" in errors, "fixed does not vary" in errors) == (0, kind == "fom", True)
    assert found["fixed"]["a"]["first"] is None
    for name, share in {"a": 1 / 8, "b": 4 / 8, "c": 3 / 8, "d": 0}.items():
        for key in ("first", "total"):
            low, high = found["mean"][name][f"{key}_interval"]
            assert found["mean"][name][key] == pytest.approx(share, abs=0.01)
            assert low - 1e-9 <= share <= high + 1e-9 < low + 0.2
    assert "0.50" in sprom("sensitivity", "run", "--plot", "indices.png")[1]


def test_the_indices_of_ishigamis_function():
    initial = "sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a) + cos(x)"
    config = linear(initial, uniform("a", "b", "c", low="-pi", high="pi"), "hrom", {"f": "q", "late": "t*q*cos(x)*a"})
    result = sprom_cli.run(config, "run", threads=1)
    found = result.sensitivity()["f"]
    for key, exact in (("first", [0.3139, 0.4424, 0]), ("total", [0.5576, 0.4424, 0.2437])):
        low, high = np.transpose([found[name][f"{key}_interval"] for name in "abc"])
        assert ((low < exact) & (exact < high) & (high - low < 0.07)).all()
    with pytest.warns(UserWarning, match="late does not vary at t = 0"):
        result.sensitivity(time=0, samples=64)


def test_noise_is_an_input_and_dependent_columns_get_a_note():
    a = np.linspace(0, 1, 300)
    config = linear("a + b + 4*re(noise())", {}, "fom", {"mean": "q"})
    result = sprom_cli.run(config | {"sampling": {"file": write_table({"a": a, "b": 1 - a})}}, "run", threads=1)
    with pytest.warns(UserWarning, match="a and b depend on each other"):
        found = result.sensitivity(samples=4096)["mean"]
    np.testing.assert_allclose([entry["total"] for entry in found.values()], [0.2, 0.2, 0.6], atol=0.04)
    assert list(found) == ["a", "b", "sample row"]
