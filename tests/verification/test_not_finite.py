"""Nothing that is not finite is in a complete run."""

from dataclasses import replace

import numpy as np
import pytest

import sprom_cli
from sprom_cli.families.riding import Riding
from sprom_cli.planning.resolving import make_plan
from sprom_cli.store.journal import Journal
from sprom_cli.tuning.attempt_check import check_attempt
from sprom_cli.tuning.controller import Controller
from sprom_cli.tuning.settings import Settings
from sprom_cli.verification.verdict import ShortfallError
from tests.cases import custom, distance, family, final_states

RANGES = {"a": {"min": -1, "max": 1}, "b": {"min": 1, "max": 2}}
SHALLOW = custom("q*cx(p)^2/2 + q^2.5", {"q": "0.003 + exp(-(x - a)^2/b^2)"}, 128, [-8, 8], 0.3, 40, "rk4", RANGES) | {
    "sampling": {"count": 1000},
    "output": {"records": 4},
}
"""A rider's small error makes the depth negative, where it has no power."""
GUIDED = {"time": {"end": 0.3}, "solver": {"kind": "hrom", "tolerance": 1e-2}}


def test_riders_that_are_lost_fail_their_attempt(monkeypatch):
    failures, after = [], Controller.after
    monkeypatch.setattr(Controller, "after", lambda *given: failures.append(given[2]) or after(*given))
    result = sprom_cli.run(SHALLOW | GUIDED, "run", threads=1)
    assert failures[0].overshoot == np.inf
    assert distance(result.state(), final_states(SHALLOW)) < 1e-2


def test_a_run_whose_checks_miss_a_lost_rider_still_fails(monkeypatch):
    ride = Riding.ride

    def losing_one(*given):
        found = ride(*given)
        found.snapshots[1][77] = np.nan
        return found

    monkeypatch.setattr(Riding, "ride", losing_one)
    with pytest.raises(sprom_cli.RunError, match="not finite for sample 77"):
        sprom_cli.run(family(100, time={"end": 0.1, "steps": 6}, solver={"scheme": "guided"}, reference="none"), "run")
    assert sprom_cli.load("run").status == "failed"


@pytest.mark.parametrize("error", [np.nan, np.inf])
def test_an_error_that_is_no_number_meets_no_tolerance(error):
    plan, journal = replace(make_plan(family(1000), ["solver.scheme=split"]), target=1e-3), Journal()
    journal.append({"rank": 4, "error": error})
    with pytest.raises(ShortfallError):
        check_attempt(plan, Settings("hrom", "split", 10, 10, 1e-3, 1.0), journal)
