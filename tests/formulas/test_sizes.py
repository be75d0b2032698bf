"""Long sums are ordinary, and short formulas that would grow without bound are counted before they do."""

import numpy as np
import pytest
import sympy

import sprom_cli
from sprom_cli.formulas.sizes import expands_quickly
from sprom_cli.planning.resolving import make_plan
from sprom_cli.runner.checks import check_model, verify_derivatives


def case(dimensions=1, **model):
    return {
        "model": {"kind": "custom", "initial": "sin(x)", **model},
        "grid": {"points": [8] * dimensions, "domain": [[0, "2*pi"]] * dimensions, "derivatives": "spectral"},
        "time": {"end": 0.1, "steps": 10},
        "solver": {"kind": "fom", "scheme": "rk4"},
    }


def nested(frame, depth, core="u"):
    for _ in range(depth):
        core = frame.replace("#", core)
    return core


def test_a_sum_of_many_waves_is_a_start_and_a_forcing():
    numbers = np.arange(1, 61)
    waves = " + ".join(f"{1 / n:.17e}*cos({n}*2*pi/200*x + {n / 7:.17e})" for n in numbers)
    plan = make_plan(case(equation=f"u_t = {waves} - u", initial=f"3*({waves})"))
    exact = np.cos(np.outer(plan.model.axes["x"], numbers) * np.pi / 100 + numbers / 7) @ (1 / numbers)
    np.testing.assert_allclose(plan.model.rate(plan.model.initial(plan.values), plan.values)[0], -2 * exact)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"equation": f"I*u_t = {nested('(# + u_x + 1)^8', 3)}"}, "in real and imaginary parts"),
        ({"equation": f"I*u_t = {nested('sqrt(1 + abs(#)^2)*exp(u)', 15)}"}, "in real and imaginary parts"),
        ({"equation": f"u_t = {nested('laplace(#)', 15)}"}, "with laplace written out"),
        ({"equation": f"u_t = u*{nested('dx(#)', 25, 'exp(sin(x)*tanh(x))')}"}, "these derivatives"),
        ({"energy": "*".join(f"sin(q + {n}*p)" for n in range(30))}, "second derivatives"),
    ],
    ids=range(5),
)
def test_what_would_grow_too_long_is_refused(model, message):
    with pytest.raises(sprom_cli.InputError, match=message):
        _ = make_plan(case(3, **model)).model


def test_a_term_that_is_too_long_to_multiply_out_stays_as_typed():
    plan = make_plan(case(equation=f"u_t = {nested('dx(u*#)', 19)}"))
    exact = start = np.sin(plan.model.axes["x"])
    for _ in range(19):
        exact = np.fft.irfft(1j * np.array([0, 1, 2, 3, 0]) * np.fft.rfft(start * exact))
    np.testing.assert_allclose(plan.model.rate(start[None] + 0j, plan.values)[0], exact, atol=1e-9 * abs(exact).max())


def test_terms_are_counted_without_multiplying_out():
    a, b, c = sympy.symbols("a b c")
    assert expands_quickly((a + b + c) ** 8)
    assert not expands_quickly(sympy.sin((((a + b + c) ** 8 + a) ** 8 + b) ** 8))


@pytest.mark.parametrize(("initial", "check"), [("sin(x)", verify_derivatives), ("2*sin(x)", check_model)])
def test_a_power_that_overflows_is_named(initial, check):
    plan = make_plan(case(equation="I*u_t = abs(u)^1000000*u", initial=initial))
    with pytest.raises(sprom_cli.InputError, match=r"abs\(u\)\^1000000 overflows"):
        check(plan)
