"""Riders in single precision: taken only where they agree with those in double precision."""

import gc
import weakref

import h5py
import numpy as np
import pytest

import sprom_cli
from sprom_cli.solvers.guided.online import precision
from sprom_cli.solvers.guided.online.track_solver import TrackSolver
from sprom_cli.solvers.guided.track import Track
from tests.cases import distance, family, integrate
from tests.solvers.test_guided import KINETIC, PULSE, guided


def track_solver(config):
    solver, state = integrate(config)
    solver.recorded(state)
    problem, track = solver.problem, Track.unpacked(state.track.packed())
    return lambda: TrackSolver(problem.model, track, problem.values, 1e-4, None, [1.0]), problem.values


def last_coefficients(solver, values):
    return solver.ride(values, [0], (), 8, 0).snapshots[0]


@pytest.mark.parametrize("name", ["turn", "swept dispersion", "wave of order 4", "water"])
def test_they_round_and_stay_far_within_the_tolerance_of_a_basis(name, monkeypatch):
    build, values = track_solver(guided(name, 1e-4))
    double = last_coefficients(build(), values)
    monkeypatch.setattr(precision, "MANY_RIDERS", 0)
    assert 1e-9 < distance(last_coefficients(build(), values), double) < 1e-5


@pytest.mark.parametrize(
    ("size", "background", "single"),
    [(1e-9, 0, True), (1e-22, 0, False), (1e9, 0, True), (1e22, 0, False), (1, 1e4, False)],
)
def test_the_trial_refuses_units_out_of_range_and_ripples_on_a_background(size, background, single, monkeypatch):
    energy = f"{KINETIC} - b*(q^2 + p^2)^2/4/{(size + background) ** 2}"
    model = {"kind": "custom", "energy": energy, "initial": f"{background} + {size}*{PULSE}"}
    build, values = track_solver(guided("turn", 1e-4) | {"model": model})
    double = last_coefficients(build(), values)
    monkeypatch.setattr(precision, "MANY_RIDERS", 0)
    solver = build()
    assert solver.rides_in_single == single
    assert distance(last_coefficients(solver, values), double) <= 1e-5 * single


def test_a_batch_is_freed_without_the_garbage_collector():
    """Else the batches of a large run would pile up."""
    build, values = track_solver(guided("turn", 1e-4))
    last_coefficients(solver := build(), values)  # loading kernels leaves cycles of its own
    gc.disable()
    try:
        batch = weakref.ref(last_coefficients(solver, values))
        assert batch() is None
    finally:
        gc.enable()


def test_a_rider_beyond_the_range_of_single_precision_rides_again_in_double(monkeypatch):
    model = {"kind": "custom", "energy": f"{KINETIC} - b*(q^2 + p^2)^2/4", "initial": PULSE}
    build, values = track_solver(guided("turn", 1e-4) | {"model": model})
    values = values.copy()
    values[3, 1] = 1e45
    double = last_coefficients(build(), values)
    monkeypatch.setattr(precision, "MANY_RIDERS", 0)
    solver = build()
    assert solver.rides_in_single
    np.testing.assert_array_equal(last_coefficients(solver, values)[:3], double[:3])


@pytest.mark.parametrize(
    ("initial", "single"), [("a*sech(x)", True), ("1e-30*a*sech(x)", False), ("1 + 1e-5*a*sech(x)", False)]
)
def test_many_are_stored_in_single_precision_only_where_that_is_harmless(initial, single, monkeypatch):
    model = {"kind": "nls", "initial": initial}
    config = family(
        10_001,
        32,
        model=model,
        time={"end": 0.1, "steps": 4},
        solver={"scheme": "guided", "guides": {"tolerance": 1e-4}},
    )
    result = sprom_cli.run(config, "run", threads=1)
    with h5py.File(result.path) as file:
        assert file["snapshots/0003/coefficients"].dtype == (np.float32 if single else np.float64)
    monkeypatch.setattr("sprom_cli.families.riding.MANY_RIDERS", np.inf)
    monkeypatch.setattr(precision, "MANY_RIDERS", np.inf)
    exact = sprom_cli.run(config, "double", threads=1).state()
    assert np.linalg.norm(result.state() - exact) < 1e-6 * np.linalg.norm(exact - exact.mean(axis=1, keepdims=True))
