"""``sprom verify``."""

import json

import h5py
import numpy as np
import pytest

import sprom_cli
from sprom_cli.integrators import schemes, term_flow
from sprom_cli.models.terms import TermFlow
from tests.cases import distance, interrupted, pulse
from tests.verification.test_formula_properties import driven, resonant
from tests.verification.test_weak_fields import HARMONIC, by_tolerance, exact_fields


def test_it_measures_each_field_and_observable(sprom):
    result, rows = sprom_cli.run(by_tolerance(HARMONIC, "hrom"), "run", threads=1), [3, 10, 11]
    code, printed, _ = sprom("verify", "run", "--samples", "3,10:12", "--json")
    found, exact = json.loads(printed), exact_fields(HARMONIC)[rows]
    assert (code, found["samples"], found["contradicted"]) == (0, rows, False)
    assert found == result.verify(rows)
    for number, name in enumerate("ab"):
        last = distance(result.state(samples=rows)[:, number], exact[:, number])
        assert 0.99 * last < found["fields"][name]["error"] < 4 * last
    gap = np.sqrt(np.mean((result.observables["harmonic"][rows, -1] - (np.abs(exact[:, 1]) ** 2).sum(axis=1) / 2) ** 2))
    assert 0.99 * gap < found["observables"]["harmonic"]["error"] < 5 * gap
    code, printed, said = sprom("verify", "run")
    assert code == 0 and "field b" in printed and "observable harmonic" in printed and "agree" in said


def test_it_contradicts_a_run_whose_solver_and_reference_share_a_fault(monkeypatch, sprom):
    monkeypatch.setattr(schemes, "suits_tiles", lambda _: False)
    monkeypatch.setattr(term_flow, "_general_step", lambda model, *_: TermFlow(model.local._rotate, 1))
    result = sprom_cli.run(
        resonant() | {"solver": {"kind": "fom", "scheme": "split4", "tolerance": 1e-2}}, "run", threads=1
    )
    assert result.summary()["max_error"] < 1e-2
    code, printed, said = sprom("verify", "run", "--json")
    assert (code, json.loads(printed)["states"]["worst_sample"], "contradicted" in said) == (1, 15, True)
    assert sprom("verify", "run", "--samples", "0")[0] == 0


@pytest.mark.parametrize("factor", [0, 1.1, np.nan])
def test_it_sees_damage_to_a_weak_field_alone(factor):
    sprom_cli.run(by_tolerance(HARMONIC, "fom"), "run", threads=1)
    with h5py.File("run/result.h5", "r+") as file:
        file["snapshots/0003/states"][:, 1] *= factor
    found = sprom_cli.load("run").verify()
    assert found["contradicted"] and found["fields"]["a"]["error"] < 1e-3
    json.dumps(found, allow_nan=False)


def test_its_integrator_does_not_step_over_a_pulse():
    config = driven("exp(-((t - 0.3317)/3e-4)^2)/(3e-4*sqrt(pi))", "0")
    missed = config | {"time": {"end": 1, "steps": 10}, "solver": {"kind": "fom", "scheme": "split"}}
    found = sprom_cli.run(missed, "run", threads=1).verify()
    assert found["states"]["worst_error"] == pytest.approx(abs(np.exp(2j) - 1), rel=1e-6)
    assert (found["contradicted"], found["tolerance"]) == (False, None)


def test_it_takes_predictions_and_refuses_what_it_cannot_verify(sprom):
    interrupted(pulse(), "unfinished")
    assert sprom("verify", "unfinished")[0] == 2
    result = sprom_cli.run(by_tolerance(HARMONIC, "hrom"), "run", threads=1)
    code, _, said = sprom("verify", "run", "--samples", "300")
    assert code == 2 and "0 to 299" in said
    assert result.predict({"dk": 1.5, "A": 1}, "new").verify()["fields"]["b"]["error"] < 2e-3
