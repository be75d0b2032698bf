"""``fourier``, ``convolve`` and ``integral`` wherever formulas stand, and the absorbing layer."""

import numpy as np
import pytest
from scipy import special

import sprom_cli
from sprom_cli.planning.resolving import make_plan
from tests.cases import distance, final_states
from tests.equations.cases import by_tolerance, model_of, typed


def start_of(initial, points=128, **grid):
    model, values = model_of(typed("u_t = -u", initial, points, **grid))
    return model.initial(values)[0], *np.meshgrid(*model.axes.values(), indexing="ij")


def test_a_convolution_is_over_the_offset_and_wraps_unless_it_is_isolated():
    state, x = start_of("convolve(exp(-(x - 1)^2), exp(-x^2))")
    assert distance(state, np.sqrt(np.pi / 2) * np.exp(-((x - 1) ** 2) / 2)) < 1e-12
    exact = np.sqrt(np.pi) * (x**2 + 0.5)
    assert distance(start_of("convolve(x^2, exp(-x^2))")[0], exact) > 0.01
    for grid in ({"isolated": True}, {"boundary": "neumann"}):
        state, x = start_of("convolve(x^2, exp(-x^2))", **grid)
        assert distance(state, np.sqrt(np.pi) * (x**2 + 0.5)) < 1e-12


def test_an_isolated_coulomb_kernel_gives_the_potential_of_a_cloud():
    initial = "convolve(1/sqrt(x^2 + y^2 + z^2), exp(-x^2 - y^2 - z^2))"
    state, *places = start_of(initial, [16] * 3, domain=(-4, 4), isolated=True)
    radii = np.maximum(np.linalg.norm(places, axis=0), 1e-9).ravel()
    assert distance(state, np.pi**1.5 * special.erf(radii) / radii) < 1e-6


def test_the_zero_mode_takes_its_limit_or_else_is_removed_with_a_note():
    state, x = start_of("fourier(sin(kx)/kx, 3 + cos(x))", 16, domain=(0, "2*pi"))
    np.testing.assert_allclose(state, 3 + np.sin(1) * np.cos(x), rtol=1e-8)
    result = sprom_cli.run(typed("u_t = -u", "fourier(1/kx^2, 3 + cos(2*x))", 16, (0, "2*pi")), "run")
    np.testing.assert_allclose(result.state(0)[0], np.cos(2 * x) / 4, atol=1e-14)
    assert any("no limit where a wave number is zero" in note for note in result.notes)


def test_an_integral_normalises_a_start_and_a_few_points_see_the_whole_grid():
    model, values = model_of(typed("u_t = -u", "exp(-a*x^2)/integral(exp(-a*x^2))", 128, parameters={"a": [1.0, 2.0]}))
    np.testing.assert_allclose(model.initial(values, np.array([64]))[:, 0], np.sqrt(np.array([1, 2]) / np.pi))


def test_between_walls_a_symbol_acts_on_the_grids_own_series():
    for boundary, mode in (("dirichlet", np.sin), ("neumann", np.cos)):
        state, x = start_of(f"fourier(abs(kx)^1.5, {mode.__name__}(3*x))", 16, domain=(0, "pi"), boundary=boundary)
        np.testing.assert_allclose(state, 3**1.5 * mode(3 * x), atol=1e-12)


@pytest.mark.parametrize("as_columns", [True, False])
def test_a_dispersion_from_a_table_is_that_of_its_formula(as_columns):
    k = np.linspace(9, -9, 50) if as_columns else 2 * np.pi * np.fft.fftfreq(63, 24 / 63)
    np.savetxt("beta.txt", np.column_stack([k, k**2 - k**3 / 9]) if as_columns else k**2 - k**3 / 9)
    config = typed("u_t = I*fourier(beta, u) + I*abs(u)^2*u", points=63)
    formula = config | {"model": config["model"] | {"let": {"beta": "kx^2 - kx^3/9"}}}
    config["model"]["data"] = {"beta": "beta.txt"}
    result = sprom_cli.run(config, "run")
    assert distance(result.state(), final_states(formula)) < 1e-10
    assert any("fftfreq" in note for note in result.notes) != as_columns
    assert not result.verify()["contradicted"]
    if as_columns:
        with pytest.raises(sprom_cli.InputError, match="covers kx from -9 to 9"):
            sprom_cli.run(config, "finer", overrides=["grid.points=128"])


@pytest.mark.parametrize("grid", [{}, {"derivatives": None, "isolated": True}, {"boundary": "dirichlet"}])
def test_the_gradient_of_a_non_local_energy_is_its_derivative(grid):
    one_sided = "convolve(exp(-(x - 1)^2), q*p)" if grid else "re(fourier(1/(2 + I*kx) + kx/9, u^2))"
    energy = f"abs(dx(u))^2/2 + sin(x)*q^2*{one_sided} + abs(fourier(abs(kx), u))^2 + p*integral(q^2)^2/99"
    config = typed("", points=20, **grid) | {"model": {"kind": "custom", "energy": energy, "initial": "sech(x)"}}
    (model, values), generator = model_of(config), np.random.default_rng(0)
    state, direction = (generator.normal(size=(2, 1, 20)) + 1j * generator.normal(size=(2, 1, 20))) * model.grid.free()
    change = (
        model.hamiltonian(state + 1e-6 * direction, values) - model.hamiltonian(state - 1e-6 * direction, values)
    ) / 2e-6
    assert change[0] == pytest.approx(np.vdot(model.gradient(state, values), direction).real, rel=1e-7)


def test_a_ground_state_feels_a_non_local_term_and_then_stands_still():
    initial = {"ground_state": {"guess": "exp(-x^2)", "mass": 3}}
    config = typed("I*u_t = -u_xx/2 + x^2*u/2 + convolve(exp(-x^2), abs(u)^2)*u", initial, domain=(-7, 7), steps=200)
    model, values = model_of(config)
    assert distance(np.abs(final_states(config)), np.abs(model.initial(values))) < 1e-6


def test_error_functions_are_right_as_coefficients_and_as_functions_of_the_state():
    config = typed("u_t = erfcx(9*u) + erfc(u)*erfc(x)", "1 + 0.99*cos(x)", 16, (0, "2*pi"), 1e-6, 1)
    x = np.arange(16) * np.pi / 8
    u = 1 + 0.99 * np.cos(x)
    rate = special.erfcx(9 * u) + special.erfc(u) * special.erfc(x)
    np.testing.assert_allclose((final_states(config)[0].real - u) / 1e-6, rate, rtol=1e-4)
    energy = config | {"model": {"kind": "custom", "energy": "erfcx(9*q) + erfc(q)", "initial": "1 + 0.99*cos(x)"}}
    model, values = model_of(energy)
    slope = 9 * (18 * u * special.erfcx(9 * u) - 2 / np.sqrt(np.pi)) - 2 / np.sqrt(np.pi) * np.exp(-(u**2))
    np.testing.assert_allclose(model.gradient(model.initial(values), values)[0], slope, rtol=1e-10)


@pytest.mark.parametrize(
    ("equation", "wavelengths", "speed", "returned"),
    [
        ("q_tt = q_xx", 1.5, 1, 0.012),
        ("q_tt = q_xx", 3, 1, 1.3e-4),
        ("I*u_t = -u_xx/2", 2, 1.26, 4e-3),
        ("I*u_t = -u_xx/2", 6, 3.77, 1e-3),
    ],
)
def test_an_absorbing_layer_returns_what_the_docs_say(equation, wavelengths, speed, returned):
    wave = "cos(k*x)" if "q_tt" in equation else "exp(I*k*x)"
    parameters = {"k": 2 * np.pi * wavelengths / 10}
    config = typed(equation, f"exp(-(x/24)^2)*{wave}", 1024, (-120, 120), 240 / speed, 3000, parameters, absorbing=10)
    model, values = model_of(config)
    assert np.linalg.norm(final_states(config)) / np.linalg.norm(model.initial(values)) == pytest.approx(
        returned, rel=0.2
    )


def test_the_layer_has_the_same_effect_in_other_units_and_leaves_a_kink_alone():
    def strength(length, duration):
        config = typed(
            f"I*u_t = -{length**2 / duration}*u_xx", "0", 128, (-20 * length, 20 * length), absorbing=6 * length
        )
        return make_plan(config).config.grid.absorption * duration

    assert strength(1e-6, 1e-3) == pytest.approx(strength(1, 1), rel=0.06)
    model = {"kind": "custom", "energy": "p^2/2 + dx(q)^2/2 + (1 - q^2)^2/4", "initial": {"q": "tanh(x/sqrt(2))"}}
    config = typed("", points=128, domain=(-20, 20), end=5, boundary="neumann", absorbing=5) | {"model": model}
    result = sprom_cli.run(by_tolerance(config, 1e-6), "kink")
    assert distance(result.state(), result.state(0)) < 1e-5


def test_a_complex_table_is_refused_since_it_would_pass_for_a_dispersion_without_loss():
    np.save("beta.npy", np.full(64, 1 + 1j))
    config = typed("u_t = I*fourier(beta, u)")
    config["model"]["data"] = {"beta": "beta.npy"}
    with pytest.raises(sprom_cli.InputError, match="Give its two parts apart"):
        make_plan(config)


@pytest.mark.parametrize("term", ["-I*g*fourier(kx^3, u)", "fourier(-g*I*kx^3, u)", "dx(fourier(-kx^2, g*u))"])
def test_each_spelling_of_a_dispersion_gives_the_same_run(term):
    config, plain = (typed(f"u_t = u*u_x + {own}", points=63, parameters={"g": [0.5, 1]}) for own in (term, "g*u_xxx"))
    assert model_of(config)[0].conserves_energy and distance(final_states(config), final_states(plain)) < 1e-12
