"""Several fields, and energies that depend on time, against exact solutions."""

from pathlib import Path

import numpy as np
import pytest
import yaml

import sprom_cli
from sprom_cli.planning.resolving import make_plan
from tests.cases import assert_identical, custom, distance, final_states, fitted_order, interrupted

X = np.linspace(-20, 20, 192, endpoint=False)


def two_fields(energy, initial, points=192, domain=(-20, 20), **settings):
    config = custom(energy, initial, points, list(domain), **{"derivatives": "spectral"} | settings)
    config["model"]["fields"] = ["a", "b"]
    return config


def by_tolerance(config, kind, count=200):
    solver = {"kind": kind, "tolerance": 1e-3}
    return config | {"solver": solver, "sampling": {"count": count}, "time": {"end": config["time"]["end"]}}


def test_manakov_solitons_pass_through_each_other_with_the_known_shift():
    energy = "(abs(dx(a))^2 + abs(dx(b))^2 - (abs(a)^2 + abs(b)^2)^2)/4"
    start = {"a": "sech(x + 8)*exp(I*x)", "b": "sech(x - 8)*exp(-I*x)"}
    states = final_states(two_fields(energy, start, 384, (-24, 24), end=16, steps=400, scheme="split4"))
    x, shift = np.linspace(-24, 24, 384, endpoint=False), np.log(2) / 2
    assert distance(np.abs(states[0]), 1 / np.cosh(np.r_[x - 8 - shift, x + 8 + shift])) < 1e-4


RABI = two_fields(
    "(abs(dx(a))^2 + abs(dx(b))^2)/2 + rabi/2*re(conj(a)*b) + detuning/2*abs(b)^2",
    {"a": "exp(-x^2/4)"},
    end=2,
    parameters={"rabi": {"min": 1, "max": 2, "count": 3}, "detuning": 0.7},
)


def assert_rabi_oscillation(states, rabi, tolerance):
    masses, frequency = (np.abs(states.reshape(len(rabi), 2, -1)) ** 2).sum(axis=2), np.hypot(rabi, 0.7)
    np.testing.assert_allclose(
        masses[:, 1] / masses.sum(axis=1), (rabi / frequency * np.sin(frequency)) ** 2, 0, tolerance
    )


@pytest.mark.parametrize("scheme", ["midpoint", "split", "split4", "rk4"])
def test_a_linear_coupling_gives_rabi_oscillation(scheme):
    states = final_states(RABI, f"solver.scheme={scheme}", "time.steps=400")
    assert_rabi_oscillation(states, np.array([1, 1.5, 2]), 1e-4)


@pytest.mark.parametrize("scheme", ["midpoint", "split"])
@pytest.mark.parametrize("derivatives", ["spectral", "differences"])
def test_the_adaptive_schemes_take_several_fields(scheme, derivatives):
    energy = "(abs(dx(a))^2 + abs(dx(b))^2 - g*abs(a)^2*abs(b)^2)/2"
    start, parameters = {"a": "w*sech(x/2)", "b": "sech(w*x/2)"}, {"g": [0.5, 0.7, 1], "w": [0.8, 1, 1.2]}
    config = two_fields(
        energy, start, 32, (-10, 10), end=0.2, steps=100, parameters=parameters, derivatives=derivatives
    )
    reduced = final_states(
        config | {"solver": {"kind": "hrom", "scheme": scheme, "rank": {"initial": 6, "adapt": "bound", "bound": 1e-3}}}
    )
    assert distance(reduced, final_states(config)) < 1e-3


def test_several_fields_go_through_the_tolerance_plots_and_exports(sprom):
    result = sprom_cli.run(
        by_tolerance(RABI | {"parameters": {"rabi": {"min": 1, "max": 2}, "detuning": 0.7}}, "hrom"), "run"
    )
    states = result.state()
    assert states.shape == (200, 2, 192) and result.fields == ["a", "b"] and list(result.grid) == ["x"]
    assert result.attributes["solver"].endswith("guided")
    assert_rabi_oscillation(states, result.parameters["rabi"], 2e-3)
    assert sprom("plot", "run")[0] == 0
    assert Path("run/figures/fields-b.png").exists()
    for name in ("out.npz", "out.csv", "out.nc", "out.mat"):
        assert sprom("export", "run", name, "--probe", "0")[0] == 0
    with np.load("out.npz") as exported:
        np.testing.assert_allclose(exported["mass_b"], (np.abs(states[:, 1]) ** 2).sum(axis=1) * 40 / 192)
        np.testing.assert_allclose(exported["probe_b_p"][:, 0], states[:, 1, 96].imag, atol=1e-12)
        np.testing.assert_allclose(exported["mean_q"], states.mean(axis=0).real, atol=1e-12)


def test_check_prints_an_equation_for_each_field(sprom):
    Path("case.yaml").write_text(yaml.safe_dump(RABI))
    output = " ".join(sprom("check", "case.yaml")[1:])
    assert "I*a_t = " in output and "I*b_t = " in output and "b_xx" in output


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"initial": "sech(x)"}, "one for each field"),
        ({"initial": {"c": "1"}}, "model.initial.c: unknown key"),
        ({"fields": ["a", "a"]}, "already a name"),
        ({"fields": ["a", "rabi"], "initial": {"a": "1"}}, "also a parameter"),
        ({"energy": "q^2 + abs(a)^2"}, "model.energy"),
        ({"energy": "conj(a)*b"}, "not real"),
    ],
)
def test_misstated_fields_are_refused(model, message):
    with pytest.raises(sprom_cli.InputError, match=message):
        sprom_cli.run(RABI | {"model": RABI["model"] | model}, "run")


DRIVEN = custom(
    "(abs(dx(u))^2 + (x^2 - 2*force*sin(2*t)*x)*abs(u)^2 + abs(u)^4)/4",
    "exp(-x^2/2)",
    192,
    [-20, 20],
    end=3,
    steps=150,
    scheme="split4",
    parameters={"force": [0.5, 1.0]},
    derivatives="spectral",
)


def assert_driven_centres(states, force, tolerance):
    """Whatever the repulsion, the centre obeys ``c'' + c = force sin(2 t)``."""
    densities = np.abs(states) ** 2
    np.testing.assert_allclose(
        densities @ X / densities.sum(axis=1), force * (2 * np.sin(3) - np.sin(6)) / 3, 0, tolerance
    )


def test_a_driven_clouds_centre_of_mass_is_the_classical_one():
    assert_driven_centres(final_states(DRIVEN), np.array([0.5, 1.0]), 1e-6)


@pytest.mark.parametrize("kind", ["fom", "hrom"])
def test_time_goes_through_the_tolerance(kind, sprom):
    result = sprom_cli.run(by_tolerance(DRIVEN | {"parameters": {"force": {"min": 0.5, "max": 1}}}, kind), "run")
    assert_driven_centres(result.state(), result.parameters["force"], 1e-3)
    assert list(result.parameters) == ["force"] and any("not conserved" in note for note in result.notes)
    assert sprom("export", "run", "out.npz")[0] == 0
    u, force = result.state()[0], result.parameters["force"][0]
    slope = np.fft.ifft(2j * np.pi * np.fft.fftfreq(192, 40 / 192) * np.fft.fft(u))
    energy = (np.abs(slope) ** 2 + (X**2 - 2 * force * np.sin(6) * X) * np.abs(u) ** 2 + np.abs(u) ** 4).sum() / 4
    assert np.load("out.npz")["energy"][0] == pytest.approx(energy)


FORCED = "(p^2 + dx(q)^2)/2 + q^4/4 - (cos(2*t)^3*cos(x)^3 + (k - 4)*cos(2*t)*cos(x))*q"
"""``q = cos(2 t) cos(x)`` solves it, if k is the second derivative's eigenvalue."""


@pytest.mark.parametrize(
    ("scheme", "order"), [("midpoint", 2), ("split", 2), ("split4", 4), ("verlet", 2), ("verlet4", 4), ("rk4", 4)]
)
@pytest.mark.parametrize("derivatives", ["spectral", "differences"])
def test_time_keeps_each_schemes_order(scheme, order, derivatives):
    k, x = 1.0 if derivatives == "spectral" else (np.sin(np.pi / 8) * 8 / np.pi) ** 2, np.arange(8) * np.pi / 4
    config = custom(FORCED, {"q": "cos(x)"}, 8, [0, "2*pi"], 2, 1, scheme, {"k": float(k)}, derivatives=derivatives)
    steps = [64, 128, 256]
    errors = [
        distance(final_states(config, f"time.steps={n}")[0], (np.cos(4) - 2j * np.sin(4)) * np.cos(x)) for n in steps
    ]
    assert fitted_order(steps, errors) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("scheme", ["split", "split4", "verlet", "verlet4", "rk4"])
def test_riders_keep_the_guides_time(scheme):
    config = custom(FORCED, {"q": "cos(x)"}, 64, [0, "2*pi"], 2, 200, scheme, {"k": {"min": 1, "max": 2, "count": 80}})
    if scheme.startswith("split"):
        config["model"]["energy"] = "abs(dx(u))^2/2 + abs(u)^4/4 + k*sin(3*t)*sin(x)*abs(u)^2"
    riders = sprom_cli.run(
        config | {"solver": {"scheme": "guided", "guides": {"scheme": scheme}}, "reference": "none"}, "run"
    )
    assert distance(riders.state(), final_states(config)) < 2e-4


@pytest.mark.parametrize("solver", [{"kind": "fom", "scheme": "verlet"}, {"scheme": "guided"}])
def test_a_run_with_time_resumes_bit_for_bit(solver):
    config = custom(FORCED, {"q": "cos(x)"}, 64, [0, "2*pi"], 2, 200, None, {"k": {"min": 1, "max": 2, "count": 80}})
    config["solver"] = solver
    assert len(interrupted(config, polls=20).series["time"]) > 1
    assert_identical(sprom_cli.run(config, "run", threads=1), sprom_cli.run(config, "unbroken", threads=1))


def test_a_short_pulse_does_not_fall_between_the_steps():
    energy = "abs(dx(u))^2/2 + area*exp(-((t - 0.3317)/0.001)^2)/(0.001*sqrt(pi))*abs(u)^2/2"
    config = custom(energy, "1", 8, [0, 100], 1, None, None, {"area": [1, 2]}) | {"solver": {"tolerance": 1e-3}}
    assert distance(sprom_cli.run(config, "run").state(), np.exp([[-1j], [-2j]]) * np.ones(8)) < 1e-3


def test_a_jump_that_moves_gets_a_note():
    result = sprom_cli.run(custom("p^2/2 + step(t - x)*q^2", "1", 8, [0, 1]), "run")
    assert any("jumps in time" in note for note in result.notes)


def test_newtons_method_takes_several_fields():
    short = "time={end: 0.2, steps: 20}"
    assert distance(final_states(RABI, short, "solver.nonlinear=newton"), final_states(RABI, short)) < 1e-8


def test_the_adaptive_schemes_refuse_time_with_the_reason():
    with pytest.raises(sprom_cli.InputError, match=r"time.*guided"):
        sprom_cli.run(DRIVEN | {"solver": {"kind": "rom"}}, "run")


def test_a_parameter_named_t_stays_one():
    plan = make_plan(custom("p^2/2 + t*q^2/2", "1", 8, [0, 1], parameters={"t": [4]}))
    assert plan.model.clock is None and plan.model.gradient(np.ones((1, 8), complex), plan.values)[0, 0] == 4
