"""Steps end on the jumps of coefficients in time."""

from itertools import pairwise

import numpy as np
import pytest

import sprom_cli
from sprom_cli.formulas.formula import Formula
from sprom_cli.models.jumps import Jumps
from tests.cases import distance, final_states, fitted_order
from tests.equations.cases import by_tolerance, typed

POINTS, END, LOSS = 128, 3, 0.05
X = np.linspace(-10, 10, POINTS, endpoint=False)
PERIODS = [0.37, 0.5, 1.1]
LINK = typed(
    f"I*u_t = -sign(sin(pi*t/L))*u_xx/2 - exp(-atan(tan(pi*(t/L - 0.5))))*abs(u)^2*u/3 - I*{LOSS}*u",
    "exp(-x^2/2)",
    POINTS,
    (-10, 10),
    END,
    parameters={"L": PERIODS},
)


def split_steps(period, steps):
    """Strang's splitting, with so many steps in each span between two jumps."""
    state, squares = np.exp(-(X**2) / 2) + 0j, (2 * np.pi * np.fft.fftfreq(POINTS, X[1] - X[0])) ** 2
    for span, (begin, end) in enumerate(pairwise([*np.arange(0, END, period), END])):
        dt = (end - begin) / steps
        half = np.exp(-((-1) ** span * 0.5j * squares + LOSS) * dt / 2)
        for step in range(steps):
            state = np.fft.ifft(half * np.fft.fft(state))
            state *= np.exp(1j * dt * np.exp(np.pi * (0.5 - (step + 0.5) * dt / period)) * np.abs(state) ** 2 / 3)
            state = np.fft.ifft(half * np.fft.fft(state))
    return state


@pytest.fixture(scope="module")
def exact():
    return np.array([(4 * split_steps(period, 400) - split_steps(period, 200)) / 3 for period in PERIODS])


def test_the_reported_error_is_the_true_one(exact):
    result = sprom_cli.run(
        by_tolerance(LINK, 1e-3), "run", overrides=["solver.scheme=etdrk4", "output.records=3"], threads=1
    )
    assert distance(result.state(), exact) == pytest.approx(result.series["error"][-1], rel=0.15)
    assert distance(result.state(), exact) < 1e-3


def test_the_order_is_kept(exact):
    counts = [12, 24]
    errors = [
        distance(final_states(LINK, "solver.scheme=split4_timed", f"time.steps={steps}"), exact) for steps in counts
    ]
    assert fitted_order(counts, errors) == pytest.approx(4, abs=0.4)


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("step(t - a)", [1.5]),
        ("min(t/a, 1) + abs(t - 4)", [1.5, 4]),
        ("atan(tan(t))", [np.pi / 2, 3 * np.pi / 2]),
        ("atan(sin(t)/cos(t))", [np.pi / 2, 3 * np.pi / 2]),
        ("asin(sin(t))", [np.pi / 2, 3 * np.pi / 2]),
        ("sqrt(sin(t)^2)", [np.pi]),
        ("im(log(exp(I*t)))", [np.pi]),
        ("atan2(sin(t), cos(t))", [np.pi]),
        ("sqrt(2 + sin(t))/(a + t) + sin(t)^2 + step(t - x)", []),
    ],
)
def test_jumps_and_kinks_are_found_from_the_formula(text, times):
    jumps = Jumps(Formula(text, ["a", "t", "x"]), ("a", "t"), 5.0)
    found = [time for time, _ in jumps.in_steps(np.array([[1.5, 0]]), 0.1, 0.7, 7)]
    np.testing.assert_allclose(np.unique(np.round(found, 7)), times, atol=1e-7)
    assert jumps.differ_by_point == ("x)" in text)
