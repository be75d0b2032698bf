"""A dispersion that varies in time has an exact flow."""

import numpy as np
import pytest

import sprom_cli
from sprom_cli.planning.resolving import make_plan
from tests.cases import complex_normal, custom, distance, final_states, fitted_order

MANAGED = "(1 + a*sin(5*t))*abs(dx(u))^2/4 - abs(u)^4/4"


def managed(energy, steps=10, points=128, **grid):
    return custom(energy, "exp(-x^2/2)", points, [-24, 24], 1, steps, "split4_timed", {"a": [0.3, 0.9]}, **grid)


@pytest.mark.parametrize(
    ("factor", "integral"),
    [("(1 + a*sin(5*t))", lambda a: 1 + a * (1 - np.cos(5)) / 5), ("sign(a - t)", lambda a: 2 * a - 1)],
)
def test_a_gaussian_spreads_by_the_integral_of_the_dispersion(factor, integral):
    config = managed(f"{factor}*abs(dx(u))^2/4", 13, 192, derivatives="spectral")
    x, spread = make_plan(config).model.axes["x"], 1 + 1j * integral(np.array([[0.3], [0.9]]))
    assert distance(final_states(config), np.exp(-(x**2) / 2 / spread) / np.sqrt(spread)) < 1e-7


def test_it_has_order_four():
    config = managed(MANAGED, derivatives="spectral")
    exact, counts = final_states(config, "solver.scheme=rk4", "time.steps=4000"), [96, 128]
    errors = [distance(final_states(config, f"time.steps={steps}"), exact) for steps in counts]
    assert fitted_order(counts, errors) == pytest.approx(4, abs=0.1)


@pytest.mark.parametrize("boundary", ["periodic", "dirichlet", "neumann"])
@pytest.mark.parametrize("derivatives", ["spectral", "differences"])
def test_it_is_the_model_that_other_schemes_solve(boundary, derivatives):
    config = managed(MANAGED + " + abs(dx(u))^2", points=12, boundary=boundary, derivatives=derivatives)
    timed, plain = make_plan(config), make_plan(config, ["solver.scheme=rk4"])
    states = complex_normal(np.random.default_rng(0), 2, 12) * plain.model.grid.free()
    values = plain.model.at(plain.values, 0.4)
    assert distance(timed.model.gradient(states, values), plain.model.gradient(states, values)) < 1e-13


def test_a_tolerance_takes_it_and_the_independent_check_agrees(sprom):
    config = managed(MANAGED, derivatives="spectral") | {"time": {"end": 1}, "solver": {"tolerance": 1e-5}}
    assert sprom_cli.run(config, "run").attributes["solver"] == "FOM split4_timed"
    assert sprom("verify", "run")[0] == 0


@pytest.mark.parametrize(
    ("energy", "message"),
    [("abs(dx(u))^2 + t*abs(u)^2", "none of its quadratic terms"), ("p^2 + (1 + t)*dx(q)^2", "do not commute")],
)
def test_other_models_are_refused(energy, message):
    with pytest.raises(sprom_cli.InputError, match=message):
        sprom_cli.run(managed(energy), "run")
