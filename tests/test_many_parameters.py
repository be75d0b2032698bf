"""Large parameter sets: sampled starts, memory, tolerances and answers from the factors."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import sprom_cli
from sprom_cli.experiment import runner, tolerance
from sprom_cli.experiment.measurements import error_and_spread
from sprom_cli.experiment.plan import make_plan
from sprom_cli.experiment.statistics import mean_and_variance, quantities
from sprom_cli.models.density import DensityModel
from tests.cases import distance, final_states, pulse

RANGES = {"a": {"min": 0.8, "max": 1.3}, "b": {"min": 0.7, "max": 1.4}, "gamma": {"min": 0.5, "max": 1.5}}


def family(count, points=48, **sections):
    grid = {"points": points, "domain": [-8, 8]}
    return pulse(**{"parameters": RANGES, "sampling": {"count": count}, "grid": grid, "reference": None} | sections)


def with_tolerance(count, value, kind="hrom"):
    return family(count, time={"end": 0.5}, solver={"kind": kind, "tolerance": value})


def true_error(result, config):
    exact = final_states(config | {"solver": {"kind": "fom", "scheme": "split"}}, "time.steps=800")
    return distance(result.state(), exact)


@pytest.mark.parametrize("initial", ["a*sech(b*x)", "sech(3*(x - 8*(a - 1)))*exp(2*I*b*x)"])
def test_a_sampled_start_is_nearly_the_best(initial):
    plan = make_plan(
        family(3000, 128, model={"kind": "nls", "initial": initial}), ["solver.kind=rom", "solver.rank.initial=10"]
    )
    state, exact = plan.solver().start(), plan.model.initial(plan.values)
    singular = np.linalg.svd(exact, compute_uv=False)
    assert distance(state.coefficients @ state.basis, exact) < 1.6 * np.linalg.norm(singular[5:]) / np.linalg.norm(
        singular
    )


@pytest.mark.parametrize("scheme", ["midpoint", "split"])
def test_nothing_is_of_size_n_times_p(scheme, monkeypatch):
    count, points, evaluated, initial = 20_000, 2000, [], DensityModel.initial
    monkeypatch.setattr(
        DensityModel, "initial", lambda *arguments: evaluated.append((states := initial(*arguments)).size) or states
    )
    config = family(count, points, time={"end": 1e-5, "steps": 3}, reference={"sample": 4})
    sprom_cli.run(family(8, 32, time=config["time"]), "warm", overrides=[f"solver.scheme={scheme}"])
    tracemalloc.start()
    result = sprom_cli.run(config, "run", overrides=[f"solver.scheme={scheme}"], threads=1)
    quantities(result), mean_and_variance(result)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16 * count * points / 15
    assert sum(evaluated) < count * points / 15


def test_parameters_that_ride_along_are_as_accurate_as_those_that_train():
    config = family(
        1500,
        time={"end": 0.5, "steps": 40},
        solver={"kind": "hrom", "scheme": "split", "rank": {"initial": 12}, "training": 128},
    )
    exact = final_states(config, "solver.kind=fom", "time.steps=200")
    assert distance(final_states(config), exact) < 1.3 * distance(
        final_states(config, "solver.kind=rom", "solver.training=1500"), exact
    )


@pytest.mark.parametrize(
    ("count", "value", "kind"),
    [(200, 1e-2, "hrom"), (200, 1e-4, "hrom"), (2500, 1e-3, "hrom"), (200, 1e-3, "rom"), (60, 1e-4, "fom")],
)
def test_the_true_error_meets_the_tolerance(count, value, kind):
    config = with_tolerance(count, value, kind)
    result = sprom_cli.run(config, "run", threads=1)
    assert result.attributes["solver"].lower().startswith(kind)
    assert value / 50 < true_error(result, config) < value
    assert result.summary()["estimated"]
    assert result.final("error_spread") > 0


def test_the_judges_shape_nothing():
    plan = make_plan(with_tolerance(200, 1e-3))
    explicit = tolerance.explicit_plan(plan, tolerance.Knobs("hrom", "split", 10, 10, 1e-3, 1.0))
    values = explicit.values.copy()
    values[explicit.measured, 1] *= 1.1
    solvers = explicit.solver(), replace(explicit, values=values).solver()
    first, second = (solver.advance(solver.start(), 3) for solver in solvers)
    np.testing.assert_allclose(first.basis, second.basis, atol=1e-10)


def test_a_run_that_falls_short_refines(monkeypatch):
    first_knobs = runner.first_knobs
    monkeypatch.setattr(runner, "first_knobs", lambda *arguments: replace(first_knobs(*arguments), scale=0.3))
    config = with_tolerance(200, 1e-3)
    result = sprom_cli.run(config, "run", threads=1)
    assert result.attributes["solver"].startswith("hROM")
    assert true_error(result, config) < 1e-3
    assert list(result.series["time"]) == sorted(set(result.series["time"]))


def test_a_run_that_cannot_meet_its_tolerance_fails(monkeypatch):
    monkeypatch.setattr(
        runner,
        "first_knobs",
        lambda *_: tolerance.Knobs("hrom", "split", 4, 4, 0.3, 1.0, attempt=tolerance.MOST_ATTEMPTS),
    )
    with pytest.raises(sprom_cli.RunError, match=r"tolerance was not met.*FOM"):
        sprom_cli.run(with_tolerance(5000, 1e-5), "run", threads=1)
    assert sprom_cli.load("run").status == "failed"


@pytest.mark.parametrize(
    ("count", "initial", "reason"),
    [(6, "a*sech(b*x)", "only 6 parameters"), (50, "sech(4*(x - 20*(a - 1)))*exp(5*I*b*x)", "rank")],
)
def test_where_reduction_cannot_pay_the_fom_is_named_and_used(count, initial, reason):
    config = with_tolerance(count, 1e-3) | {"model": {"kind": "nls", "initial": initial}}
    result = sprom_cli.run(config, "run", threads=1)
    assert any(reason in note and "FOM" in note for note in result.notes)
    assert true_error(result, config) < 1e-3


def test_the_spread_is_the_standard_error_of_the_estimate():
    generator = np.random.default_rng(0)
    norms = generator.uniform(1, 2, 200)
    errors = norms * generator.uniform(0, 1e-4, 200)
    draws = [generator.choice(200, 32, replace=False) for _ in range(500)]
    estimates, spreads = np.transpose([error_and_spread(errors[rows], norms[rows], 200) for rows in draws])
    assert spreads.mean() == pytest.approx(estimates.std(), rel=0.1)


def test_a_split_runs_error_includes_its_time_error():
    config = family(12, time={"end": 0.5, "steps": 6}, solver={"kind": "fom", "scheme": "split"}, reference="full")
    result = sprom_cli.run(config, "run", threads=1)
    assert result.final("error") == pytest.approx(true_error(result, config), rel=0.1)
    assert result.final("reference_error") <= 0.1 * result.final("error")


@pytest.mark.parametrize("settings", [["sampling.count=3000"], ["solver.kind=fom"], ["blocks=3"]])
def test_answers_from_the_factors_are_those_from_the_states(settings):
    config = family(30, 128, time={"end": 0.2, "steps": 8}, reference="none", output={"probes": [[0.0], [1.0625], [8]]})
    result = sprom_cli.run(config, "run", overrides=["solver.scheme=split", *settings], threads=1)
    u, gamma = result.state(), result.parameters["gamma"][:, None]
    mean, variance = mean_and_variance(result)
    np.testing.assert_allclose(mean, u.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(variance, u.var(axis=0), atol=1e-12)
    found = quantities(result)
    np.testing.assert_allclose(found.mass, (np.abs(u) ** 2).sum(axis=1) / 8)
    energy = (np.abs(8 * (np.roll(u, -1, axis=1) - u)) ** 2 / 2 - gamma * np.abs(u) ** 4 / 4).sum(axis=1)
    np.testing.assert_allclose(found.energy, energy, atol=1e-5)
    np.testing.assert_allclose(found.probes.T, [u[:, 64], (u[:, 72] + u[:, 73]) / 2, u[:, 0]], atol=1e-12)


@pytest.mark.parametrize("method", ["sobol", "lhs", "random"])
def test_sampling_is_seeded_and_fills_the_ranges(method):
    def drawn(seed):
        return make_plan(
            family(64), [f"sampling.method={method}", f"sampling.seed={seed}", "parameters.gamma=[1, 2]"]
        ).parameters

    np.testing.assert_array_equal(drawn(1)["a"], drawn(1)["a"])
    assert not np.array_equal(drawn(1)["a"], drawn(2)["a"])
    assert set(drawn(1)["gamma"]) == {1, 2}
    counts = np.histogram(drawn(1)["a"], 64, (0.8, 1.3))[0]
    assert counts.sum() == 64
    assert (counts == 1).all() == (method != "random")
