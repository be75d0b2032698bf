"""Both walls follow one rule, for every difference and for series."""

import numpy as np
import pytest
from scipy.integrate import quad

import sprom_cli
from sprom_cli.analysis.statistics import quantities
from sprom_cli.arrays import as_real
from sprom_cli.integrators.composition import BLANES_MOAN
from sprom_cli.integrators.explicit import RungeKutta, Verlet
from sprom_cli.planning.resolving import make_plan
from tests.cases import complex_normal, custom, distance, final_states, fitted_order

EVEN_ENERGIES = [
    "p^2/2 + dx(dx(q))^2/2",
    "p^2/2 + dx(dx(dx(q)))^2/2 + dx(q)^4",
    "p^2/2 + cx(q)^2/2 + cx(cx(q))^2 + cx(dx(q))^4",
    "(2 + q)*cx(p)^2/2 + cos(q)",
    "p^2/2 + sqrt(1 + cx(q)^2)*exp(q) + q*cx(cx(q))",
]
WALLS = pytest.mark.parametrize("boundary", ["dirichlet", "neumann"])
DERIVATIVES = pytest.mark.parametrize("derivatives", ["differences", "spectral"])


def some_states(model, count=1):
    return 0.1 * complex_normal(np.random.default_rng(0), count, model.size) * model.grid.free()


@WALLS
@DERIVATIVES
@pytest.mark.parametrize("energy", EVEN_ENERGIES)
def test_a_mirrored_state_feels_the_mirrored_force(energy, boundary, derivatives):
    plan = make_plan(custom(energy, "0", 11, [0, 9], boundary=boundary, derivatives=derivatives))
    model, state = plan.model, some_states(plan.model)

    def mirrored(states):
        return np.roll(states[:, ::-1], int(boundary == "dirichlet"), axis=1)

    gradient = model.gradient(state, plan.values)
    assert distance(model.gradient(mirrored(state), plan.values), mirrored(gradient)) < 1e-13
    direction = mirrored(state) * 1e-5j
    ahead, behind = (model.hamiltonian(state + sign * direction, plan.values) for sign in (1, -1))
    assert (ahead - behind) / 2 == pytest.approx(np.sum(as_real(gradient) * as_real(direction)), rel=1e-6)


@pytest.mark.parametrize(("boundary", "mode"), [("dirichlet", np.sin), ("neumann", np.cos)])
@pytest.mark.parametrize("curvature", ["dx(dx(q))", "cx(cx(q))", "cx(dx(q))"])
def test_a_beam_has_the_frequency_pi_squared(boundary, mode, curvature):
    errors, counts = [], [16, 32, 64]
    for points in counts:
        start = {"q": f"{mode.__name__}(pi*x)"}
        config = custom(f"p^2/2 + {curvature}^2/2", start, points, [0, 1], 0.1, 1, "split", boundary=boundary)
        exact = mode(np.pi * make_plan(config).model.axes["x"]) * np.cos(np.pi**2 * 0.1)
        errors.append(distance(final_states(config)[0].real, exact))
    assert fitted_order(counts, errors) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("boundary", "start", "slope"),
    [("dirichlet", "sin(x)", np.cos), ("neumann", "cos(x)", np.sin)],
)
def test_terms_on_a_wall_count_half(boundary, start, slope):
    plan = make_plan(custom("p^2 + sqrt(1 + cx(q)^2)", start, 40, [0, "pi"], boundary=boundary, derivatives="spectral"))
    length = plan.model.hamiltonian(plan.model.initial(plan.values), plan.values)[0] * np.pi / 40
    assert length == pytest.approx(quad(lambda x: np.sqrt(1 + slope(x) ** 2), 0, np.pi)[0], rel=1e-12)


@pytest.mark.parametrize("boundary", ["periodic", "dirichlet", "neumann"])
@pytest.mark.parametrize(
    ("energy", "points"),
    [
        ("p^2/2 + exp(a*sqrt(x))*dx(dx(dx(q)))^2 + cx(p)^2 + a*sin(q) + x*q", [9]),
        ("(1 + a*y)*dx(cy(q))^2 + dy(dy(p))^2 + cx(q)^4 + q^2*p^2 + q*cy(p)", [5, 7]),
        ("p^2 + a*(dx(q)^2 + dy(q)^2 + cz(q)^2)^2", [4, 3, 5]),
    ],
)
def test_the_fused_steps_are_the_plain_ones(energy, points, boundary, monkeypatch):
    parameters = {"a": {"min": 0.5, "max": 1, "count": 19}}
    plan = make_plan(custom(energy, "0", points, [[0, 8]] * len(points), parameters=parameters, boundary=boundary))
    model = plan.model
    steps = [RungeKutta(model), *([Verlet(model, BLANES_MOAN)] if model.separable else [])]
    found = []
    for _ in ("fused", "plain"):
        for step in steps:
            found.append(some_states(model, plan.count))
            step.advance(found[-1], plan.values, 0.002, 3)
        monkeypatch.setattr(type(model), "fused_steps", None)
    assert len(steps) == 1 + (len(points) != 2)
    np.testing.assert_allclose(found[: len(steps)], found[len(steps) :], atol=1e-13)


def test_only_results_that_the_wall_rule_changes_get_a_new_identity():
    def identity(energy):
        return make_plan(custom(energy, "0", 8, [0, 1], boundary="dirichlet")).builder.identity

    released = "(['{}', '0'], ['u'], Grid(shape=(8,), domain=((0.0, 1.0),), periodic=False))"
    for energy in ("p^2 + q*dx(q)^2", "dx(q)^2 + q*cx(p)"):
        assert identity(energy) == released.format(energy)
    for energy in ("p^2 + dx(dx(q))^2", "p^2 + cx(q)^2"):
        assert identity(energy) != released.format(energy)


def test_neumann_points_are_cell_centres_and_probes_reach_the_walls():
    result = sprom_cli.run(custom("p^2 + dx(q)^2", "cos(x)", 50, [0, "pi"], 1e-9, 1, boundary="neumann"), "run")
    np.testing.assert_allclose(result.grid["x"], (np.arange(50) + 0.5) * np.pi / 50)
    probes = quantities(result, points=[[0], [1], [np.pi]]).probes[0, 0]
    np.testing.assert_allclose(probes, np.cos([0, 1, np.pi]), atol=1e-3)


@pytest.mark.parametrize("boundary", ["dirichlet", "neumann"])
def test_terms_in_the_modulus_have_their_exact_flow_between_walls_too(boundary):
    config = custom("abs(u)^4/4", "2*sin(x)", 16, [0, "pi"], steps=1, scheme="split", boundary=boundary)
    start = (plan := make_plan(config)).model.initial(plan.values)
    np.testing.assert_allclose(final_states(config), start * np.exp(-1j * np.abs(start) ** 2), atol=1e-12)
