"""Exact solutions, fitted orders and invariants of equations with loss, non-local terms and other brackets."""

import numpy as np
import pytest

import sprom_cli
from sprom_cli.integrators.implicit import Iteration
from sprom_cli.solvers.registry import SCHEMES
from tests.cases import distance, final_states, fitted_order
from tests.equations.cases import by_tolerance, model_of, typed
from tests.generated.equations import ANYWHERE, PERIODIC_ONLY, REAL, problem_of


def points_of(config):
    return model_of(config)[0].axes["x"]


def assert_order(config, exact, steps, order=4, scheme="etdrk4"):
    errors = [
        distance(final_states(config, f"time.steps={count}", f"solver.scheme={scheme}"), exact) for count in steps
    ]
    assert fitted_order(steps, errors) == pytest.approx(order, abs=0.15), errors


def two_solitons(x, t):
    return (
        12
        * (3 + 4 * np.cosh(2 * x - 8 * t) + np.cosh(4 * x - 64 * t))
        / (3 * np.cosh(x - 28 * t) + np.cosh(3 * x - 36 * t)) ** 2
    )


def test_two_kdv_solitons_part_as_they_should_and_keep_their_invariants():
    config = typed("u_t + 6*u*u_x + u_xxx = 0", "6*sech(x)^2", 384, (-16, 16), end=0.1)
    assert_order(config, two_solitons(points_of(config), 0.1)[None], [800, 1600, 3200])
    config["output"] = {"observables": {"mass": "u", "momentum": "u^2", "energy": "u_x^2/2 - u^3"}}
    result = sprom_cli.run(by_tolerance(config, 1e-6), "run")
    assert not result.state().imag.any() and result.final("hamiltonian_drift") < 1e-5
    for name, exact in {"mass": 12, "momentum": 48, "energy": -211.2}.items():
        np.testing.assert_allclose(result.observables[name], exact, rtol=1e-5)


@pytest.mark.parametrize("dispersion", ["fourier(-I*sign(kx), u_xx)", "fourier(I*kx*abs(kx), u)"])
def test_a_periodic_benjamin_ono_soliton_travels_at_its_speed(dispersion):
    speed = 1 / np.tanh(1)
    config = typed(f"u_t + u*u_x = {dispersion}", "2*sinh(1)/(cosh(1) - cos(x))", 64, (0, "2*pi"))
    x = points_of(config)
    assert_order(config, 2 * np.sinh(1) / (np.cosh(1) - np.cos(x - speed))[None], [400, 800, 1600])
    assert model_of(config)[0].conserves_energy
    assert sprom_cli.run(by_tolerance(config, 1e-6), "run").final("hamiltonian_drift") < 1e-5


@pytest.mark.parametrize(("scheme", "order"), [("etdrk4", 4), ("split4", 4), ("rk4", 4), ("split", 2), ("midpoint", 2)])
def test_a_damped_plane_wave_has_its_exact_size_and_phase(scheme, order):
    equation, loss, pairs = "I*u_t = -u_xx - abs(u)^2*u - I*(loss + pairs*abs(u)^2)*u", np.array([[0.1], [0.4]]), 0.3
    config = typed(equation, "exp(I*x)", 8, (0, "2*pi"), parameters={"loss": loss.ravel().tolist(), "pairs": pairs})
    growth = 1 + pairs * (1 - np.exp(-2 * loss)) / loss
    exact = np.exp(-loss + 1j * (points_of(config) - 1 + np.log(growth) / (2 * pairs))) / np.sqrt(growth)
    assert_order(config, exact, [20, 40, 80] if scheme != "split4" else [5, 10, 20], order, scheme)


def test_a_cavity_settles_on_its_steady_state_and_is_judged_sensibly_there():
    equation = "u_t = -(1 + I*detuning)*u + I*abs(u)^2*u + I*u_xx + pump"
    config = typed(equation, "0.3*sech(x)", end=25, parameters={"detuning": 1.5, "pump": [0.6, 0.9]})
    result = sprom_cli.run(by_tolerance(config, 1e-5), "run")
    for pump, state in zip((0.6, 0.9), result.state(), strict=True):
        (power,) = (root.real for root in np.roots([1, -3, 3.25, -(pump**2)]) if abs(root.imag) < 1e-9)
        np.testing.assert_allclose(state, pump / (1 + 1j * (1.5 - power)), rtol=1e-5)
    assert result.attributes["steps"] < 1000


def test_raman_scattering_shifts_a_solitons_frequency_at_gordons_rate_and_keeps_its_energy():
    delay = 0.004
    config = typed(f"I*u_t = -u_xx/2 - fourier(1/(1 + {delay}*I*kx), abs(u)^2)*u", "a*sech(a*x)", 256, (-20, 20), 5)
    observables = {"energy": "abs(u)^2", "shift": "im(conj(u)*u_x)/energy"}
    config |= {"parameters": {"a": [1.0, 1.3]}, "output": {"observables": observables}}
    found = sprom_cli.run(by_tolerance(config, 1e-6), "run").observables
    np.testing.assert_allclose(found["shift"][:, -1], 8 / 15 * delay * 5 * np.array([1, 1.3]) ** 4, rtol=2e-3)
    np.testing.assert_allclose(found["energy"][:, -1], [2, 2.6], rtol=1e-5)


def test_self_steepening_carries_each_intensity_at_its_own_speed():
    config = typed("u_t = I*abs(u)^2*u - 0.1*dx(abs(u)^2*u)", "exp(-x^2/2)", 256, (-8, 8), 1.5)
    result = sprom_cli.run(by_tolerance(config, 1e-7), "run")
    intensity = np.abs(result.state()[0]) ** 2
    np.testing.assert_allclose(intensity, np.exp(-((result.grid["x"] - 0.45 * intensity) ** 2)), atol=1e-6)


def test_aliasing_on_too_coarse_a_grid_is_reported():
    result = sprom_cli.run(by_tolerance(typed("u_t + 6*u*u_x + u_xxx = 0", "6*sech(x)^2", 48, end=0.1), 1e-3), "run")
    assert any("fails to resolve" in note for note in result.notes)


def test_a_non_local_potential_keeps_the_mass_exactly_under_splitting():
    config = typed("I*u_t = -u_xx/2 + convolve(exp(-x^2), abs(u)^2)*u", "sech(x)*exp(I*x)")
    model, values = model_of(config)
    assert np.linalg.norm(final_states(config, "solver.scheme=split4")) == pytest.approx(
        np.linalg.norm(model.initial(values)), rel=1e-13
    )
    assert_order(config, final_states(config, "time.steps=1000"), [20, 40, 80], scheme="split4")


def test_any_dispersion_has_its_exact_flow_in_one_step():
    config = typed("u_t = I*fourier(c*sqrt(1 + kx^2) + I*kx^2/10, u)", end=3, steps=1, parameters={"c": [1.0, 2.0]})
    x = points_of(config)
    k = 2 * np.pi * np.fft.fftfreq(64, x[1] - x[0])
    exact = np.fft.ifft(np.exp(3j * np.array([[1], [2]]) * np.sqrt(1 + k**2) - 0.3 * k**2) * np.fft.fft(1 / np.cosh(x)))
    assert distance(final_states(config), exact) < 1e-13


@pytest.mark.parametrize("points", [16, 15])
@pytest.mark.parametrize("rate", [1e-15, 1.0, 1e15])
def test_a_damped_wave_is_right_in_any_units_of_time(rate, points):
    config = typed("q_tt + w*q_t/5 = w^2*q_xx", "cos(x)", points, (0, "2*pi"), 2 / rate, 100, {"w": rate})
    (state,), x, frequency = final_states(config), points_of(config), np.sqrt(0.99)
    np.testing.assert_allclose(
        state.real,
        np.exp(-0.2) * (np.cos(2 * frequency) + 0.1 / frequency * np.sin(2 * frequency)) * np.cos(x),
        atol=1e-8,
    )
    np.testing.assert_allclose(
        state.imag / rate, -np.exp(-0.2) * np.sin(2 * frequency) / frequency * np.cos(x), atol=1e-8
    )


def test_a_solution_that_decays_to_nothing_is_complete_with_a_note_and_gain_is_no_explosion():
    config = typed("u_t = I*u_xx + I*abs(u)^2*u - (2 + tanh(x))*g*u", end=4, parameters={"g": 5.0})
    result = sprom_cli.run(by_tolerance(config, 1e-4), "decay")
    assert np.abs(result.state()).max() < 1e-8 and any("decays below 1%" in note for note in result.notes)
    assert result.attributes["steps"] < 500 and not result.verify()["contradicted"]
    growing = sprom_cli.run(by_tolerance(typed("u_t = I*u_xx + 5*u", end=2), 1e-4), "gain")
    assert np.linalg.norm(growing.state()) == pytest.approx(np.exp(10) * np.linalg.norm(growing.state(0)))


@pytest.mark.parametrize("seed", [7001, 7003, 7005, 7009, 7013, 7017, 7021, 7025, 7089, 7109, 7111])
def test_the_terms_and_the_steps_have_the_rate_that_is_written_by_hand(seed):
    """On noise, so that the highest modes and the points at the walls count too."""
    problem, generator = problem_of(seed, 3), np.random.default_rng(seed)
    model, values = model_of(problem.config("case"))
    shape, imaginary = (
        (len(problem.fields), 3, len(problem.space.x)),
        np.array([kind != REAL for kind in problem.kinds]),
    )
    states = (
        generator.normal(size=shape) + 1j * imaginary[:, None, None] * generator.normal(size=shape)
    ) * problem.space.free
    columns = problem.columns(dict(zip(problem.parameters, values.T, strict=False)), np.arange(3))
    start, exact = (
        problem.in_user_units(own.swapaxes(0, 1)).reshape(3, -1)
        for own in (states, -1j * problem.force(states, 0.3, columns))
    )
    values, duration = model.at(values, 0.3 * problem.units["T"]), problem.units["T"]
    rates = [model.rate(start, values) * duration]
    if model.semilinear:
        step, ends = (
            SCHEMES["etdrk4"].full_step(SCHEMES["etdrk4"].problem(model, values), Iteration()),
            [start.copy(), start.copy()],
        )
        for sign, end in zip((1, -1), ends, strict=True):
            step.advance(end, values, sign * 1e-8 * duration, 1)
        rates.append((ends[0] - ends[1]) / 2e-8)
    for rate, allowed in zip(rates, (1e-12, 1e-7), strict=False):
        for part in (np.real, np.imag)[: 1 + (set(problem.kinds) != {REAL})]:
            assert distance(part(rate), part(exact)) < allowed


@pytest.mark.parametrize("points", [[16], [48], [512], [6, 32], [3, 5, 16]])
@pytest.mark.parametrize("single", [False, True])
def test_compiled_steps_are_the_plain_ones(points, single):
    equation = (
        "u_t = I*g*laplace(u) - dx(abs(u)^2*u)/9 + I*cos(x + t)*fourier(1/(1 + g*I*kx), abs(u)^2)*u + u_x*conj(u)/9"
    )
    model, values = model_of(typed(equation, "sech(x)", points, parameters={"g": [0.3, 0.5, 0.6]}))
    scheme = type(SCHEMES["etdrk4"])("etdrk4", single)
    problem, generator = scheme.problem(model, values), np.random.default_rng(0)
    compiled = generator.normal(size=(3, model.size)) + 1j * generator.normal(size=(3, model.size))
    scheme._plain_step(problem).advance(plain := compiled.copy(), values, 0.004, 3)
    assert scheme.lanes(problem)
    scheme.full_step(problem, Iteration()).advance(compiled, values, 0.004, 3)
    assert distance(compiled, plain) < (3e-6 if single else 1e-13)


def test_the_benchmarks_problems_draw_every_new_term():
    problems = [problem_of(seed) for seed in range(7200, 7400)]
    drawn = {name for problem in problems for name in problem.drawn}
    assert drawn >= {term.__name__ for kind in (ANYWHERE, PERIODIC_ONLY) for terms in kind.values() for term in terms}
    assert "long_range_repulsion" in drawn and any(getattr(problem, "absorption", 0) for problem in problems)


def test_the_fast_waves_of_a_kinked_start_feel_a_potential():
    """At 12, 24 and 48 exponential steps, the error is the same."""
    config = typed("I*u_t = -u_xx/2 - dx(step(x))*u", "exp(-abs(x))", 256, end=2, derivatives=None, lattice=True)
    result, x = sprom_cli.run(by_tolerance(config, 1e-3), "run"), np.arange(256) * 24 / 256 - 12
    ahead = np.roll(np.eye(256), 1, axis=1) * 256 / 24
    matrix = (ahead - np.eye(256) * 256 / 24).T @ (ahead - np.eye(256) * 256 / 24) / 2
    energies, modes = np.linalg.eigh(matrix - np.diag((ahead - ahead.T) @ np.heaviside(x, 0.5) / 2))
    assert distance(result.state()[0], modes @ (np.exp(-2j * energies) * (np.exp(-np.abs(x)) @ modes))) < 1e-3


@pytest.mark.parametrize(
    ("scheme", "equation", "exact"),
    [
        ("rk4", "I*u_t = m*u", np.exp(-1e5j)),
        ("etdrk4", "u_tt = -m^2*u - u_t/100", np.exp(-0.005) * (np.cos(8000) - 8000j * np.sin(8000))),
    ],
)
def test_runge_kutta_steps_that_damp_a_fast_sample_to_zero_do_not_pass_for_converged(scheme, equation, exact):
    config = typed(equation, "cos(x)", 16, (0, "2*pi"), parameters={"m": [1, 1e5 if scheme == "rk4" else 8000]})
    result = sprom_cli.run(by_tolerance(config, 3e-2, kind="fom", scheme=scheme), "run")
    assert result.state()[1, 0] == pytest.approx(exact, rel=0.1)


def test_a_spectrum_between_walls_says_that_it_has_no_direction():
    observables = {"colour": "kx*spectrum(u)", "spread": "kx^2*spectrum(u)"}
    config = typed("u_t = -u", points=16, boundary="dirichlet") | {"output": {"observables": observables}}
    notes = [note for note in sprom_cli.run(config, "run").notes if "which way" in note]
    assert len(notes) == 1 and "colour" in notes[0]
