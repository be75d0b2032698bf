"""A FOM steps in single precision only where that does no harm, and its checks never do."""

import numpy as np
import pytest

import sprom_cli
from sprom_cli.tuning import full_settings
from tests.cases import assert_identical, custom, distance, final_states, interrupted


def solitons(tolerance, unit=1.0, **solver):
    config = custom("abs(dx(u))^2/4 - abs(u/U)^4*U^2/4", "U*a*sech(x)", 96, [-12, 12], 3, None, derivatives="spectral")
    config |= {"parameters": {"a": {"min": 1, "max": 1.5}, "U": unit}, "sampling": {"count": 80}}
    return config | {"solver": {"kind": "fom", "tolerance": tolerance, "precision": "single"} | solver}


def true_error(result, config):
    return distance(result.state(), final_states(config, "solver.tolerance=null", *CONVERGED))


CONVERGED = "solver.precision=double", "solver.scheme=rk4", "time.steps=3000"


@pytest.mark.parametrize(
    ("tolerance", "unit", "is_single"),
    [(1e-3, 1, True), (1e-3, 1e9, True), (1e-6, 1, False), (1e-3, 1e25, False), (1e-3, 1e-25, False)],
)
def test_it_is_taken_where_the_tolerance_and_the_units_leave_room(tolerance, unit, is_single):
    result = sprom_cli.run(config := solitons(tolerance, unit), "run")
    assert ("precision: single" in result.choices, "attempt" in result.choices) == (is_single, False)
    assert np.array_equal(result.state(), result.state().astype(np.complex64)) == is_single
    assert true_error(result, config) < tolerance


def test_only_a_large_run_takes_it_unasked():
    for count, precision, is_single in ((80, None, False), (8000, None, True), (8000, "double", False)):
        config = solitons(1e-3, precision=precision) | {"sampling": {"count": count}, "output": {"records": 4}}
        assert ("precision: single" in sprom_cli.run(config, "run", force=True).choices) == is_single


def test_the_reference_sees_the_rounding():
    config = solitons(None, scheme="split4") | {"time": {"end": 3, "steps": 1000}, "reference": "full"}
    result = sprom_cli.run(config, "run")
    assert 1e-6 < result.final("error") == pytest.approx(true_error(result, config), rel=0.02)


def test_a_run_whose_trial_was_wrong_goes_back_to_double_precision(monkeypatch):
    monkeypatch.setattr(full_settings, "rounding_is_harmless", lambda *_: True)
    result = sprom_cli.run(config := solitons(1e-6), "run")
    assert "attempt 3" in result.choices
    assert "single" not in result.choices
    assert true_error(result, config) < 1e-6


@pytest.mark.parametrize("polls", [30, 90, 150])
def test_a_stopped_run_resumes_exactly(polls):
    interrupted(config := solitons(1e-3), polls=polls)
    assert_identical(sprom_cli.run(config, "run", threads=1), sprom_cli.run(config, "whole", threads=2))


def test_a_scheme_without_it_is_refused():
    with pytest.raises(sprom_cli.InputError, match=r"solver\.precision: midpoint has no steps in single precision"):
        sprom_cli.run(solitons(None, scheme="midpoint") | {"time": {"end": 3, "steps": 10}}, "run")
