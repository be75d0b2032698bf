"""Formulas that the points of both grids miss, those that only look rough, and the grid's error under loss."""

import numpy as np
import pytest

import sprom_cli
from sprom_cli.planning.resolving import make_plan
from sprom_cli.verification.between_points import look_between_points
from tests.cases import distance
from tests.equations.cases import by_tolerance, typed

FREE = "I*u_t = -u_xx/2"


def findings(potential="0", initial="sech(x)", points=128, values=(1,), **grid):
    """A cell is 0.25 long in one dimension, so a wave number of 16 pi looks like zero on the finer grid too."""
    config = typed(f"{FREE} + ({potential})*u", initial, points, (-16, 16), parameters={"s": list(values)}, **grid)
    return look_between_points(make_plan(config))


@pytest.mark.parametrize(
    "problem",
    [
        {"potential": "x^2 + 1e-3*cos(s*x)", "boundary": "dirichlet"},
        {"potential": "x^2 + exp(-(9*s*(x - 1.23 - t))^2)*step(t - 0.3)*step(0.4 - t)", "boundary": "neumann"},
        {"potential": "step(x - 1 + 2/s) - step(x - 1 - 2/s)"},
        {"potential": "exp(-s^2*((x - 1.3)^2 + (y + 2.1)^2))", "points": [64, 64]},
        {"initial": "sech(x)*exp(0.01*I*sin(s*x))"},
        {"initial": "exp(-(x^2 + y^2 + z^2)/9 + I*s*z/4)", "points": [32] * 3},
        {"initial": {"ground_state": {"guess": "exp(-x^2)", "mass": 1, "imprint": "exp(I*x^2 + I*s*x)"}}},
    ],
)
def test_a_wave_or_a_peak_between_the_points_of_both_grids_is_found(problem):
    found = findings(values=(0.2, 16 * np.pi), **problem)
    assert found.unresolved.tolist() == [False, True] and found.escapes and "sample 1" in found.notes[0]
    assert not findings(values=(16 * np.pi,), lattice=True, **problem).notes


@pytest.mark.parametrize(
    "problem",
    [
        {"potential": "step(x - s) + delta(x - 0.1) + abs(sin(x)) + tanh(99*x) + (1 - cos(x))/x^2"},
        {"potential": "s/(x + 16) + log(abs(x - 0.1))", "boundary": "neumann"},
        {"initial": "step(2 - abs(x))*exp(4*I*s*x) + exp(-3*abs(x)) + exp(I*x^2 - x^2)"},
        {"initial": "step(9*s - x^2 - y^2)*exp(I*atan2(y - 0.1, x))", "points": [64, 64]},
    ],
)
def test_jumps_kinks_poles_and_vortices_raise_no_alarm(problem):
    assert findings(**problem).notes == []


def test_every_sample_of_a_large_table_is_examined_once_one_is_suspect():
    values = np.where(np.arange(999) % 7 == 3, 8 * np.pi, 1) + np.linspace(0, 1, 999)
    found = findings(initial="sech(x)*exp(I*s*x)", values=values.tolist())
    assert (found.unresolved == (values > 2)).all()


@pytest.mark.parametrize("has_tolerance", [True, False])
def test_a_run_marks_a_carrier_that_aliases_and_claims_no_grid_error(has_tolerance):
    config = typed(FREE, "exp(-x^2/8 + I*k*x)", 64, (-16, 16), parameters={"k": [1, 25]})
    config["solver"] = {"kind": "fom", "scheme": "split"}
    result = sprom_cli.run(by_tolerance(config, 1e-3, scheme="split") if has_tolerance else config, "run")
    np.testing.assert_equal(result.marks["unresolved"], [np.nan, 0])
    assert np.isnan(result.grid_error) and sum("in model.initial, for 1 of 2" in note for note in result.notes) == 1


def test_loss_does_not_hide_the_grids_error():
    config = typed(f"{FREE} - I*u", "exp(-x^2/2)", 256, (-16, 16), end=3, derivatives=None)
    result = sprom_cli.run(by_tolerance(config, 1e-3), "run")
    exact = np.exp(-3 - result.grid["x"] ** 2 / (2 + 6j)) / np.sqrt(1 + 3j)
    assert result.grid_error == pytest.approx(distance(result.state()[0], exact), rel=0.1)


def test_the_grids_error_covers_a_source_whose_edges_lie_between_the_points_of_both_grids():
    """Both grids give it the width 0.5, where it is 0.54 for the second sample."""
    config = typed(
        "u_t = u_xx - u + step(x - 0.01)*step(b - x)", "0*x", 128, (-8, 8), parameters={"b": [0.51, 0.55, 0.52]}
    )
    result = sprom_cli.run(by_tolerance(config, 1e-3) | {"output": {"observables": {"m": "u"}}}, "run")
    error = np.abs(result.observables["m"][:, -1] - (result.parameters["b"] - 0.01) * (1 - np.exp(-1))).max()
    assert 0.02 < error < result.summary()["observables"]["m"]["grid_error"] < 2 * error
    assert any("only to within a cell" in note for note in result.notes)


def test_an_observable_that_falls_between_the_points_gets_a_note_but_marks_no_state():
    observables = {"slit": "step(x - 1.02)*step(1.1 - x)*u^2", "wave": "u*cos(50*x)", "half": "step(x)*u*cos(x)/slit"}
    config = by_tolerance(typed("u_t = -u", "exp(-x^2/2)", 128, (-16, 16)), 1e-3)
    result = sprom_cli.run(config | {"output": {"observables": observables}}, "run")
    noted = [name for name in observables if any(f"in output.observables.{name}," in note for note in result.notes)]
    assert (noted, list(result.marks)) == (["slit", "wave"], [])


@pytest.mark.parametrize("background", [0, 1e4])
def test_the_grids_error_is_that_of_the_fastest_sample_whatever_the_background(background):
    parameters = {"c": [0.1, 0.5, 5, 1], "b": background}
    config = typed("u_t + c*u_x = 0", "b + exp(-x^2)", 256, (-16, 16), parameters=parameters, derivatives=None)
    result = sprom_cli.run(by_tolerance(config, 1e-4), "run")
    error = distance(result.state()[2] - background, np.exp(-((result.grid["x"] - 5) ** 2)))
    assert 0.01 < error == pytest.approx(result.summary()["grid_error"], rel=0.2)


def test_a_uniform_state_does_not_step_over_a_latent_heat():
    equation = "u_t = 1/(1 + exp(-((u - 1.37)/0.01)^2)/(0.01*sqrt(pi)))"
    result = sprom_cli.run(by_tolerance(typed(equation, "0*x", 8, end=3), 1e-4), "run")
    np.testing.assert_allclose(result.state(), 2, rtol=2e-4)
    assert "narrow window" in " ".join(result.notes) and not result.verify()["contradicted"]


def test_the_grids_error_is_that_of_the_resonant_sample():
    equation, detunings = "I*u_t = -u_xx - (d + 0.05*I)*u + exp(3*I*x)", np.linspace(0, 20, 41)
    config = typed(equation, "0*I", 128, (0, "2*pi"), 60, parameters={"d": list(detunings)}, derivatives=None)
    result = sprom_cli.run(by_tolerance(config, 1e-3, kind="fom"), "run")
    exact = np.exp(3j * result.grid["x"]) * (1 - np.exp(-3)) / 0.05j
    assert 0.1 < distance(result.state()[18], exact) == pytest.approx(result.summary()["grid_error"], rel=0.3)
