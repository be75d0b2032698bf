"""The FOM's schemes against exact solutions of the PDE."""

import numpy as np
import pytest

import sprom_cli
from sprom_cli.integrators.composition import BLANES_MOAN, STRANG
from sprom_cli.planning.resolving import make_plan
from sprom_cli.solvers.registry import SCHEMES
from tests.cases import custom, distance, final_states, fitted_order

NLS = "(dx(q)^2 + dx(p)^2)/2 - (q^2 + p^2)^2/4"
SINE_GORDON = "p^2/2 + c^2*dx(q)^2/2 + 1 - cos(q)"

FOR_ENERGIES = [name for name in SCHEMES if name != "etdrk4"]


def soliton(x, time):
    return np.sqrt(2) / np.cosh(x - time) * np.exp(1j * (x / 2 + 3 * time / 4))


def breather(x, time, speed):
    ratio = 0.6 / 0.8 / np.cosh(0.6 * x / speed)
    angle = ratio * np.cos(0.8 * time)
    return 4 * np.arctan(angle) - 3.2j * ratio * np.sin(0.8 * time) / (1 + angle**2)


def errors_and_order(config, exact, counts):
    errors = [distance(final_states(config, f"time.steps={steps}"), exact) for steps in counts]
    return errors, fitted_order(counts, errors)


@pytest.mark.parametrize("boundary", ["periodic", "dirichlet", "neumann"])
@pytest.mark.parametrize(("scheme", "steps"), [("split", 40), ("split4", 120), ("midpoint", 300)])
def test_a_moving_soliton(scheme, steps, boundary):
    start, grid = "sqrt(2)*sech(x)*exp(I*x/2)", {"boundary": boundary, "derivatives": "spectral"}
    config = custom(NLS, start, 480, [-36, 36], scheme=scheme, **grid)
    errors, order = errors_and_order(config, soliton(make_plan(config).model.axes["x"], 1), [steps, 4 * steps // 3])
    assert order == pytest.approx(SCHEMES[scheme].order, abs=0.1)
    assert errors[-1] < 1e-3


@pytest.mark.parametrize("scheme", FOR_ENERGIES)
def test_a_breather_at_each_schemes_order(scheme):
    start = {"q": "4*atan(0.75*sech(0.6*x/c))"}
    config = custom(
        SINE_GORDON, start, 640, [-60, 60], 4, scheme=scheme, parameters={"c": [1, 1.2]}, derivatives="spectral"
    )
    exact = breather(make_plan(config).model.axes["x"], 4, np.array([[1], [1.2]]))
    _, order = errors_and_order(config, exact, [80, 120])
    assert order == pytest.approx(SCHEMES[scheme].order, abs=0.1)


@pytest.mark.parametrize(
    ("scheme", "energy"),
    [
        *((scheme, "p^2/2 + dx(q)^2/2 + dx(q)^4/4 + x^2*q^2/9") for scheme in FOR_ENERGIES),
        ("rk4", "((2 + q)*cx(p)^2 + q^2)/2"),
        ("split", "(dx(q)^2 + dx(p)^2)/9 + q^4/4 + q*p^2/2"),
        ("split4", "(dx(q)^2 + dx(p)^2)/9 + q^4/4 + q*p^2/2"),
    ],
)
def test_orders_on_differences(scheme, energy):
    config = custom(energy, {"q": "exp(-x^2/2)", "p": "sin(pi*x/4)/3"}, 16, [-4, 4], scheme=scheme, boundary="neumann")
    config["solver"]["nonlinear_tolerance"] = 1e-13
    exact = final_states(config, "solver.scheme=rk4", "time.steps=4000")
    assert errors_and_order(config, exact, [20, 40, 80])[1] == pytest.approx(SCHEMES[scheme].order, abs=0.1)


@pytest.mark.parametrize(("boundary", "mode"), [("periodic", np.sin), ("dirichlet", np.sin), ("neumann", np.cos)])
def test_a_standing_wave_takes_one_step(boundary, mode):
    start, speeds = {"q": f"{mode.__name__}(3*x)*{mode.__name__}(4*y)"}, np.array([0.5, 2.0])
    config = custom(
        "p^2/2 + c^2*(dx(q)^2 + dy(q)^2)/2", start, [16, 20], [[0, "2*pi"]] * 2, 70, 1, "split", {"c": speeds.tolist()}
    )
    config["grid"] |= {"boundary": boundary, "derivatives": "spectral"}
    x, y = make_plan(config).model.axes.values()
    swing = np.cos(350 * speeds) - 5j * speeds * np.sin(350 * speeds)
    assert distance(final_states(config), np.outer(swing, np.outer(mode(3 * x), mode(4 * y)))) < 1e-11


@pytest.mark.parametrize(("scheme", "counts"), [("split", [20, 40]), ("split4", [8, 16])])
def test_a_cloud_in_a_rotating_trap(scheme, counts):
    energy = "(dx(q)^2 + dx(p)^2 + dy(q)^2 + dy(p)^2 + (x^2 + y^2)*(q^2 + p^2))/4 - w*q*(x*dy(p) - y*dx(p))"
    config = custom(energy, "exp(-((x - 1)^2 + y^2)/2)", [40, 36], [[-8, 8]] * 2, 2, 1, scheme, {"w": [0.3, 0.7]})
    config["grid"]["derivatives"] = "spectral"
    x, y = np.meshgrid(*make_plan(config).model.axes.values(), indexing="ij")
    exact = []
    for turn in (0.6, 1.4):  # a coherent state, seen from axes that have turned
        along = x * np.cos(turn) - y * np.sin(turn)
        swing = np.exp(-2j)
        exact.append(np.exp(-(x**2 + y**2) / 2 + swing * along - (1 + swing**2) / 4 - 2j).ravel())
    errors, order = errors_and_order(config, np.array(exact), counts)
    assert order == pytest.approx(SCHEMES[scheme].order, abs=0.1)
    assert errors[-1] < 2e-3


def growth_rates(composition, turns):
    """The logarithm of the factor by which one step amplifies an oscillator, for each of the `turns` of a step."""
    steps = np.eye(2)
    for _, drifts, share in composition.schedule(2, 1):
        steps = (np.eye(2) + share * turns[:, None, None] * np.array([[0, drifts], [drifts - 1, 0]])) @ steps
    return np.log(np.abs(np.linalg.eigvals(steps)).max(axis=1))


@pytest.mark.parametrize("composition", [STRANG, BLANES_MOAN])
def test_an_oscillator_is_stable_up_to_the_reach(composition):
    assert growth_rates(composition, np.linspace(0, composition.reach, 500)).max() < 1e-7
    assert growth_rates(composition, composition.reach * np.linspace(1, 1.05, 2000)).max() > 1e-3


@pytest.mark.parametrize("composition", [STRANG, BLANES_MOAN])
@pytest.mark.parametrize("turn", [30, 1300, 1400, 1e5])
def test_no_number_of_stable_steps_amplifies_any_mode_by_more_than_e(composition, turn):
    fewest = composition.fewest_stable_steps(turn)
    for steps in fewest * np.linspace(1, 1.6, 13):
        assert steps * growth_rates(composition, np.linspace(0, turn / steps, 8000)).max() <= 1
    assert (fewest < turn / 4) == (composition is BLANES_MOAN and turn <= 1300)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["solver.scheme=verlet"], "no sum of terms in q alone"),
        (["solver.scheme=split4"], "no Fourier, sine or cosine transform"),
        (["solver.scheme=rk4", "solver.kind=hrom"], "steps full states only. Use kind: fom"),
    ],
)
def test_a_scheme_that_does_not_suit_is_refused_with_the_reason(settings, message):
    with pytest.raises(sprom_cli.InputError, match=f"solver.scheme: .*{message}"):
        sprom_cli.run(custom("exp(x)*dx(q)^2 + q^2*p^2", "1", 8, [0, 1]), "run", overrides=settings)
