"""Text with two readings is refused, with both named; and text with one is read."""

from pathlib import Path

import h5py
import numpy as np
import pytest

import sprom_cli
from sprom_cli import InputError
from sprom_cli.analysis.statistics import quantities
from sprom_cli.planning.resolving import make_plan
from tests.cases import pulse, write_config


def gammas(text):
    return (
        make_plan(pulse(), ["solver.kind=fom", "parameters={a: 1, b: 1}", f"parameters.gamma={text}"])
        .parameters["gamma"]
        .tolist()
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[100 200 300]", r"100200300, or \[100, 200, 300\]"),
        ("100 200", "one number or several"),
        ("[100 200, 300]", "one number or several"),
        ("[-1 -2 -3]", "a sum, or several numbers"),
        ("[0 -pi]", "a sum, or several numbers"),
        ("[1 +2]", "a sum, or several numbers"),
        ("[1 2 3]", "commas between several"),
        ("0.5-1.5", r"a range. Write {min: 0.5, max: 1.5}.*\(0.5-1.5\)"),
        ("0.5 \u2013 1.5", "a range"),
        ("1e-3-1e-6", "a range"),
        ("-pi-pi", "a range"),
        ("pi/4 - pi/2", "a range"),
        ("1.0-100", "a range"),
        ("1.5+100", "Fortran"),
        ("1+-0.1", "uncertainty"),
        ("1/2\u03c0", r"\(1/2\)\*pi.*1/\(2\*pi\)"),
        ("3\u00b9\u2044\u2082", "a factor.*or a power"),
        ("[1,000]", "one number or two"),
        ("{min: 0,5, max: 1,5, count: 2}", "'0,5' has a comma"),
    ],
)
def test_two_readings(text, message):
    with pytest.raises(InputError, match=message):
        gammas(text)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("[12 000, 1e-3, -2*pi]", [12000, 1e-3, -2 * np.pi]),
        ("(0.5-1.5)", [-1]),
        ("1 - 1e-3", [0.999]),
        ("pi-1", [np.pi - 1]),
        ("1+sqrt(2-1)", [2]),
        ("[4^\u00bd, 1\u00bd, 11 \u00be, \u00bc, 9^1\u20442, 12\u20444]", [2, 1.5, 11.75, 0.25, 3, 3]),
        ("[max(1, 2), min(3,4)]", [2, 3]),
        ("{min: max(0, min(1, 2)), max: 3, count: 2}", [1, 3]),
    ],
)
def test_one_reading(text, values):
    assert gammas(text) == pytest.approx(values)


def test_a_count_may_group_its_digits_unless_it_could_be_a_list():
    assert make_plan(pulse(), ["time.steps=1 500"]).steps == 1500
    with pytest.raises(InputError, match=r"grid.points.*one number or several"):
        make_plan(pulse(), ["grid.points=[128 128]"])


def test_a_formula_may_have_a_comma_inside_braces():
    plan = make_plan(pulse(), ["model.initial={q: max(0, 1-x^2), p: atan2(x,a)}"])
    x = plan.model.axes["x"]
    np.testing.assert_allclose(plan.model.initial(plan.values)[0], np.maximum(0, 1 - x**2) + 1j * np.arctan2(x, 0.8))


def test_a_stored_run_with_a_spelling_that_is_now_refused_still_answers():
    result = sprom_cli.run(pulse(solver={"kind": "fom"}), "run", overrides=["model.initial=1/2*pi*a*sech(b*x)"])
    masses = quantities(result).mass
    with h5py.File(result.path, "r+") as file:
        del file["config"]
        file["config"] = result.config.replace("1/2*pi", "1/2\u03c0")
    np.testing.assert_array_equal(quantities(sprom_cli.load("run")).mass, masses)


@pytest.mark.parametrize("order", [1, -1])
def test_overrides_that_may_stand_together_do_so_in_any_order(order):
    config = make_plan(pulse(), ["solver.scheme=split", "time.steps=6", "solver.tolerance=1e-3"][::order]).config
    assert (config.solver.scheme, config.time.steps, config.solver.tolerance) == ("split", 6, 1e-3)
    assert make_plan(pulse(), ["solver.tolerance=1e-3"]).config.time.steps is None


def test_an_override_that_drops_another_says_so_and_a_sweep_names_its_twins(sprom):
    (note,) = make_plan(pulse(), ["solver.rank.initial=6", "solver.tolerance=1e-3"]).origin.notes
    assert "earlier --set solver.rank" in note
    config = write_config(solver={"kind": "fom"})
    errors = sprom("sweep", config, "--set=time.steps=2,4", "--set=time.dt=0.1", "--workers=1")[2]
    assert "case-steps_4: is the same run as case-steps_2" in errors
    assert "one number or two" in sprom("sweep", config, "--set=time.steps=1,000")[2]


def test_sobol_has_a_last_point():
    with pytest.raises(InputError, match=r"sampling.count: .*method: random"):
        make_plan(pulse(sampling={"count": 2**30 + 1}))


def test_a_numbered_first_line_of_data_has_two_readings():
    Path("trap.csv").write_text(",".join(map(str, range(32))) + "\n" + ",".join(["0.5"] * 32))
    with pytest.raises(InputError, match="may be data, or the header"):
        make_plan(pulse(), ["model.data.V=trap.csv"])
