"""Runs by tolerance, and the estimates that judge them."""

from contextlib import nullcontext, suppress
from dataclasses import replace

import numpy as np
import pytest

import sprom_cli
from sprom_cli.families.registry import solver_for
from sprom_cli.planning.resolving import make_plan
from sprom_cli.store.journal import Journal
from sprom_cli.tuning.attempt_check import check_attempt
from sprom_cli.tuning.controller import MOST_ATTEMPTS, Controller
from sprom_cli.tuning.settings import Settings, explicit_plan
from sprom_cli.verification.estimates import error_and_spread
from sprom_cli.verification.verdict import ShortfallError
from tests.cases import distance, family, final_states


def with_tolerance(count, value, kind="hrom"):
    return family(count, time={"end": 0.5}, solver={"kind": kind, "tolerance": value})


def true_error(result, config):
    exact = final_states(config | {"solver": {"kind": "fom", "scheme": "split"}}, "time.steps=800")
    return distance(result.state(), exact)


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


def test_the_validation_samples_shape_nothing():
    plan = make_plan(with_tolerance(200, 1e-3))
    explicit = explicit_plan(plan, Settings("hrom", "split", 10, 10, 1e-3, 1.0))
    values = explicit.values.copy()
    values[explicit.measured, 1] *= 1.1
    solvers = solver_for(explicit), solver_for(replace(explicit, values=values))
    first, second = (solver.advance(solver.start(), explicit.dt, 3) for solver in solvers)
    np.testing.assert_allclose(first.basis, second.basis, atol=1e-10)


def begin_with(monkeypatch, **changes):
    """Returns the settings of all attempts, as they come."""
    first, after, attempts = Controller.first, Controller.after, []
    monkeypatch.setattr(
        Controller, "first", lambda self: attempts.append(replace(first(self), **changes)) or attempts[-1]
    )
    monkeypatch.setattr(Controller, "after", lambda *arguments: attempts.append(after(*arguments)) or attempts[-1])
    return attempts


def test_a_run_that_falls_short_refines(monkeypatch):
    begin_with(monkeypatch, scale=0.3)
    config = with_tolerance(200, 1e-3)
    result = sprom_cli.run(config, "run", threads=1)
    assert result.attributes["solver"].startswith("hROM")
    assert true_error(result, config) < 1e-3
    assert list(result.series["time"]) == sorted(set(result.series["time"]))


@pytest.mark.parametrize("scheme", ["guided", "split"])
def test_only_the_part_that_fails_is_tightened(monkeypatch, scheme):
    config = with_tolerance(200, 1e-3) | {"time": {"end": 2}}
    config["solver"]["scheme"] = scheme
    with monkeypatch.context() as patch:
        attempts = begin_with(patch, scheme="split", steps=9, scale=1e-5)
        sprom_cli.run(config, "long steps", threads=1)
    assert attempts[-1].steps > 20
    assert attempts[-1].scale > 1e-5 / 4
    attempts = begin_with(monkeypatch, scheme="split", steps=400, scale=4e-3)
    sprom_cli.run(config, "low rank", threads=1)
    assert attempts[1].steps == 400
    assert attempts[1].scale < 4e-3 / 1.5


def test_when_its_attempts_are_used_up_the_fom_takes_over_at_any_p(monkeypatch):
    begin_with(monkeypatch, scale=0.3, attempt=MOST_ATTEMPTS)
    result = sprom_cli.run(with_tolerance(5000, 1e-3), "run", threads=1)
    assert result.attributes["solver"].startswith("FOM")
    assert any("after 7 attempts" in note for note in result.notes)


def test_a_run_that_cannot_meet_its_tolerance_fails(monkeypatch):
    begin_with(monkeypatch, scheme="split", steps=3, attempt=MOST_ATTEMPTS)
    with pytest.raises(sprom_cli.RunError, match="tolerance was not met"):
        sprom_cli.run(with_tolerance(100, 1e-5, "fom"), "run", threads=1)
    assert sprom_cli.load("run").status == "failed"


@pytest.mark.parametrize(
    ("count", "initial", "reason"),
    [(6, "a*sech(b*x)", "only 6 samples"), (50, "sech(4*(x - 20*(a - 1)))*exp(5*I*b*x)", "rank")],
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


def test_a_lucky_draw_of_validation_samples_rarely_passes_a_run_above_its_tolerance():
    generator, norms = np.random.default_rng(0), np.ones(1000)
    errors = generator.exponential(1e-6, 1000)
    plan = replace(make_plan(family(1000), ["solver.scheme=split"]), target=np.sqrt(errors.mean()) / 1.05)
    lucky = passed = 0
    for _ in range(300):
        rows, journal = generator.choice(1000, 32, replace=False), Journal()
        error, spread = error_and_spread(errors[rows], norms[rows], 1000)
        for _ in plan.record_steps:
            journal.append({"error": error, "error_spread": spread, "rank": 4})
        lucky += error < plan.target
        with suppress(ShortfallError):
            check_attempt(plan, Settings("hrom", "split", 10, 10, 1e-3, 1.0), journal)
            passed += 1
    assert lucky > 60
    assert passed < 6


@pytest.mark.parametrize(
    ("row", "passes"),
    [({"error": 9e-4}, True), ({"error": 9e-4, "reference_error": 2e-4}, False), ({"error": 1.1e-3}, False)],
)
def test_the_tolerance_holds_at_every_record_with_the_references_own_error(row, passes):
    plan, journal = replace(make_plan(family(1000), ["solver.scheme=split"]), target=1e-3), Journal()
    for record in range(len(plan.record_steps)):
        journal.append({"rank": 4} | (row if record == 3 else {"error": 1e-5}))
    with nullcontext() if passes else pytest.raises(ShortfallError):
        check_attempt(plan, Settings("hrom", "split", 10, 10, 1e-3, 1.0), journal)


def test_a_split_runs_error_includes_its_time_error():
    config = family(12, time={"end": 0.5, "steps": 6}, solver={"kind": "fom", "scheme": "split"}, reference="full")
    result = sprom_cli.run(config, "run", threads=1)
    assert result.final("error") == pytest.approx(true_error(result, config), rel=0.1)
    assert result.final("reference_error") <= 0.1 * result.final("error")


def test_an_adaptive_basis_keeps_the_records_that_were_asked_for():
    result = sprom_cli.run(with_tolerance(60, 1e-2, "rom") | {"output": {"records": 25}}, "run", threads=1)
    assert result.attributes["solver"].startswith("ROM")
    np.testing.assert_allclose(result.series["time"], np.linspace(0, 0.5, 26))


def test_the_cost_model_does_not_change_a_runs_numbers(monkeypatch):
    config = family(100, 600, time={"end": 0.05, "steps": 4}, solver={"scheme": "guided"})
    before = final_states(config)
    monkeypatch.setattr("sprom_cli.solvers.guided.offline.solver.BASIS_WORK", 1234.0)
    np.testing.assert_array_equal(final_states(config), before)
