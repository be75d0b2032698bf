"""The solvers against the equations as printed, exact solutions and each other."""

import numpy as np
import pytest

from sprom_cli.families.registry import solver_for
from sprom_cli.planning.resolving import make_plan
from sprom_cli.runtime.threads import use_threads
from tests import real_equations as real
from tests.cases import CONFIGS, PAPER_AND_SPLIT, distance, final_states, fitted_order, integrate, on_grid, pulse

DT = 0.4 / 80
STEPS = [40, 80, 160]
ROM = {"kind": "rom", "rank": {"initial": 4}}


def printed_gradient(plan):
    return real.nls_gradient(real.laplacian(plan.model.shape, 4 * np.pi), plan.parameters["gamma"])


@pytest.mark.parametrize("scheme", PAPER_AND_SPLIT)
@pytest.mark.parametrize("points", [(24,), (8, 6), (5, 4, 3)])
def test_fom_has_order_two(points, scheme):
    config = on_grid(*points, solver={"kind": "fom", "scheme": scheme, "nonlinear_tolerance": 1e-13})
    plan = make_plan(config)
    exact = real.full_solution(printed_gradient(plan), real.stacked(plan.model.initial(plan.values)), 0.4)
    errors = [distance(real.stacked(final_states(config, f"time.steps={steps}")), exact) for steps in STEPS]
    assert fitted_order(STEPS, errors) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("scheme", PAPER_AND_SPLIT)
@pytest.mark.parametrize("kind", ["rom", "hrom"])
def test_reduced_solvers_have_order_two(scheme, kind):
    eim = {"tolerance": 1e-12, "row_tolerance": 0, "samples": "all"}
    config = on_grid(
        16,
        solver=ROM
        | {
            "kind": kind,
            "scheme": scheme,
            "basis_samples": "all",
            "eim": eim | ({"dimension": 16} if scheme == "midpoint" else {}),
        },
    )
    plan = make_plan(config)
    start = solver_for(plan).start()
    exact = real.reduced_solution(
        printed_gradient(plan), real.real_basis(start.basis), real.stacked(start.coefficients), 0.4
    )
    errors = [distance(real.stacked(final_states(config, f"time.steps={steps}")), exact) for steps in STEPS]
    assert fitted_order(STEPS, errors) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("scheme", PAPER_AND_SPLIT)
@pytest.mark.parametrize("kind", ["fom", "rom", "hrom"])
def test_plane_wave(kind, scheme):
    config = pulse(model={"kind": "nls", "initial": "a*exp(I*x)"}, parameters={"a": [0.5, 1, 1.2], "gamma": [-1, 1]})
    overrides = f"solver.kind={kind}", f"solver.scheme={scheme}", "solver.rank.initial=2", "time.steps=200"
    plan, spacing = make_plan(config), 4 * np.pi / 32
    a, gamma = (values[:, None] for values in plan.parameters.values())
    frequency = (2 * np.sin(spacing / 2) / spacing) ** 2 - gamma * a**2
    exact = a * np.exp(1j * ((-2 * np.pi + spacing * np.arange(32)) - frequency * 0.4))
    assert distance(final_states(config, *overrides), exact) < 5e-6


def test_split_fom_turns_large_angles_exactly():
    config = pulse(
        model={"kind": "nls", "initial": "a"},
        parameters={"a": [0, 0.1, 1, 7], "gamma": 2},
        time={"end": 3, "steps": 2},
        solver={"kind": "fom", "scheme": "split"},
    )
    a = np.array([[0], [0.1], [1], [7]])
    np.testing.assert_allclose(final_states(config), np.tile(a * np.exp(6j * a**2), 32), atol=1e-9)


@pytest.mark.parametrize("scheme", PAPER_AND_SPLIT)
@pytest.mark.parametrize("kind", ["rom", "hrom"])
def test_basis_stays_orthosymplectic_through_rank_changes(kind, scheme):
    rank = "solver.rank={initial: 6, adapt: residual, c2: 1.0, grow: 2, shrink_tolerance: 2e-3}"
    solver = solver_for(make_plan(pulse(), [f"solver.kind={kind}", f"solver.scheme={scheme}", rank]))
    state, ranks = solver.start(), []
    for step in range(120):
        if step == 60:  # conjugation reverses time, so the modes that grew now fade
            state.basis, state.coefficients = state.basis.conj(), state.coefficients.conj()
        state = solver.advance(state, DT)
        a = real.real_basis(state.basis)
        assert np.abs(a.T @ a - np.eye(a.shape[1])).max() < 1e-10
        assert np.abs(a.T @ real.symplectic(32) @ a - real.symplectic(len(state.basis))).max() < 1e-10
        ranks.append(len(state.basis))
    assert np.diff(ranks).max() > 0 > np.diff(ranks).min()


@pytest.mark.parametrize("scheme", PAPER_AND_SPLIT)
def test_rom_equals_fom_at_full_rank_up_to_the_time_error(scheme):
    config = pulse(
        parameters={"a": 1.0, "b": [0.5, 1, 2], "gamma": 1},
        solver={"kind": "rom", "scheme": scheme, "rank": {"initial": 6}},
    )
    steps = [160, 320, 640]
    gaps = [
        distance(final_states(config, f"time.steps={n}"), final_states(config, f"time.steps={n}", "solver.kind=fom"))
        for n in steps
    ]
    assert gaps[-1] < 1e-5
    assert fitted_order(steps, gaps) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("scheme", PAPER_AND_SPLIT)
@pytest.mark.parametrize("kind", ["rom", "hrom"])
@pytest.mark.parametrize(
    ("parameters", "rank"),
    [
        ({"a": [1, 1, 1, 1], "b": [0.7, 0.7, 1.2], "gamma": 1}, 8),
        ({"a": 1, "b": 1, "gamma": 1}, 2),
        ({"a": [1, 2], "b": [0.7, 1.2], "gamma": 0}, 4),
    ],
    ids=["duplicates", "one parameter", "linear"],
)
def test_degenerate_families(parameters, rank, kind, scheme):
    config = pulse(parameters=parameters)
    _, state = integrate(config, f"solver.kind={kind}", f"solver.scheme={scheme}", f"solver.rank.initial={rank}")
    assert distance(state.expanded(), final_states(config, "solver.kind=fom")) < 5e-3
    assert len(set(state.eim.points)) == len(state.eim.points)
    assert 2 * len(state.basis) == rank  # round-off is no reason to grow


@pytest.mark.parametrize("settings", [["solver.kind=fom"], ["solver.kind=rom"], [], ["solver.scheme=split"]])
def test_threads_change_only_round_off(settings):
    arguments = (
        CONFIGS / "localized_nra.yaml",
        "time={end: 0.001, steps: 2}",
        "grid.points=[90, 70]",
        "solver.eim.dimension=30",
        "parameters.gamma=-1",
        *settings,
    )
    alone = final_states(*arguments)
    with use_threads(3):
        # On this symmetric family, round-off may decide between EIM points that are equally good.
        assert distance(final_states(*arguments), alone) < (1e-8 if settings else 1e-5)


def test_the_papers_initial_errors_and_eim_dimensions():
    for config, error, dimension in (("localized_ra", 7.704e-4, 38), ("localized_ra_40", 1.098e-5, 83)):
        plan = make_plan(CONFIGS / f"{config}.yaml")
        state = solver_for(plan).start()
        assert distance(state.coefficients @ state.basis, plan.model.initial(plan.values)) == pytest.approx(
            error, rel=1e-3
        )
        assert len(state.eim.points) == dimension
