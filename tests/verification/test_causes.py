"""Stiffness, a coarse grid and a state that has decayed are no blow-up."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sprom_cli
from tests.cases import distance
from tests.equations.cases import by_tolerance, typed

GO_ON = "time.on_collapse=continue"


def run(config, *settings):
    return sprom_cli.run(config, "run", overrides=settings, force=True, threads=1)


def igniting(steps=None, initial="1"):
    """It grows like ``1 / (1 - t)`` until it saturates at 1 / c, and is stiff from then on."""
    return typed("q_t = q^2 - c*q^3", initial, 16, end=2, steps=steps, parameters={"c": [0.5, 2e-4]})


@pytest.mark.parametrize(("start", "settings"), [(1, ()), (1, (GO_ON,)), (4000, ())])
def test_a_growth_that_saturates_is_no_blow_up(start, settings):
    config = by_tolerance(igniting(initial=f"min({start}, 0.9/c)"), 1e-3, scheme="etdrk4")
    result = run(config, "output.records=4", *settings)
    c = result.parameters["c"]
    exact = solve_ivp(lambda _, q: q**2 - c * q**3, (0, 2), np.minimum(start, 0.9 / c), "Radau", rtol=1e-8).y[:, -1]
    assert "collapsed" not in result.marks
    np.testing.assert_allclose(result.state().real[:, 0], exact, rtol=1e-3)


@pytest.mark.parametrize("settings", [(), (GO_ON,)])
def test_fixed_steps_that_are_unstable_say_so(settings):
    with pytest.raises(sprom_cli.RunError, match=r"sample 1 .*too stiff") as failure:
        run(igniting(100), "reference=none", *settings)
    assert "blow up" not in str(failure.value)


@pytest.mark.parametrize("settings", [(), (GO_ON,)])
def test_solitons_that_the_grid_cannot_hold_ask_for_more_points(settings):
    config = by_tolerance(typed("u_t + u*u_x + 0.022^2*u_xxx = 0", "cos(pi*x)", 64, (0, 2), 3), 1e-3)
    with pytest.raises(sprom_cli.RunError, match=r"too coarse.*grid\.points to \[128\]") as failure:
        run(config, *settings)
    assert "on_collapse" not in str(failure.value)


def test_an_equation_that_amplifies_short_waves_is_not_given_more_points():
    """Where u is negative, it diffuses backwards."""
    config = typed("u_t = u*u_xx - 0.01", "0.005 + 0.004*cos(x)", 32, (-np.pi, np.pi), 12, 2000)
    with pytest.raises(sprom_cli.RunError, match=r"shortest waves.*fewer grid\.points"):
        run(config, GO_ON)


def test_the_short_waves_that_outlast_a_damped_wave_are_no_collapse():
    config = typed("u_t = -fourier(exp(-kx^2/4), u)", "cos(x) + 1e-3*cos(14*x)", 32, (-np.pi, np.pi), 12)
    result = run(by_tolerance(config, 1e-3), GO_ON)
    x = np.linspace(-np.pi, np.pi, 32, endpoint=False)
    assert "collapsed" not in result.marks
    assert distance(result.state()[0], np.exp(-12 * np.exp(-0.25)) * np.cos(x) + 1e-3 * np.cos(14 * x)) < 1e-3


def test_a_linear_gain_that_overflows_is_no_collapse():
    """The state is ``exp(a*t)*cos(x)``, which passes 1e100 at t = 5.76."""
    config = typed("u_t = a*u", "cos(x)", 16, (-np.pi, np.pi), 10, parameters={"a": [1, 40]})
    with pytest.raises(sprom_cli.RunError, match=r"sample 1 .*no collapse.*beyond double precision.*t = 5\.[789]"):
        run(by_tolerance(config, 1e-3), GO_ON)
