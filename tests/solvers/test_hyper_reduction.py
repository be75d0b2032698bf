"""The hROM against the ROM, and its gradient structure."""

from functools import cache

import numpy as np
import pytest

import sprom_cli
from sprom_cli.arrays import as_real
from sprom_cli.families.registry import solver_for
from sprom_cli.planning.resolving import make_plan
from sprom_cli.solvers.paper.parts.force import FullForce, PointForce
from sprom_cli.solvers.paper.parts.refitting import RefittedPoints
from tests.cases import PAPER_AND_SPLIT, distance, final_states, integrate, on_grid, pulse

DT = 0.4 / 80


@pytest.mark.parametrize("scheme", PAPER_AND_SPLIT)
def test_hyper_reduced_field_is_the_gradient_of_the_hyper_reduced_hamiltonian(scheme):
    solver, state = integrate(pulse(), f"solver.scheme={scheme}", "solver.eim.tolerance=1e-2", "time.steps=20")
    points, weights, values = state.eim.points, state.eim.weights, solver.problem.values
    assert 0 < len(points) < 32
    if scheme == "midpoint":  # the weights are the paper's P^T v, for any basis of the EIM space
        basis = np.linalg.qr(state.eim.matrix)[0]
        np.testing.assert_allclose(weights, np.linalg.solve(basis[points].T, basis.T @ np.ones(32)), rtol=1e-9)

    def hamiltonian(coefficients):
        return -values[:, 2] / 4 * (np.abs(coefficients.view(complex) @ state.basis[:, points]) ** 4 @ weights)

    z = as_real(state.coefficients)
    differences = [(hamiltonian(z + 1e-5 * e) - hamiltonian(z - 1e-5 * e)) / 2e-5 for e in np.eye(z.shape[1])]
    np.testing.assert_allclose(
        PointForce(solver.problem.model, state.basis, points, weights)(z, values), np.transpose(differences), atol=1e-7
    )


def test_hrom_equals_rom_when_every_row_is_a_point():
    config = pulse(solver={"kind": "hrom", "rank": {"initial": 6}, "basis_samples": "all", "eim": {"dimension": 32}})
    assert distance(final_states(config), final_states(config, "solver.kind=rom")) < 1e-9


def test_hyper_reduction_begins_once_the_jacobian_is_not_zero():
    config = pulse(
        model={"kind": "sine_gordon", "initial": {"q": "0", "p": "a*sech(b*x)"}},
        parameters={"a": [1, 2], "b": [1, 2], "mu": 1},
    )
    solver = solver_for(make_plan(config))
    state = solver.start()
    assert len(state.eim.points) == 0
    assert len(solver.advance(state, DT).eim.points) > 0


# The rank is fixed, so the EIM is never built anew, and the pulse leaves its first points behind.
MOVING = pulse(
    model={"kind": "nls", "initial": "a*sech(b*(x + 2))*exp(2*I*x)"},
    grid={"points": 64, "domain": [-10, 10]},
    time={"end": 1, "steps": 200},
    solver={"kind": "hrom", "rank": {"initial": 12}, "eim": {"tolerance": 1e-8, "row_tolerance": 1e-6}},
)


@cache
def moving_states(*settings):
    return final_states(MOVING, *settings)


def error_over_roms(*settings):
    exact = moving_states("solver.kind=fom")
    return distance(moving_states(*settings), exact) / distance(moving_states("solver.kind=rom"), exact)


@pytest.mark.parametrize(
    "setting",
    [
        "eim.every=1",
        "eim.samples=all",
        "eim.samples=5",
        "eim.greedy_start=one",
        "eim.greedy_start=determined",
        "eim.every=4",
        "eim={every: 16, refit_between: true}",
        "eim.update_rank=3",
        "eim.points=qdeim",
        "eim.norms=exact",
        "basis_samples=12",
    ],
)
def test_every_variant_of_the_update_follows_a_moving_pulse(setting):
    assert error_over_roms(f"solver.{setting}") < 1.5


def test_refitting_between_rare_updates_saves_the_run():
    assert error_over_roms("solver.eim.every=64") > 30
    assert error_over_roms("solver.eim={every: 64, refit_between: true}") < 2


def test_refitted_points_keep_the_force_to_their_tolerance():
    plan = make_plan(MOVING, ["solver.scheme=split", "solver.eim.tolerance=1e-3", "time.steps=25"])
    solver, errors, sizes = solver_for(plan), [], []
    quadrature = solver.parts.quadrature

    def watched(state, middle, *arguments):
        force, z = RefittedPoints.force(quadrature, state, middle, *arguments), as_real(state.coefficients)
        errors.append(distance(force(z, plan.values), FullForce(plan.model, middle)(z, plan.values)))
        sizes.append(len(state.eim.points))
        return force

    object.__setattr__(quadrature, "force", watched)
    solver.advance(solver.start(), plan.dt, plan.steps)
    assert max(sizes) < 32
    assert max(errors) < 2e-3


@pytest.mark.parametrize(
    "setting",
    [
        "eim.method=refit",
        "rank.grow_tolerance=0.1",
        "rank.repivot=false",
        "eim.norms=exact",
        "eim={every: 16, refit_between: true}",
    ],
)
def test_a_growing_hrom_follows_the_rom(setting):
    config = on_grid(64, time={"end": 0.2, "steps": 100})
    exact = final_states(config, "solver.kind=fom")
    rom = distance(final_states(config, "solver.kind=rom"), exact)
    assert distance(final_states(config, f"solver.{setting}"), exact) < 1.5 * rom


def test_the_eim_tolerance_follows_its_schedule():
    def dimensions(schedule):
        return sprom_cli.run(
            on_grid(64),
            "run",
            force=True,
            overrides=[f"solver.eim.tolerance={schedule}", "reference=none", "time.end=0.1"],
        ).series["eim_dimension"]

    fixed, relaxed = dimensions("1e-7"), dimensions("[{until: 0.001, value: 1e-7}, {value: 1e-2}]")
    assert relaxed[0] == fixed[0]
    assert relaxed[-1] < fixed[-1] / 2
