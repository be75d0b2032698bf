"""A few of the runs of the benchmark's section `trust`, and the parts of the check that they rely on."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import sprom_cli
from sprom_cli.planning.builders import ModelBuilder
from sprom_cli.planning.formula_builder import FormulaBuilder
from sprom_cli.verification.estimates import error_and_spread
from sprom_cli.verification.flagged import FlaggedSamples
from tests import hard_families
from tests.cases import custom, distance, family, final_states
from tests.hard_families import FAMILIES


@cache
def solution(name):
    return FAMILIES[name].solution(0, 1e-4)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *((name, "hrom") for name in FAMILIES),
        *((name, "fom") for name in ("a narrow resonance", "waves with a rare fast medium", "a stiff corner")),
    ],
)
def test_a_hard_family_meets_its_tolerance_over_all_samples(name, kind):
    result = hard_families.run(FAMILIES[name], 0, "run", kind=kind, tolerance=1e-3)
    assert result.attributes["solver"].lower().startswith(kind)
    assert hard_families.true_error(result, solution(name)) < 1e-3
    assert result.summary()["worst_error"] >= result.final("error")


@pytest.mark.parametrize(
    ("name", "seed", "kind"),
    [
        ("a rare bump in the medium", 101, "hrom"),
        ("a rare second pulse", 202, "hrom"),
        ("waves with a rare fast medium", 100, "fom"),
    ],
)
def test_samples_that_keep_their_energy_or_resemble_an_unusual_guide_are_found(name, seed, kind):
    result = hard_families.run(FAMILIES[name], seed, "run", kind=kind, tolerance=1e-4)
    assert hard_families.true_error(result, FAMILIES[name].solution(seed, 1e-5)) < 1e-4


@pytest.mark.parametrize(
    ("name", "seed", "tolerance"), [("amplitudes over decades", 303, 1e-3), ("a rare bump in the medium", 401, 1e-2)]
)
def test_a_rare_validation_sample_or_guide_does_not_flatter_the_rest(name, seed, tolerance):
    result = hard_families.run(FAMILIES[name], seed, "run", kind="hrom", tolerance=tolerance)
    assert hard_families.true_error(result, FAMILIES[name].solution(seed, 1e-4)) < tolerance


def test_flagged_samples_are_audited_for_an_adaptive_basis_too():
    name = "a rare second pulse"
    result = hard_families.run(FAMILIES[name], 0, "run", kind="hrom", scheme="split", tolerance=1e-3)
    assert hard_families.true_error(result, solution(name)) < 1e-3


def test_without_a_tolerance_a_rare_riders_error_is_still_reported():
    hard = replace(FAMILIES["a narrow resonance"], strength="1 + 2*exp(-((a - 0.6)/0.002)^2)")
    result = sprom_cli.run(
        hard.config(0, scheme="guided")
        | {"time": {"end": hard.end, "steps": 100}, "solver": {"scheme": "guided", "guides": {"tolerance": 1e-4}}},
        "run",
        threads=1,
    )
    exact = hard.solution(0, 1e-4)[-1]
    assert distance(result.state(), exact) > 1e-3
    assert result.final("error") == pytest.approx(distance(result.state(), exact), rel=0.4)


def test_a_background_does_not_flatter_the_error():
    config = custom(
        "(q*cx(p)^2 + q^2)/2",
        "100 + a*exp(-x^2)",
        64,
        [-8, 8],
        0.5,
        None,
        None,
        {"a": {"min": 0.1, "max": 0.2, "count": 60}},
    )
    exact = final_states(config, "solver.scheme=rk4", "time.steps=2000")
    for kind in ("fom", "hrom"):
        states = sprom_cli.run(config, kind, overrides=[f"solver={{kind: {kind}, tolerance: 1e-3}}"], threads=1).state()
        assert distance(*(part - part.mean(axis=1, keepdims=True) for part in (states, exact))) < 1e-3


def test_states_that_are_all_background_need_no_more():
    config = family(
        60, model={"kind": "nls", "initial": "a"}, time={"end": 1}, solver={"kind": "hrom", "tolerance": 1e-3}
    )
    result = sprom_cli.run(config, "run", threads=1)
    assert (result.attributes["solver"], result.final("rank")) == ("hROM guided", 2)
    assert result.attributes["steps"] < 30


def test_flagged_samples_hold_the_largest_indicator_and_stand_for_the_rest_without_bias():
    generator, estimates = np.random.default_rng(0), []
    indicators = generator.pareto(6, (2, 900)) + 1
    indicators[1, 321] = 30
    for first in range(0, 400_000, 1000):
        rows = first + np.arange(900)
        drawn, chances = FlaggedSamples.merged(
            FlaggedSamples.among(rows[part], indicators[:, part], []) for part in np.split(np.arange(900), 3)
        ).drawn(12)
        assert first + 321 in drawn
        assert len(drawn) <= 12
        estimates.append(np.sum(indicators[0, drawn - first] ** 3 / chances))
    assert np.mean(estimates) == pytest.approx(np.sum(indicators[0] ** 3), rel=0.06)


def test_an_extreme_validation_sample_counts_for_itself_alone():
    errors, fixed_rows = np.array([50.0, 1, 1, 1]), np.array([True, False, False, False])
    assert error_and_spread(errors, np.ones(4), 100, fixed_rows) == pytest.approx((np.sqrt(1.49), 0))


@pytest.fixture
def without_formulas(monkeypatch):
    """As for a Python model, the error indicators alone must then find the rare samples."""
    monkeypatch.setattr(FormulaBuilder, "coefficients", ModelBuilder.coefficients)


@pytest.mark.parametrize("name", ["a narrow resonance", "a rare bump in the medium"])
def test_error_indicators_find_rare_samples_without_formulas(without_formulas, name):
    result = hard_families.run(FAMILIES[name], 0, "run", kind="hrom", tolerance=1e-3)
    assert hard_families.true_error(result, solution(name)) < 1e-3


def test_a_sample_that_blows_up_unseen_is_named(without_formulas):
    hard = replace(FAMILIES["a narrow resonance"], count=300).config(0, kind="hrom", tolerance=1e-2)
    hard["model"] = {
        "kind": "custom",
        "energy": "p^2/2 + dx(q)^2/2 - 9*exp(-((a - 0.5)/1e-3)^2)*q^4",
        "initial": "(1 + b/9)*sech(x)",
    }
    hard |= {"sampling": None, "parameters": {"a": {"min": 0, "max": 1, "count": 101}, "b": [0, 1]}}
    with pytest.raises(sprom_cli.RunError, match=r"At t = .*sample 10[01] \(a = 0.5,"):
        sprom_cli.run(hard, "run", threads=1)
