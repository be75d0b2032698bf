"""The hROM against the ROM, and its gradient structure."""

import numpy as np
import pytest

import sprom_cli
from sprom_cli.arrays import as_real
from sprom_cli.planning.resolving import make_plan
from sprom_cli.solvers.reduced.force import PointForce
from sprom_cli.solvers.registry import SCHEMES
from tests.cases import distance, final_states, integrate, on_grid, pulse

DT = 0.4 / 80


@pytest.mark.parametrize("scheme", SCHEMES)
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
    solver = make_plan(config).solver()
    state = solver.start()
    assert len(state.eim.points) == 0
    assert len(solver.advance(state, DT).eim.points) > 0


@pytest.mark.parametrize(
    "setting",
    [
        "eim.samples=all",
        "eim.samples=5",
        "eim.greedy_start=one",
        "eim.greedy_start=determined",
        "eim.every=4",
        "eim={every: 16, refit_between: true}",
        "eim.update_rank=3",
        "eim.points=qdeim",
        "eim.norms=exact",
        "eim.method=refit",
        "basis_samples=12",
        "rank.grow_tolerance=0.1",
    ],
)
def test_every_variant_of_the_hrom_follows_the_rom(setting):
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
