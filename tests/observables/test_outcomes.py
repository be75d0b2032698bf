"""Outcomes against exact values, and wherever observables work."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray

import sprom_cli
from sprom_cli import InputError
from sprom_cli.observables.over_time import OVER_TIME, value_at
from sprom_cli.planning.resolving import make_plan
from sprom_cli.runner.execution import execute
from sprom_cli.runner.options import Options
from tests.cases import StopAfter
from tests.observables.test_locating import solitons

END = 9
OUTCOMES = {
    "top": "max(place)",
    "bottom": "min(place + 1)",
    "when": "argmax(place*exp(-t/9))",
    "lowest": "argmin(place*exp(-t/9))",
    "average": "mean(place^2)",
    "later": "at(place, 2/w)",
    "rate": "frequency(place)",
    "passes": "crossings(place)",
    "escape": "first_crossing(place - 1)",
    "period": "2*pi/rate",
}


def swinging(count, outcomes=OUTCOMES, records=60, **solver):
    """In a harmonic trap, a cloud keeps its shape, and its centre is at ``v sin(w t) / w`` for any interaction."""
    initial = {"ground_state": {"guess": "exp(-x^2)", "mass": 1, "imprint": "exp(I*v*x)"}}
    return {
        "model": {"kind": "custom", "equation": "I*u_t = -u_xx/2 + (w*x)^2/2*u + abs(u)^2*u", "initial": initial},
        "grid": {"points": 96, "domain": [-8, 8], "derivatives": "spectral"},
        "parameters": {"v": {"min": 0.8, "max": 1.6}, "w": {"min": 1.1, "max": 1.3}},
        "sampling": {"count": count},
        "time": {"end": END},
        "solver": {"tolerance": 1e-4} | solver,
        "output": {"records": records, "observables": {"place": "argmax(abs(u)^2)"}, "outcomes": outcomes or None},
    }


def assert_those_of_the_trap(answers):
    v, w = answers.parameters["v"], answers.parameters["w"]
    with np.errstate(invalid="ignore"):
        exact = {
            "top": v / w,
            "bottom": 1 - v / w,
            "when": np.arctan(9 * w) / w,
            "lowest": (np.arctan(9 * w) + np.pi) / w,
            "average": (v / w) ** 2 * (1 - np.sinc(2 * w * END / np.pi)) / 2,
            "later": v / w * np.sin(2),
            "rate": w,
            "passes": np.floor(w * END / np.pi),
            "escape": np.arcsin(w / v) / w,
            "period": 2 * np.pi / w,
        }
    is_clear = np.abs(v / w - 1) > 0.01  # a crossing that only grazes is too sensitive to compare
    for name, found in answers.outcomes.items():
        assert found.shape == v.shape
        np.testing.assert_allclose(found[is_clear], exact[name][is_clear], atol=2e-3, err_msg=name)


@pytest.mark.parametrize("kind", ["fom", "hrom"])
def test_a_swinging_cloud_in_a_run_and_in_its_predictions(kind):
    result = sprom_cli.run(swinging(200, kind=kind), "run")
    assert result.attributes["solver"].startswith({"fom": "FOM", "hrom": "hROM guided"}[kind])
    assert list(result.outcomes) == list(OUTCOMES)
    for answers in (result, *(result.predict({"v": [0.9, 1.5], "w": 1.2}, out) for out in (None, "predicted"))):
        assert_those_of_the_trap(answers)
    summary, errors = (
        result.summary()["outcomes"],
        result.outcomes["top"] - result.parameters["v"] / result.parameters["w"],
    )
    assert summary["escape"]["missing"] == np.isnan(result.outcomes["escape"]).sum() > 50
    assert summary["top"]["error"] < 1e-4 and np.abs(errors).max() < 1e-3
    assert not any("outcome top" in note or "outcome rate" in note for note in result.notes)


TIMES = np.round(np.linspace(0, 100, 61)) / 10


def test_histories_at_uneven_records():
    w, t = np.array([[0.8], [2.3], [5.0]]), TIMES
    wave = 3 + 0.1 * t + np.exp(-t / 20) * np.sin(w * t + 1)
    np.testing.assert_allclose(OVER_TIME["frequency"](t, wave), w[:, 0], rtol=1e-2)
    np.testing.assert_allclose(OVER_TIME["frequency"](t, 1e-30 * (7 + np.cos(w * t))), w[:, 0], rtol=1e-8)
    np.testing.assert_allclose(OVER_TIME["first_crossing"](t, np.cos(w * t)), np.pi / 2 / w[:, 0], rtol=1e-3)
    assert OVER_TIME["crossings"](t, np.sin(w * t) - 1e-6).tolist() == [2, 7, 15]
    np.testing.assert_allclose(OVER_TIME["max"](t, np.sin(w * t) * (1 + t / 100)), [1.0982, 1.0888, 1.0911], atol=4e-4)
    np.testing.assert_allclose(OVER_TIME["argmax"](t, np.array([t, -t, 0 * t])), [10, 0, np.nan])


@pytest.mark.parametrize(
    "history", [1 + 0 * TIMES, TIMES, np.exp(TIMES), np.exp(-((TIMES - 4) ** 2)), np.tanh(TIMES - 5)]
)
def test_a_history_that_does_not_oscillate_has_no_frequency(history):
    with np.errstate(all="ignore"):
        assert np.isnan(OVER_TIME["frequency"](TIMES, history[None])).all()


def test_a_history_that_ends_early_still_has_its_earlier_values():
    ended = np.tile(np.where(TIMES < 4.1, np.cos(TIMES), np.nan), (5, 1))
    moments = np.array([3.93, 4.0, 4.05, 11, np.nan])
    np.testing.assert_allclose(
        value_at(TIMES, ended, moments), np.where(moments <= 4, np.cos(moments), np.nan), atol=1e-6
    )
    found = {name: function(TIMES, ended)[0] for name, function in OVER_TIME.items()}
    assert found.pop("first_crossing") == pytest.approx(np.pi / 2) and np.isnan([*found.values()]).all()


def test_a_position_is_followed_across_the_periodic_edge():
    config = solitons(5)
    outcomes = {"later": "at(place, 4.1/v)", "far": "max(place)", "passes": "crossings(place)"}
    outcomes |= {"speed": "(at(place, 4) - at(place, 0))/4", "way": "later - 12", "half": "at(halfway, 4)"}
    outcomes |= {"doubtful": "0*mean(scaled)"}
    observables = {"place": "argmax(abs(u))", "halfway": "(argmax(abs(u)) - 12)/2", "scaled": "a*place"}
    config["output"] = {"records": 8, "observables": observables, "outcomes": outcomes}
    result = sprom_cli.run(config, "run")
    v = result.parameters["v"]
    exact = np.broadcast_arrays(-15.9, 12 + 4 * v, 0, v, 4.1, 2 * v, 0)
    np.testing.assert_allclose([*result.outcomes.values()], exact, atol=1e-4)
    assert [note.split()[2] for note in result.notes if "cannot follow" in note] == ["scaled"]


def test_a_hop_between_distant_peaks_is_not_taken_for_a_way_across_the_edge():
    config = solitons(5)
    peaks = "exp(-(x - 10)^2)*(2 + cos(4*t)) + exp(-(x + 10)^2)*2"
    outcomes = {"hops": "crossings(place)", "right": "at(place, 0)"}
    config["output"] = {"records": 30, "observables": {"place": f"argmax({peaks})"}, "outcomes": outcomes}
    found = sprom_cli.run(config, "run").outcomes
    assert set(found["hops"]) == {np.floor(4 * config["time"]["end"] / np.pi + 0.5)}
    np.testing.assert_allclose(found["right"], 10, atol=1e-2)


def test_a_position_that_moves_too_far_between_records_to_be_followed_gets_a_note():
    config = solitons(5)
    observables = {"place": "argmax(cos(2*pi*(x/32 - 0.3*8*t/4)))"}
    config["output"] = {"records": 8, "observables": observables, "outcomes": {"far": "max(place)"}}
    config["time"] = {"end": 4}
    assert any("far has too few records" in note for note in sprom_cli.run(config, "run").notes)


@pytest.mark.parametrize(("records", "is_told"), [(12, True), (22, True), (44, True), (300, False)])
def test_too_few_records_are_told_even_if_they_show_a_smooth_slower_wave(records, is_told):
    config = swinging(3, {"rate": "frequency(fast)"}, records, tolerance=1e-3)
    config["output"]["observables"] = {"fast": "cos(2*pi*20*t/9)*abs(u)^2"}
    result = sprom_cli.run(config, "run")
    for notes in (result.notes, result.predict({"v": 1, "w": 1.2}).notes):
        assert any("rate" in note and "too few records" in note for note in notes) == is_told
    assert is_told or np.allclose(result.outcomes["rate"], 2 * np.pi * 20 / 9)


def test_outcomes_are_added_without_solving_the_table_again(sprom):
    before = sprom_cli.run(swinging(60, None, tolerance=1e-3), "run")
    code, shown, errors = sprom("observe", "run", "period=2*pi/rate", "top=max(place)", "rate=frequency(place)")
    assert (
        code == 0 and "top is taken over time" in errors and "Adding observables" not in errors and "rate: 1." in shown
    )
    after = sprom_cli.load("run")
    assert list(after.outcomes) == ["period", "top", "rate"]
    np.testing.assert_array_equal(after.observables["place"], before.observables["place"])
    assert_those_of_the_trap(after)
    again = after.observe({"height": "max(abs(u))", "place": "x*abs(u)^2", "steady": "max(height) - min(height)"})
    assert list(again.observables) == ["place", "height"] and again.outcomes["steady"].max() < 0.01
    by_config = sprom_cli.run(swinging(60, {"later": OUTCOMES["later"]}, tolerance=1e-3), "run")
    assert list(by_config.outcomes) == ["period", "top", "rate", "steady", "later"]
    assert by_config.summary()["outcomes"]["later"]["error"] < 2e-3


def test_outcomes_in_blocks_exports_xarray_sensitivities_verify_and_figures(sprom):
    outcomes = {name: OUTCOMES[name] for name in ("rate", "escape")}
    result = sprom_cli.run(swinging(100, outcomes, 30, tolerance=1e-3, kind="fom"), "run", blocks=2)
    assert len(result.times) == 31 and result.summary()["outcomes"]["rate"]["error"] < 1e-3
    np.testing.assert_allclose(result.outcomes["rate"], result.parameters["w"], atol=1e-3)
    for what in ("statistics", "outcomes", "observables"):
        assert sprom("export", "run", "out.csv", "--what", what)[0] == 0
        table = np.genfromtxt("out.csv", delimiter=",", names=True)
        np.testing.assert_array_equal(table["escape"], result.outcomes["escape"][table["sample"].astype(int)])
    np.testing.assert_array_equal(result.to_xarray().rate, result.outcomes["rate"])
    assert xarray.load_dataset("run/result.h5", group="outcomes", engine="h5netcdf").rate.dims == ("sample",)
    code, shown, errors = sprom("sensitivity", "run", "--json", "--samples", 32)
    indices = json.loads(shown)
    assert code == 0 and indices["rate"]["w"]["total"] > 0.8 > 1e-3 > indices["rate"]["v"]["total"]
    assert indices["escape"]["v"]["total"] is None and "escape is not finite for" in errors
    assert result.verify([0, 1])["outcomes"]["rate"]["error"] < 1e-3
    code, shown, _ = sprom("plot", "run", "--time", 4)
    assert code == 0 and [Path(line).stem for line in shown.split()[:3]] == [
        "answers",
        "outcome-rate",
        "outcome-escape",
    ]


def test_a_run_that_is_stopped_in_the_check_of_its_outcomes_resumes_exactly():
    config, polls = swinging(4, {"top": "max(place)"}, 10, tolerance=1e-2), 40
    whole = sprom_cli.run(config, "whole", threads=1)
    for _ in range(20):
        if (result := execute(make_plan(config), Path("run"), Options(threads=1, stop=StopAfter(polls)))).outcomes:
            break
    assert result.outcome_overviews == whole.outcome_overviews


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("place", r"place changes in time.*at\(place, TIME\)"),
        ("at(place, t)", "t changes in time"),
        ("max(abs(u))", "u depends on the place"),
        ("mean(I*place)", "is complex"),
        ("crossings(place, 1)", "crossings takes 1 argument"),
        ("frequncy(place)", "frequency"),
        ("max(place", "syntax error"),
        ("f + 1", "f needs f"),
    ],
)
def test_mistakes_are_refused(formula, message):
    with pytest.raises(InputError, match=f"output.outcomes.*{message}"):
        sprom_cli.run(swinging(4, {"f": formula}), "run")


def test_an_extreme_over_time_among_the_observables_is_pointed_out():
    config = swinging(1, None, 4, tolerance=1e-2)
    config["output"]["observables"]["top"] = "max(place)"
    assert any("move it to output.outcomes" in note for note in sprom_cli.run(config, "run").notes)
