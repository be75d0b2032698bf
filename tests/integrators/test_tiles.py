"""Programs on tiles against the same steps in plain NumPy, in both precisions."""

import inspect
from dataclasses import replace

import numpy as np
import pytest

from sprom_cli.codegen.generated import TileGradient
from sprom_cli.integrators import schemes
from sprom_cli.integrators.implicit import Iteration
from sprom_cli.integrators.splitting import Splitting
from sprom_cli.integrators.tiled_splitting import TiledSplitting
from sprom_cli.planning.resolving import make_plan
from sprom_cli.solvers.full import full_solver
from tests.cases import complex_normal, custom, distance

KERR = "a*abs(dx(u))^2/4 - abs(u)^4/4"
PLANE = KERR + " + abs(dy(u))^2/3"
WAVE = "(p^2 + a*dx(q)^2)/2 + 1 - cos(q)"
COUPLED = "a*abs(dx(h))^2/4 + abs(dx(v))^2/2 + abs(h)^2*abs(v)^2"
PULSES = " + cos(x)*tanh((t - 0.31*a)/0.01)*q^2 + (2 + sin(90*t))*dx(q)^2/9999 + a*t*q^3/(1 + t) + t*x*q"
SAMPLES = np.linspace(0.8, 1.2, 19).tolist()


def plan_of(energy, points, scheme, boundary, derivatives="spectral"):
    fields = "abs(h)" in energy
    initial = {"h": "1", "v": "1"} if fields else "1"
    config = custom(energy, initial, points, [[-6, 6]] * len(points), 0.02, 3, scheme, {"a": SAMPLES})
    config["grid"] |= {"boundary": boundary, "derivatives": derivatives}
    config["model"]["fields"] = ["h", "v"] if fields else None
    return make_plan(config)


def rough_states(plan):
    """Noise has every mode, the highest too."""
    free = np.tile(plan.model.grid.free(), plan.model.fields)
    return complex_normal(np.random.default_rng(0), plan.count, plan.model.size) * free / 2


def stepped(step, plan):
    step.advance(states := rough_states(plan), plan.model.at(plan.values, 0.3), plan.dt, plan.steps)
    return states


def assert_both_precisions_give(expected, plan):
    assert distance(expected, rough_states(plan)) > 1e-3
    double, single = (
        distance(stepped(replace(plan.scheme, single=single).full_step(plan.problem(), Iteration()), plan), expected)
        for single in (False, True)
    )
    assert double < 1e-12
    assert 1e-9 < single < 1e-5


@pytest.mark.parametrize(
    ("energy", "points", "scheme", "boundary"),
    [
        (KERR, [384], "split4", "periodic"),
        (KERR, [45], "split", "periodic"),
        (KERR, [12], "split4", "dirichlet"),
        (KERR + " + a*q*sin(t)*exp(-x^2)", [24], "split4", "dirichlet"),
        (KERR + " + abs(u)^3*tanh(x - a*t) + abs(u)^2*(sinc(x*t) + erf(x + t))", [24], "split4", "neumann"),
        (PLANE + " + a*q*(x*dy(p) - y*dx(p))", [12, 24], "split4", "periodic"),
        (PLANE + " + abs(dz(u))^2/5 + log(1 + abs(u)^2)", [6, 12, 8], "split", "dirichlet"),
        (COUPLED, [24], "split4", "periodic"),
        (COUPLED + " + re(conj(v)*h^2)", [24], "split4", "neumann"),
        (KERR + " + sin(a*t)*abs(dx(u))^2", [24], "split4_timed", "periodic"),
        (PLANE + " + step(t - 0.308*a)*q*(x*dy(p) - y*dx(p))", [12, 24], "split4_timed", "periodic"),
    ],
)
def test_a_splitting(energy, points, scheme, boundary, monkeypatch):
    monkeypatch.setattr(schemes, "_FEWEST_ON_TILES", len(SAMPLES))
    plan = plan_of(energy, points, scheme, boundary)
    assert isinstance(plan.scheme.full_step(plan.problem(), Iteration()), TiledSplitting)
    plain = Splitting(plan.model, plan.scheme.flows(plan.problem(), Iteration()), plan.scheme.composition)
    assert_both_precisions_give(stepped(plain, plan), plan)


@pytest.mark.parametrize(
    ("energy", "points", "scheme", "boundary", "derivatives"),
    [
        (WAVE, [384], "verlet4", "periodic", "spectral"),
        (WAVE + " + dx(q)^4/9999 + (2 + sin(x))*dx(dx(q))^2/1e4", [150], "verlet", "periodic", "spectral"),
        (WAVE + " + dy(q)^2 + dy(q)^4/9 + dx(q)^4/9", [64, 72], "verlet", "periodic", "spectral"),
        (WAVE, [96], "verlet", "dirichlet", "spectral"),
        (WAVE + " + dx(q)^4/9", [96], "verlet", "neumann", "spectral"),
        (WAVE + " + dx(q)^4/9 + (2 + sin(x))*dx(q)^2", [13], "verlet4", "dirichlet", "spectral"),
        (WAVE + " + (1 - exp(-(x - a)^2)/2)*dx(dx(q))^2/9", [24], "verlet4", "dirichlet", "spectral"),
        (WAVE + " + (2 + cos(a*t))*dy(q)^2 + dx(dy(q))^2/9", [48, 6], "verlet4", "periodic", "spectral"),
        (WAVE + " + x^2*dy(q)^2/9 + q*dx(p)*dy(q)/9", [6, 9], "rk4", "dirichlet", "spectral"),
        (COUPLED + " + im(conj(h)*dx(v))*cos(t)", [45], "rk4", "periodic", "spectral"),
        (WAVE + " + abs(q)^2.5 + exp(q/3)*sin(a*t)", [40], "verlet4", "dirichlet", None),
        (PLANE + " + sqrt(1 + abs(u)^2)", [9, 7], "rk4", "periodic", None),
        (WAVE + PULSES, [37], "verlet4", "neumann", None),
        (WAVE + PULSES, [2500], "verlet", "periodic", None),
        (PLANE + PULSES + " + q*p*tanh(9*t*a) + sin(x - a*t)*p^2", [9, 7], "rk4", "dirichlet", None),
    ],
)
def test_explicit_steps(energy, points, scheme, boundary, derivatives, monkeypatch):
    plan = plan_of(energy, points, scheme, boundary, derivatives)
    assert plan.model.fused_steps is not None
    with monkeypatch.context() as patch:
        patch.setattr(type(plan.model), "fused_steps", None)
        expected = stepped(plan.scheme.full_step(plan.problem(), Iteration()), plan)
    assert_both_precisions_give(expected, plan)


def test_a_function_of_time_is_not_evaluated_at_every_point():
    gradient = plan_of(WAVE + PULSES, [37], "verlet", "periodic", None).model._source.generate(TileGradient)
    each_sample, _, each_point = inspect.getsource(gradient.by_q.function).partition("range(high - low)")
    assert "tanh(" in each_sample
    assert "tanh(" not in each_point
    assert each_point.count("sin(") == each_point.count("sin(q)") == 1


@pytest.mark.parametrize(("energy", "scheme"), [(KERR, "split4"), (WAVE, "verlet4")])
def test_a_sample_does_not_depend_on_its_neighbours(energy, scheme):
    plan = plan_of(energy, [384], scheme, "periodic")
    step, states = replace(plan.scheme, single=True).full_step(plan.problem(), Iteration()), rough_states(plan)
    states[4] = np.nan
    step.advance(alone := states[[17, 5]], plan.values[[17, 5]], plan.dt, 3)
    step.advance(states, plan.values, plan.dt, 3)
    np.testing.assert_array_equal(states[[17, 5]], alone)
    assert np.isfinite(states).all(axis=1).sum() == plan.count - 1


@pytest.mark.parametrize("derivatives", ["spectral", None])
def test_single_precision_leaves_the_processor_as_it_was(derivatives):
    plan = plan_of(WAVE, [40], "verlet", "periodic", derivatives)
    solver = full_solver(plan.problem(), replace(plan.scheme, single=True))
    solver.advance(solver.start(), plan.dt, 2)
    assert np.float64(1e-300) * 1e-15 > 0
