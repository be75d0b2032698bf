"""What a run takes for granted of its model is read from the formula, or verified for each sample."""

from pathlib import Path

import numpy as np
import pytest

import sprom_cli
from sprom_cli.planning.resolving import make_plan
from sprom_cli.verification.pulses import steps_to_resolve_pulses
from tests.cases import custom, distance, final_states
from tests.tuning.test_tolerance import begin_with

GATE = "exp(-((a - 0.3)/0.01)^2)"
SCAN = {"a": {"min": 0, "max": 1, "count": 51}}


def resonant(scheme=None, steps=None):
    energy = f"abs(dx(u))^2/2 - abs(u)^4/4 + {GATE}*re(u^2)/2"
    return custom(energy, "sech(x)", 32, [-8, 8], 1, steps, scheme, SCAN, derivatives="spectral")


@pytest.mark.parametrize("kind", ["fom", "hrom"])
def test_a_term_that_acts_in_a_narrow_range_is_not_taken_for_a_phase_rotation(kind):
    result = sprom_cli.run(resonant() | {"solver": {"kind": kind, "tolerance": 1e-4}}, "run", threads=1)
    assert distance(result.state(), final_states(resonant("rk4", 400))) < 1e-4


@pytest.mark.parametrize(
    ("local", "turns"),
    [
        ("a*(q^4 + 2*q^2*p^2 + p^4) + x^2*q^2 + x^2*p^2", True),
        ("abs(u)^(2 + a) + log(1 + abs(u)^2)*exp(-abs(u)) + max(abs(u), 1)^3", True),
        ("re(conj(u)*u)^3*sin(t)", True),
        ("abs(u)^4 + 1e-30*q^4", False),
        ("abs(u)^4 + step(abs(u) - 1e6)*q", False),
        ("abs(u)^4 + step(a - 7)*re(u^3)", False),
    ],
)
def test_only_terms_of_the_modulus_turn_the_phase(local, turns):
    plan = make_plan(custom(f"abs(dx(u))^2 + {local}", "1", 8, [0, 1], scheme="split", parameters={"a": [1, 2]}))
    assert plan.model.local.rotates_phases is turns


SITES = """
import numpy as np
from scipy import sparse

class Sites:
    parameters = ("a",)
    quadratic = sparse.eye_array(16)
    entries = np.arange(16).reshape(2, 8).T

    def initial(self, points, parameters):
        return 1 + points / 8

    def density(self, w, rows, parameters):
        return (w[0] ** 2 + w[1] ** 2) ** 2 / 4 + (parameters["a"] == 0.3) * (w[0] ** 2 - w[1] ** 2) / 2

    def gradient(self, w, rows, parameters):
        size, drive = w[0] ** 2 + w[1] ** 2, parameters["a"] == 0.3
        return [(size + drive) * w[0], (size - drive) * w[1]]
"""


def test_a_python_models_phase_rotation_is_verified_for_each_sample():
    Path("sites.py").write_text(SITES)
    config = {
        "model": {"kind": "python", "path": "sites.py:Sites"},
        "parameters": {"a": [0, 0.3, 1]},
        "time": {"end": 1, "steps": 50},
        "solver": {"kind": "fom", "scheme": "split4"},
    }
    found, start = final_states(config), 1 + np.arange(8) / 8
    assert distance(found[[0, 2]], np.tile(start * np.exp(-1j * (1 + start**2)), (2, 1))) < 1e-13
    assert distance(found[1], final_states(config, "solver.scheme=rk4", "time.steps=2000")[1]) < 1e-4


def test_the_peak_of_a_resonance_and_rare_data_are_extreme_samples():
    assert make_plan(resonant(steps=1)).unusual.tolist() == [15]
    values = np.zeros((51, 32))
    values[41, 7] = 1e-3
    np.save("V.npy", values)
    config = resonant(steps=1)
    config["model"] |= {"data": {"V": "V.npy"}, "energy": "abs(dx(u))^2 + (V + a^2)*abs(u)^2"}
    assert make_plan(config).unusual.tolist() == [41]


def test_a_force_that_one_guide_alone_feels_gets_its_points():
    config = custom(f"(p^2 + dx(q)^2)/2 + {GATE}*q^4", "sech(x)", 64, [-8, 8], 2, 100, None, SCAN)
    guided = config | {"solver": {"scheme": "guided", "guides": {"rows": [15]}}, "reference": "none"}
    exact = final_states(config, "solver.scheme=verlet")
    assert distance(sprom_cli.run(guided, "run", threads=1).state()[15], exact[15]) < 1e-3


def test_an_observable_that_is_complex_for_a_few_samples_is_refused():
    config = resonant(steps=4) | {"output": {"observables": {"odd": f"abs(u)^2*(1 + I*{GATE})"}}}
    with pytest.raises(sprom_cli.InputError, match=r"output.observables.odd: is complex"):
        sprom_cli.run(config, "run", threads=1)
    assert sprom_cli.load("run").status == "failed"


def driven(shape, ramp="5*t"):
    """The phase of a uniform state gains the integral of the ramp, and the `area` times that of the shape."""
    energy = f"abs(dx(u))^2/2 + ({ramp} + area*({shape}))*abs(u)^2/2"
    return custom(energy, "1", 8, [0, 100], 1, None, None, {"area": [1, 2]}) | {"solver": {"tolerance": 1e-3}}


@pytest.mark.parametrize(
    "shape",
    [
        "exp(-((t - 0.3317)/0.001)^2)/(0.001*sqrt(pi))",
        "sech((t - 0.7123)/2e-4)/(2e-4*pi)",
        "250*tanh((t - 0.4011)/1e-4) - 250*tanh((t - 0.4031)/1e-4)",
        "exp((cos(t - 0.61) - 1)/1e-6)/sqrt(2e-6*pi)",
    ],
)
def test_a_ramp_does_not_hide_a_pulse(shape):
    result = sprom_cli.run(driven(shape), "run", threads=1)
    assert distance(result.state(), np.exp(-1j * (2.5 + np.array([[1], [2]]))) * np.ones(8)) < 1e-3


@pytest.mark.parametrize(
    ("shape", "fewest", "most"),
    [
        ("t^2 + sqrt(t) + exp(-1/(t + 1e-300)) + tanh((t - 0.4)/1e-7)", 1, 16),
        ("exp(-((t - 3)/0.01)^2) + 0*exp(-((t - 0.3)/1e-5)^2)", 1, 1),
        ("sin(2*pi*512*t)", 1024, 8192),
        ("1/(1e-8 + (t - 0.3)^2)", 2000, 40_000),
        ("step(t - 0.3)*step(0.3001 - t)", 4000, 40_000),
        ("exp(-((x - 37.5)/0.1)^2 - ((t - 0.3)/1e-4)^2)", 4000, 40_000),
    ],
)
def test_the_steps_follow_the_shortest_event_that_matters(shape, fewest, most):
    assert fewest <= steps_to_resolve_pulses(make_plan(driven(shape)), np.arange(2)) <= most


def test_steps_that_miss_a_pulse_are_noted_or_refused():
    fixed = {"time": {"end": 1, "steps": 10}, "solver": {"kind": "fom"}}
    notes = sprom_cli.run(driven("exp(-((t - 0.3317)/0.001)^2)") | fixed, "run", threads=1).notes
    assert any("time.steps" in note and "pulse may be missed" in note for note in notes)
    with pytest.raises(sprom_cli.RunError, match="pulse in time"):
        sprom_cli.run(driven("exp(-((t - 0.3317)/1e-8)^2)"), "short", threads=1)


@pytest.mark.parametrize("kind", ["fom", "hrom"])
def test_a_prediction_at_a_resonance_between_the_runs_samples_is_flagged(kind):
    config = resonant() | {"parameters": {"a": np.r_[0:0.2:30j, 0.4:1:30j].tolist()}}
    result = sprom_cli.run(config | {"solver": {"kind": kind, "tolerance": 1e-3}}, "run", threads=1)
    assert result.predict({"a": [0.11, 0.3, 0.77]}).outside.tolist() == [False, True, False]


def test_the_audit_sees_an_error_that_peaks_between_the_snapshots(monkeypatch):
    """Half way through the pulse, the steps are far less accurate than after it, and only in the resonance."""
    config = driven("exp(-((a - 0.35)/0.01)^2 - ((t - 0.51)/0.02)^2)/0.02", "0")
    config["parameters"] = {"area": 1, "a": {"min": 0, "max": 1, "count": 401}}
    config |= {"solver": {"kind": "fom", "tolerance": 0.05}, "output": {"records": 2, "snapshots": 2}}
    begin_with(monkeypatch, scheme="split", steps=64)
    reported = sprom_cli.run(config, "run", threads=1).series["error"][1]
    result = sprom_cli.run(config, "all", overrides=["reference=full"], threads=1)
    assert reported == pytest.approx(result.series["error"][1], rel=0.1)
