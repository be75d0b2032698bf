"""The indicators against the paper's definitions, and the rules that change the rank."""

import numpy as np
import pytest

from sprom_cli.families.registry import solver_for
from sprom_cli.planning.resolving import make_plan
from tests import real_equations as real
from tests.cases import CONFIGS, distance, final_states, fitted_order, integrate, pulse

DT = 0.4 / 80
WAVE = {
    "model": {"kind": "sine_gordon", "initial": {"q": "a*sech(b*x)", "p": "sech(x - b)/2"}},
    "parameters": {"a": [1, 1.5, 2], "b": [0.7, 1, 1.4], "mu": [0.5, 1]},
}


@pytest.mark.parametrize("sections", [{}, WAVE], ids=["nls", "sine-Gordon"])
@pytest.mark.parametrize("adapt", ["residual", "angle"])
def test_indicators_are_the_papers(adapt, sections):
    plan = make_plan(pulse(**sections, solver={"kind": "rom", "rank": {"initial": 4, "adapt": adapt}}))
    solver, second = solver_for(plan), real.laplacian((32,), 4 * np.pi)

    def wave_gradient(states):
        q, p = np.split(states, 2)
        return np.vstack([-second @ q + plan.parameters["mu"] * np.sin(q), p])

    gradient = wave_gradient if sections else real.nls_gradient(second, plan.parameters["gamma"])
    state = solver.start()
    a, z = real.real_basis(state.basis), real.stacked(state.coefficients)
    a_rate, z_rate = real.reduced_rates(gradient, a, z)
    field, projection = real.symplectic(32) @ gradient(a @ z), a_rate @ z + a @ z_rate
    expected = {
        "residual": plan.dt * np.linalg.norm(field - projection),
        "angle": np.arccos(np.linalg.norm(projection) / np.linalg.norm(field)),
    }
    assert solver.advance(state, DT).rank.indicator == pytest.approx(expected[adapt], rel=1e-8)


def test_updates_come_when_the_criterion_says():
    solver = solver_for(make_plan(pulse(), ["solver.kind=rom", "solver.rank.c1=1.3", "solver.rank.c2=1.2"]))
    state = solver.advance(solver.start(), DT)
    last, updates = state.rank.indicator, 0
    for _ in range(150):
        before = len(state.basis)
        state = solver.advance(state, DT)
        due = state.rank.indicator > last * 1.3 * 1.2**updates
        assert len(state.basis) == before + due
        if due:
            last, updates = state.rank.indicator, updates + 1
    assert updates >= 3


@pytest.mark.parametrize(
    ("setting", "limit"), [("solver.rank.max=8", 4), ("parameters={a: 1, b: [0.7, 1, 1.4], gamma: 1}", 3)]
)
def test_growth_stops_at_the_limit(setting, limit):
    assert len(integrate(pulse(), "solver.rank.grow=3", setting)[1].basis) == limit


def test_shrinking_drops_idle_modes_and_keeps_the_state():
    config = pulse(
        parameters={"a": [1, 2, 3], "b": [0.7, 1.2], "gamma": 0}, solver={"kind": "hrom", "rank": {"initial": 10}}
    )
    _, kept = integrate(config)
    _, shrunk = integrate(config, "solver.rank.shrink_tolerance=1e-8")
    assert len(shrunk.basis) == 2
    assert distance(shrunk.coefficients @ shrunk.basis, kept.coefficients @ kept.basis) < 1e-4


def test_shrinking_does_not_undo_growth():
    solver = solver_for(make_plan(pulse(), ["solver.rank.shrink_tolerance=1e-2"]))
    state = solver.start()
    ranks = [len((state := solver.advance(state, DT)).basis) for _ in range(12)]
    assert ranks == sorted(ranks)
    assert ranks[-1] > ranks[0]


@pytest.mark.parametrize("scheme", ["midpoint", "split"])
def test_a_rank_above_that_of_the_initial_states_keeps_order_two(scheme):
    config = pulse(parameters={"a": 2, "b": 1, "gamma": [-1, 1]}, solver={"kind": "rom", "scheme": scheme})
    exact, steps = final_states(config, "solver.kind=fom", "time.steps=4000"), [50, 100, 200]
    errors = [distance(final_states(config, "solver.rank.initial=4", f"time.steps={n}"), exact) for n in steps]
    assert fitted_order(steps, errors) == pytest.approx(2, abs=0.1)


def test_sampling_copes_with_initial_states_that_are_all_alike():
    settings = CONFIGS / "klein_gordon.yaml", "time={end: 0.04, steps: 20}"
    exact = final_states(*settings, "solver.kind=fom")
    assert distance(final_states(*settings), exact) < 1e-5


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
def test_the_initial_rank_is_the_least_that_meets_its_tolerance(tolerance):
    plan = make_plan(pulse(), [f"solver.rank.tolerance={tolerance}", "parameters.b={min: 0.5, max: 2, count: 12}"])
    singular = np.linalg.svd(plan.model.initial(plan.values), compute_uv=False)
    rank = len(solver_for(plan).start().basis)
    assert (
        np.linalg.norm(singular[rank:]) <= tolerance * np.linalg.norm(singular) < np.linalg.norm(singular[rank - 1 :])
    )
