"""The grid's error against exact solutions of the PDE, and starts that do not suit their grid."""

import re

import numpy as np
import pytest

import sprom_cli
from sprom_cli.planning.resolving import make_plan
from sprom_cli.verification.initial_fit import initial_state_notes
from tests.cases import CONFIGS, custom, distance, pulse


def packet(*points, tolerance=1e-4):
    """A free Gaussian that moves along x, and is broad along y."""
    initial = "exp(-x^2/2 + I*k*x)" + "*exp(-y^2/8)" * (len(points) - 1)
    return pulse(
        model={"kind": "nls", "initial": initial},
        grid={"points": list(points), "domain": [[-10, 10]] * len(points)},
        parameters={"k": [0.2, 1.5, 0.7], "gamma": 0},
        time={"end": 0.5},
        solver={"kind": "fom", "tolerance": tolerance},
        output={"records": 2},
    )


def true_error(result, k=1.5, t=0.5):
    """Of the fastest packet."""
    x, *others = np.meshgrid(*result.grid.values(), indexing="ij", sparse=True)
    exact = np.exp(-((x - 2 * k * t) ** 2) / (2 + 4j * t) + 1j * k * (x - k * t)) / np.sqrt(1 + 2j * t)
    for y in others:
        exact = exact * np.exp(-(y**2) / (8 + 4j * t)) / np.sqrt(1 + 0.5j * t)
    return distance(result.state()[1], exact)


@pytest.mark.parametrize("scheme", ["split", "midpoint"])
@pytest.mark.parametrize("points", [(128,), (101, 40)])
def test_the_estimate_is_near_the_error_against_the_pde(points, scheme):
    result = sprom_cli.run(packet(*points, tolerance=1e-3), "run", overrides=[f"solver.scheme={scheme}"], threads=1)
    assert result.summary()["grid_error"] == pytest.approx(true_error(result), rel=0.1)


def test_the_points_that_the_note_suggests_meet_the_tolerance():
    (note,) = sprom_cli.run(packet(128), "run", threads=1).notes
    points = int(re.search(r"use about grid.points: \[(\d+)\]", note)[1])
    refined = sprom_cli.run(packet(points), "refined", threads=1)
    assert refined.notes == []
    assert 5e-5 < true_error(refined) < 1.1e-4


def test_only_the_axis_that_needs_it_is_refined():
    (note,) = sprom_cli.run(packet(100, 200, tolerance=1e-3), "run", threads=1).notes
    assert re.search(r"grid.points: \[\d{3,4}, 200\]", note)


def test_blocks_report_their_worst_grid_error_once():
    whole, blocks = (sprom_cli.run(packet(128), f"run{count}", blocks=count, threads=1) for count in (1, 3))
    assert blocks.summary()["grid_error"] == pytest.approx(whole.summary()["grid_error"], rel=1e-3)
    assert blocks.notes == whole.notes


def test_a_lattice_has_no_grid_error():
    config = packet(16)
    assert len(sprom_cli.run(config, "pde", threads=1).notes) == 4  # two of the start, the error, the samples
    result = sprom_cli.run(config, "lattice", overrides=["grid.lattice=true"], threads=1)
    assert (result.notes, result.summary()["grid_error"]) == ([], None)


def test_a_start_that_is_infinite_between_the_points_leaves_the_error_unknown():
    settings = ["model.initial=exp(-x^2)/(x - 0.3125)"]
    result = sprom_cli.run(packet(32), "run", overrides=settings, threads=1)
    assert (result.status, result.summary()["grid_error"]) == ("complete", None)
    assert any("is unknown" in note for note in result.notes)


@pytest.mark.parametrize("size", [1e-9, 1e9])
@pytest.mark.parametrize(
    ("initial", "boundary", "words"),
    [
        ({"q": "A*tanh(x)", "p": "1e6*A*sech(x)"}, "periodic", "initial.q: jumps between the two ends of x"),
        ({"q": "A*(1000 + tanh(y))"}, "periodic", "jumps between the two ends of y"),
        ("A*exp(I*w*x/3)", "periodic", "jumps"),
        ("A*sech(x - 3.9*w)*sech(y)", "dirichlet", "does not vanish at the walls of x"),
        ("A*exp(-x^2 - y^2 + 5*I*w*y)", "periodic", "too fast along y"),
        ("A*exp(8*pi*I*x)", "periodic", "too fast along x"),  # on the grid, this looks constant
        ("A*exp(I*pi*x/4)", "periodic", None),
        ("A*cos(pi*x/16)*cos(pi*y/16)", "dirichlet", None),
        ({"q": "A*(sin(x)^2 + cos(x)^2)"}, "periodic", None),
    ],
)
def test_a_start_that_does_not_suit_the_grid_is_noted(initial, boundary, words, size):
    config = pulse(
        model={"kind": "nls", "initial": initial},
        grid={"points": [64, 64], "domain": [[-8, 8], [-8, 8]], "boundary": boundary},
        parameters={"A": size, "w": [0, 2], "gamma": 0},
    )
    assert [words in note for note in initial_state_notes(make_plan(config))] == ([True] if words else [])


def test_the_shipped_configs_suit_their_grids():
    assert [note for path in CONFIGS.glob("*.yaml") for note in initial_state_notes(make_plan(path))] == []


def soliton(energy, initial, points, parameters, end, observables=None, tolerance=1e-3):
    config = custom(energy, initial, points, [-12, 12], end, None, None, parameters, derivatives="spectral")
    return config | {"solver": {"tolerance": tolerance}, "output": {"records": 12, "observables": observables or {}}}


CUBIC = "abs(dx(u))^2/4 - abs(u)^4/4"


def against_finer(config, result, row, factor=8):
    """The largest error of one sample over the snapshots, and its observables on the finer grid."""
    values = {name: float(column[row]) for name, column in result.parameters.items()}
    settings = [f"grid.points={factor * config['grid']['points']}", "grid.lattice=true", "solver.tolerance=1e-4"]
    finer = sprom_cli.run(config | {"parameters": values}, "finer", overrides=settings, threads=1)
    times = result.snapshot_times
    return max(distance(result.state(time, row), finer.state(time)[:, ::factor]) for time in times), finer.observables


def test_the_sample_with_the_thinnest_barrier_sets_the_error_of_the_state_and_of_an_observable():
    energy, widths = f"{CUBIC} + exp(-(x/w)^2)*abs(u)^2/(4*w)", {"v": 1.2, "w": [1, 0.8, 0.12, 0.6], "size": [1, 1.1]}
    config = soliton(energy, "size*sech(x + 4)*exp(I*v*x)", 96, widths, 5, {"through": "step(x)*abs(u)^2/2"})
    result = sprom_cli.run(config, "run", threads=1)
    error, observed = against_finer(config, result, 4)
    assert error / 2 < result.grid_error < 2 * error
    gap = np.abs(result.observables["through"][4] - observed["through"][0]).max()
    assert gap / 2 < result.summary()["observables"]["through"]["grid_error"] < 2 * gap


@pytest.mark.parametrize(("kind", "blocks"), [("fom", None), ("hrom", None), ("fom", 2)])
def test_samples_that_lose_their_resolution_on_the_way_are_named_with_the_time(kind, blocks):
    """A soliton of second order is narrowest at t = pi/4, and has its first shape again at the end."""
    config = soliton(CUBIC, "(1 + step(a - 0.99))*sech(x)", 80, {"a": {"min": 0, "max": 1, "count": 60}}, np.pi / 2)
    result = sprom_cli.run(
        config, "run", overrides=[f"solver.kind={kind}", "output.snapshots=2"], blocks=blocks, threads=1
    )
    times = result.marks["unresolved"]
    assert np.flatnonzero(np.isfinite(times)).tolist() == [59] and 0.2 < times[59] < np.pi / 4
    assert sum("resolve 1 of 60 samples: sample 59 (a = 1) by t =" in note for note in result.notes) == 1
    assert result.grid_error > 0.03


def test_the_finer_grid_takes_a_step_of_its_own():
    """At the run's step, splitting is unstable on the finer grid."""
    config = soliton("abs(dx(u))^2/4 + 5*abs(u)^4", "1 + 0.01*exp(-x^2)", 64, {}, 10, tolerance=3e-2)
    config["solver"]["scheme"] = "split"
    result = sprom_cli.run(config, "run", threads=1)
    assert result.grid_error < 0.03


def test_a_width_that_counts_points_has_a_grid_error_that_covers_the_gap():
    for points in (128, 144, 160):
        config = soliton(CUBIC, "sech(x)", points, {}, 0.5, {"width": "step(abs(u)^2 - max(abs(u)^2)/2)"})
        result = sprom_cli.run(config, f"run{points}", threads=1)
        gap = abs(result.observables["width"][0, -1] - 2 * np.arccosh(np.sqrt(2)))
        assert gap < result.overviews["width"]["grid_error"] < 2 * 24 / points
        assert any("width has a grid error" in note for note in result.notes)


@pytest.mark.parametrize(
    ("initial", "reached"),
    [("sech(x)*exp(I*v*x)", [False, True]), ("1 + 0.1*cos(pi*x/4)*v", None), ("sech(x + 0*v)", None)],
)
def test_a_solution_that_reaches_a_periodic_edge_is_noted(initial, reached):
    result = sprom_cli.run(soliton(CUBIC, initial, 128, {"v": [0.5, 4]}, 6), "run", threads=1)
    assert any("reaches the periodic edge" in note for note in result.notes) == bool(reached)
    if reached:  # it has gone once around by the end
        assert np.isfinite(result.marks["at_edge"]).tolist() == reached and 2 <= result.marks["at_edge"][1] <= 3
