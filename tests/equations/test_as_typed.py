"""Equations whose meaning on the grid a rewriting could change, against solvers and solutions of their own."""

import numpy as np
import pytest
from scipy import linalg
from scipy.integrate import solve_ivp

import sprom_cli
from sprom_cli.planning.resolving import make_plan
from sprom_cli.planning.text_check import Agreement
from tests.cases import distance, final_states, fitted_order
from tests.equations.cases import by_tolerance, model_of, printed, typed


def solved(rate, start, end):
    return solve_ivp(lambda _, state: rate(state), (0, end), start, "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]


def notes_of(config):
    plan = make_plan(config)
    return " ".join(plan.builder.notes(plan.names))


def test_on_a_lattice_the_equation_of_fermi_pasta_ulam_and_tsingou_is_their_chain():
    def chain(state):
        bonds = np.roll(state.real, -1) - state.real
        tension = bonds + bonds**2 / 4
        return state.imag + 1j * (tension - np.roll(tension, 1))

    config = typed("q_tt = q_xx*(1 + q_x/2)", "sin(pi*x/16)", 32, (0, 32), 600, 6000, derivatives=None, lattice=True)
    exact = solved(chain, np.sin(np.pi * np.arange(32) / 16) + 0j, 600)
    assert (exact.imag**2).sum() == pytest.approx(0.38645, abs=1e-5)
    assert distance(final_states(config)[0], exact) < 1e-4


@pytest.mark.parametrize(
    ("equation", "has_energy", "skips_sites"),
    [
        ("u_t = -u*u_x", False, False),
        ("u_t = -dx(u^2/2 + u_xx)", True, False),
        ("I*u_t = -u_xx - abs(u)^2*u + I*u_x", True, False),
        ("q_tt = dx((2 + cos(x))*q_x)", True, True),
        ("q_tt = dx(q_x + q_x^2)", False, True),
        ("u_t = dx(sin(x))*u", False, False),
    ],
)
def test_on_a_lattice_a_term_has_an_energy_only_if_that_keeps_its_differences(equation, has_energy, skips_sites):
    config = typed(equation, points=24, derivatives=None, lattice=True)
    assert make_plan(config).builder.agreement is Agreement.EXACT
    assert (printed(config)["rest"] == "nothing") == has_energy
    assert ("every second site" in notes_of(config)) == skips_sites


def test_between_walls_a_symbol_acts_on_the_series_of_the_field_even_if_its_argument_is_odd():
    spacing, x = 10 / 128, (np.arange(128) + 0.5) * 10 / 128
    second = (np.eye(128, k=1) + np.eye(128, k=-1) - np.diag([1, *[2] * 126, 1])) / spacing**2
    inverse = np.linalg.inv(np.eye(128) - second)

    def rate(u):
        padded = np.pad(u, 1, mode="edge")
        return -inverse @ ((1 + u) * (padded[2:] - padded[:-2]) / (2 * spacing))

    equation = "u_t = -fourier(1/(1 + kx^2), u_x + u*u_x)"
    config = typed(equation, "0.3*exp(-(x - 6)^2)", 128, (0, 10), 4, 40, boundary="neumann", derivatives=None)
    exact = solved(rate, 0.3 * np.exp(-((x - 6) ** 2)), 4)
    assert np.interp(9.5, x, exact) == pytest.approx(0.1116, abs=5e-4)
    assert distance(final_states(config)[0], exact) < 2e-3


def test_a_string_with_varying_density_and_tension_converges_to_its_mode_between_walls():
    """With the density 1/(1 + x) and the tension 1 + x, waves are sines and cosines of log(1 + x)."""
    frequency = np.pi / np.log(2)
    for boundary, wave in (("dirichlet", np.sin), ("neumann", np.cos)):
        errors = []
        for points in (16, 32):
            start = f"{wave.__name__}({frequency}*log(1 + x))"
            equation = "q_tt/(1 + x) = dx((1 + x)*q_x)"
            config = typed(equation, start, points, (0, 1), 0.5, 200, boundary=boundary, derivatives=None)
            model, values = model_of(config)
            errors.append(distance(final_states(config).real, np.cos(frequency / 2) * model.initial(values)))
        assert errors[1] < 0.02 and fitted_order([16, 32], errors) == pytest.approx(2, abs=0.3)


def test_an_integral_between_dirichlet_walls_counts_each_wall_half_for_guides_and_riders():
    """Kirchhoff's string keeps a single mode, whose amplitude obeys Duffing's equation."""
    equation, parameters = "q_tt = (1 + integral(q_x^2))*q_xx", {"a": {"min": 0.5, "max": 1, "count": 200}}
    config = typed(equation, "a*sin(x)", 16, (0, "pi"), 2, parameters=parameters, boundary="dirichlet")
    result = sprom_cli.run(by_tolerance(config, 1e-4, kind="hrom", scheme="guided"), "run")
    heights = solved(lambda z: z.imag - 1j * z.real * (1 + np.pi / 2 * z.real**2), result.parameters["a"] + 0j, 2)
    assert result.attributes["solver"] == "hROM guided"
    assert distance(result.state(), np.outer(heights, np.sin(result.grid["x"]))) < 1e-4


@pytest.mark.parametrize(
    ("equation", "leaks"),
    [("u_t = u_xx + dx(x*u)", True), ("u_t = dx(u_x + 2*u)", True), ("u_t = dx((2 + u)*u_x) + x*u_x", False)],
)
def test_a_flux_that_passes_through_neumann_walls_gets_a_note(equation, leaks):
    assert ("passes through the walls" in notes_of(typed(equation, boundary="neumann"))) == leaks


def test_a_second_derivative_of_a_product_with_a_coefficient_says_what_the_walls_hold():
    assert "whole product has no slope" in notes_of(typed("u_t = dx(dx((2 + x)*u))", boundary="neumann", domain=(0, 1)))


@pytest.mark.parametrize(
    ("equation", "rate"),
    [
        ("I*u_t = -u_xx + (4*tanh(x)^2 - dx(2*tanh(x)))*u", lambda x: 0 * x),
        ("I*u_t = exp(dx(abs(-2)*tanh(x)))*u", lambda x: -1j * np.exp(2 / np.cosh(x) ** 2) / np.cosh(x) ** 2),
        ("u_t = dx(2*(u + tanh(x)))", lambda x: 2 * (1 - 2 * np.tanh(x)) / np.cosh(x) ** 2),
    ],
)
def test_the_derivative_of_a_coefficient_is_exact_and_sees_no_periodic_edge(equation, rate):
    model, values = model_of(typed(equation, "sech(x)^2", 256, (-16, 16)))
    np.testing.assert_allclose(model.rate(model.initial(values), values)[0], rate(model.axes["x"]), atol=1e-8)


def test_the_radial_schroedinger_equation_spreads_a_gaussian():
    config = typed("I*u_t = -(u_xx + u_x/x)/2", "exp(-x^2/2)", 64, (0, 12), steps=40, boundary="neumann")
    x = model_of(config)[0].axes["x"]
    assert distance(final_states(config)[0], np.exp(-(x**2) / (2 + 2j)) / (1 + 1j)) < 1e-6
    with pytest.raises(sprom_cli.InputError, match="ill-posed"):
        make_plan(typed("I*u_t = -u_xx + (2 + cos(x))*u_x"))


def test_a_delta_that_moves_round_a_ring_is_the_same_in_every_lap():
    model, values = model_of(typed("I*u_t = -u_xx/2 + delta(x - t)*u", "1 + 0*I", 32, ("-pi", "pi"), 50))
    state = model.initial(values)
    first, *later = (model.rate(state, model.at(values, 1 + 2 * np.pi * laps)) for laps in (0, 1, 2, 7, -3))
    assert 2 * np.pi * first.mean() == pytest.approx(-1j)
    np.testing.assert_allclose(later, [first] * 4, atol=1e-10)


def test_a_delta_that_stirs_a_ring_gives_it_the_momentum_that_its_modes_give():
    def momentum(highest):
        """In the frame that turns with the delta. The error is of first order in the highest mode."""
        k = np.arange(-highest, highest + 1)
        energies, modes = linalg.eigh(np.diag(k**2 / 2 - 0.4 * k) + 0.5 / (2 * np.pi))
        return 2 * np.pi * k @ np.abs(modes @ (np.exp(-50j * energies) * modes[highest])) ** 2

    config = typed("I*u_t = -u_xx/2 + 0.5*delta(x - 0.4*t)*u", "1 + 0*I", 64, ("-pi", "pi"), 50, 8000)
    config |= {"solver": {"kind": "fom", "scheme": "split4"}}
    found = 2 * np.pi * np.fft.fftfreq(64, 1 / 64) @ np.abs(np.fft.fft(final_states(config)[0]) / 64) ** 2
    assert found == pytest.approx(2 * momentum(300) - momentum(150), abs=4e-3)


def test_an_angle_has_a_value_at_the_origin():
    config = typed("I*u_t = exp(-x^2)*cos(atan2(y, x - t))*u", "1 + 0*I", [8, 8], (-2, 2))
    model, values = model_of(config)
    x, y = np.meshgrid(*model.axes.values(), indexing="ij")
    expected = -1j * np.exp(-(x**2)) * np.cos(np.arctan2(y, x))
    np.testing.assert_allclose(model.rate(model.initial(values), values)[0], expected.ravel(), atol=1e-14)


def test_energies_and_observables_are_finite_if_they_are_zero_over_zero_on_a_wall():
    config = typed("I*v_t = -v_xx + abs(v)^2/x^2*v", "x*exp(-x^2/2)", 64, (0, 8), 0.01, 1, boundary="dirichlet")
    config |= {"solver": {"kind": "fom", "scheme": "split"}, "output": {"observables": {"n": "abs(v)^2/x^2"}}}
    model, values = model_of(config)
    kinetic, interaction = 3 * np.sqrt(np.pi) / 16, np.sqrt(np.pi / 2) / 32
    assert model.hamiltonian(model.initial(values), values) / 8 == pytest.approx(kinetic + interaction)
    assert sprom_cli.run(config, "run").observables["n"][0, 0] == pytest.approx(np.sqrt(np.pi) / 2, rel=1e-4)


TRAP = "-{0}_xx/2 + x^2/2*{0}"


def ground_state(equation, mass=10, **more):
    guess = "exp(-x^2/2)" if isinstance(equation, str) else dict.fromkeys("ab", "exp(-x^2/2)")
    initial = {"ground_state": {"guess": guess, "mass": mass, **more}}
    return typed(equation, initial, 64, (-8, 8), parameters={"g": 0.03})


def by_mean_field(potential, masses):
    """Mixes in the lowest mode of each field's potential, which is a function of the densities, until they agree."""
    x, k = np.arange(64) / 4 - 8, 2 * np.pi * np.fft.fftfreq(64, 1 / 4)
    trap = linalg.circulant(np.fft.ifft(k**2 / 2).real) + np.diag(x**2 / 2)
    densities = np.outer(masses, np.exp(-(x**2) / 4) / np.sqrt(4 * np.pi))
    for _ in range(400):
        modes = [linalg.eigh(trap + np.diag(row), subset_by_index=[0, 0])[1][:, 0] for row in potential(densities)]
        densities += 0.1 * (4 * np.array(masses)[:, None] * np.square(modes) - densities)
    return densities.ravel()


@pytest.mark.parametrize(
    ("equation", "mass", "potential", "peak"),
    [
        (f"(I - g)*u_t = {TRAP.format('u')} + abs(u)^2*u - 2*u", 10, lambda n: n, 3.0177),
        (f"I*u_t = {TRAP.format('u')} + abs(u)^2*u - I*g*u", 10, lambda n: n, 3.0177),
        (f"I*u_t = {TRAP.format('u')} + abs(u)^2*log(abs(u)^2)*u", 10, lambda n: n * np.log(n + 1e-300), 2.6452),
        (
            [
                f"I*a_t = {TRAP.format('a')} + (abs(a)^2 + 0.6*abs(b)^2)*a",
                f"I*b_t = {TRAP.format('b')} + (abs(b)^2 + 0.3*abs(a)^2)*b",
            ],
            {"a": 5, "b": 10},
            lambda n: np.array([[1, 0.6], [0.3, 1]]) @ n,
            None,
        ),
    ],
)
def test_a_ground_state_feels_the_terms_that_have_no_energy(equation, mass, potential, peak):
    model, values = model_of(ground_state(equation, mass))
    densities = np.abs(model.initial(values)[0]) ** 2
    assert distance(densities, by_mean_field(potential, [mass] if peak else list(mass.values()))) < 1e-6
    assert peak is None or densities.max() == pytest.approx(peak, abs=2e-4)


@pytest.mark.parametrize(
    ("term", "reason"), [("-I*g*abs(u)^4*u", "gain or loss"), ("g*exp(-x^2)", "drive"), ("g*conj(u)", "drive")]
)
def test_a_state_that_cannot_stand_still_is_refused_unless_the_term_is_switched_off_for_the_search(term, reason):
    equation = f"I*u_t = {TRAP.format('u')} + abs(u)^2*u + {term}"
    with pytest.raises(sprom_cli.InputError, match=f"ground_state.*{reason}.*with:"):
        sprom_cli.run(ground_state(equation), "run")
    model, values = model_of(ground_state(equation, **{"with": {"g": 0}}))
    assert np.abs(model.initial(values)).max() ** 2 == pytest.approx(3.0177, abs=2e-4)


def test_masses_that_a_coupling_exchanges_get_a_note():
    equations = [f"I*a_t = {TRAP.format('a')} - g*b", f"I*b_t = {TRAP.format('b')} - g*a"]
    assert "does not stand still" in notes_of(ground_state(equations, {"a": 1, "b": 0}))
    assert "does not stand still" not in notes_of(ground_state(equations, {"a": 1, "b": 1}))


def test_an_energy_that_has_no_value_gets_a_note():
    config = typed("I*u_t = -u_xx + u/(1 + g*abs(u)^2)", points=16, parameters={"g": [0, 1]}, steps=1)
    result = sprom_cli.run(config | {"solver": {"kind": "fom", "scheme": "split"}}, "run")
    assert np.isfinite(result.state()).all() and any("energy is not finite" in note for note in result.notes)
