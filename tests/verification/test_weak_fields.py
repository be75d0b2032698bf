"""The tolerance holds for each field against its own size."""

import numpy as np
import pytest

import sprom_cli
from sprom_cli.models.field_sizes import counted_sizes
from tests.cases import assert_identical, custom, distance, final_states, interrupted
from tests.tuning.test_tolerance import begin_with


def two_fields(energy, initial, parameters, points, count, end, observables=None):
    config = custom(energy, initial, points, [-12, 12], end, None, None, parameters, derivatives="spectral")
    config["model"]["fields"] = ["a", "b"]
    return config | {"sampling": {"count": count}, "output": {"records": 6, "observables": observables or {}}}


HARMONIC = two_fields(
    "abs(dx(a))^2/4 + abs(dx(b))^2/8 + dk*abs(b)^2/2 + chi*re(conj(b)*a^2)/2",
    {"a": "A*exp(-x^2/4)"},
    {"dk": {"min": -10, "max": 10}, "A": {"min": 0.8, "max": 1.2}, "chi": 1e-5},
    48,
    300,
    1.5,
    {"harmonic": "abs(b)^2"},
)
PROBE = two_fields(
    "abs(dx(a))^2/4 - abs(a)^4/4 - abs(dx(b))^2/4 - abs(a)^2*abs(b)^2",
    {"a": "A*sech(A*x)", "b": "1e-6*exp(-(x + 3)^2/2 - I*w*x)"},
    {"w": {"min": 1, "max": 2}, "A": {"min": 0.9, "max": 1.1}},
    384,
    96,
    1,
    {"probe": "abs(b)^2"},
)


def by_tolerance(config, kind, **more):
    return config | {"solver": {"kind": kind, "tolerance": 1e-3}} | more


def exact_fields(config, *overrides):
    states = final_states(config, "solver.scheme=split4", "time.steps=300", *overrides)
    return states.reshape(len(states), 2, -1)


@pytest.mark.parametrize(
    ("config", "kind", "scheme"), [(HARMONIC, "fom", "split4"), (HARMONIC, "hrom", "rk4"), (PROBE, "hrom", "split")]
)
def test_a_weak_field_is_solved_and_its_error_reported(config, kind, scheme):
    result, exact = sprom_cli.run(by_tolerance(config, kind), "run", threads=1), exact_fields(config)
    assert result.attributes["solver"].lower().startswith(kind) and f"scheme: {scheme}" in result.choices
    for number, name in enumerate("ab"):
        error = distance(result.state()[:, number], exact[:, number])
        assert error < 1e-3
        assert result.summary()["field_errors"][name]["error"] == result.field_errors[name][-1]
        assert error < 1e-11 or error / 3 < result.field_errors[name][-1] < 3 * error
    ((name, values),) = result.observables.items()
    assert distance(values[:, -1], (np.abs(exact[:, 1]) ** 2).sum(axis=1) * 24 / exact.shape[2]) < 2e-3
    assert not any(name in note for note in result.notes)


def test_a_step_that_suits_only_the_strong_field_is_refused(monkeypatch):
    attempts = begin_with(monkeypatch, scheme="split", steps=6)
    result = sprom_cli.run(by_tolerance(HARMONIC, "fom"), "run", threads=1)
    assert len(attempts) > 1
    assert distance(result.state()[:, 1], exact_fields(HARMONIC)[:, 1]) < 1e-3


def test_a_weak_field_is_predicted():
    new = {"w": [1.23, 1.87], "A": [1.04, 0.93]}
    predicted = sprom_cli.run(by_tolerance(PROBE, "hrom"), "run", threads=1).predict(new)
    exact = exact_fields(PROBE | {"parameters": new, "sampling": None})[[0, 3]]
    assert distance(predicted.state()[:, 1], exact[:, 1]) < 2e-3
    assert not predicted.outside.any()


def test_blocks_report_the_error_of_each_field(sprom):
    result = sprom_cli.run(by_tolerance(HARMONIC, "fom"), "run", blocks=2, threads=1)
    error = distance(result.state()[:, 1], exact_fields(HARMONIC)[:, 1])
    assert error / 3 < result.field_errors["b"][-1] < 3 * error
    assert f"b: {result.field_errors['b'].max():.2e}" in sprom("show", "run")[1]


def test_a_run_with_a_basis_for_each_field_resumes_bit_for_bit():
    config = by_tolerance(HARMONIC, "hrom")
    for _ in range(2):
        interrupted(config, polls=35)
    resumed, unbroken = (sprom_cli.run(config, folder, threads=1) for folder in ("run", "unbroken"))
    assert_identical(resumed, unbroken)
    assert resumed.summary()["field_errors"] == unbroken.summary()["field_errors"]
    assert resumed.overviews == unbroken.overviews


def test_a_field_that_stays_empty_costs_nothing_and_one_near_round_off_is_noted():
    empty = sprom_cli.run(by_tolerance(HARMONIC, "hrom"), "empty", overrides=["parameters.chi=0"], threads=1)
    assert (empty.attributes["solver"], empty.field_errors["b"].max()) == ("hROM guided", 0)
    faint = sprom_cli.run(by_tolerance(HARMONIC, "fom"), "faint", overrides=["parameters.chi=1e-13"], threads=1)
    assert any("The field b stays below 1e-10" in note for note in faint.notes)


def test_a_field_counts_by_its_own_size_or_a_tenth_of_what_it_reaches():
    norms = np.array([[4, 0, 1e-6], [0, 0.01, 1e-5], [3, 2, 1]])
    np.testing.assert_allclose(counted_sizes(norms), [[4, 0.2, 1e-6], [0.4, 0.2, 1e-5], [3, 2, 1]])


def test_an_observable_that_is_wrong_for_the_typical_sample_gets_a_note():
    """Where it is small, the observable is the square of the state's error."""
    config = custom(
        "abs(dx(u))^2/2 - abs(u)^4/4", "a*sech(x)", 64, [-12, 12], 1, 5, "split", {"a": [1.4142, 1.41421, 2.5]}
    )
    config["grid"]["derivatives"] = "spectral"
    config["output"] = {"observables": {"change": "abs(abs(u) - a*sech(x))^2 + 1000*step(a - 2)"}}
    result = sprom_cli.run(config, "run", threads=1)
    found = result.summary()["observables"]["change"]
    assert found["error"] < 0.05 * found["size"] and found["typical_error"] > 1
    assert any("for the typical sample" in note for note in result.notes)
