"""Users' names keep their case, and what relied on lower case keeps working."""

from pathlib import Path

import numpy as np
import pytest
import yaml

import sprom_cli
from sprom_cli.config.loading import load_config
from sprom_cli.planning.resolving import make_plan

DECAY = {"equation": "u_t = -g*u", "initial": "1"}


def written(model=None, **sections):
    config = {
        "model": {"kind": "custom", **(model or DECAY)},
        "grid": {"points": 4, "domain": [0, 1]},
        "parameters": {"g": [1, 2]},
        "time": {"end": 1, "steps": 40},
        "solver": {"kind": "fom", "scheme": "rk4"},
    }
    Path("case.yaml").write_text(yaml.safe_dump(config | sections, sort_keys=False))
    return "case.yaml"


def with_outcomes(**outcomes):
    return written(output={"observables": {"N": "u"}, "outcomes": outcomes})


def test_outcomes_keep_their_case_and_are_found_in_lower_case_too():
    result = sprom_cli.run(with_outcomes(Nmin="min(N)", T="Nmin/2", Third="nmin/3"), "run")
    result = result.observe({"twice": "2|nmin|"})
    exact = np.exp([-1, -2])
    assert list(result.outcomes) == ["Nmin", "T", "Third", "twice"]
    np.testing.assert_allclose(list(result.outcomes.values()), np.outer([1, 1 / 2, 1 / 3, 2], exact), rtol=1e-6)
    for answers in (result, result.predict({"g": [1, 2]})):
        np.testing.assert_allclose([answers.outcomes["nmin"], answers.outcomes.get("nmin")], [exact] * 2, rtol=1e-6)
    assert result.summary()["outcomes"]["nmin"] == yaml.safe_load(yaml.safe_dump(result.summary()))["outcomes"]["Nmin"]


def test_a_run_that_was_stored_in_lower_case_is_the_run_of_its_config():
    sprom_cli.run(with_outcomes(nmin="min(N)", half="nmin/2"), "run")
    again = sprom_cli.run(with_outcomes(Nmin="min(N)", half="nmin/2"), "run")
    assert list(again.outcomes) == ["nmin", "half"]
    np.testing.assert_allclose(again.outcomes["Nmin"], np.exp([-1, -2]), rtol=1e-6)
    assert list(sprom_cli.run(with_outcomes(Nmin="min(N)", more="Nmin"), "run").outcomes) == ["Nmin", "half", "more"]


def test_an_outcome_whose_name_is_taken_is_stored_in_lower_case():
    config, origin = load_config(with_outcomes(N="min(N)", half="n/2"))
    assert config.output.outcomes == {"n": "min(N)", "half": "n/2"}
    assert "stored as n" in origin.notes[0]


def test_an_override_finds_its_outcome_in_either_case():
    config = load_config(with_outcomes(Nmin="min(N)", Top="max(N)"), ["output.outcomes.nmin=1", "output.outcomes.top="])
    assert config[0].output.outcomes == {"Nmin": "1"}


def test_fields_named_p_and_q_in_either_case_get_their_own_starts():
    model = {"equation": ["P_t = g*p", "p_t = Q", "Q_t = P"], "initial": {"P": 1, "p": 2, "Q": 3}}
    assert load_config(written(model), ["model.initial.P=4"])[0].model.initial == {"P": "4", "p": "2", "Q": "3"}


@pytest.mark.parametrize("law", [{"energy": "g*q^2 + p^2"}, {"equation": ["q_t = p", "p_t = -g*q"]}])
def test_capitals_stand_for_q_and_p_if_they_are_no_fields(law):
    small = make_plan(written(law | {"initial": {"q": 1, "p": 2}})).identity
    assert make_plan(written(law | {"initial": {"Q": 1, "P": 2}})).identity == small
    assert make_plan(written(law | {"initial": {"q": 5, "P": 2}}), ["model.initial.Q=1"]).identity == small


def test_a_ground_state_keeps_the_case_of_its_fields():
    ground = {key: {"P": "1", "Q": "2"} for key in ("guess", "mass", "imprint")}
    model = {"fields": ["P", "Q"], "energy": "g*abs(P*Q)^2", "initial": {"ground_state": ground}}
    assert load_config(written(model))[0].as_data()["model"]["initial"] == {"ground_state": ground}


@pytest.mark.parametrize("heading", ["T", "T (K)", "U", "U_x", "KX", "G"])
def test_a_column_in_another_case_replaces_nothing(heading):
    Path("table.csv").write_text(f"g,{heading}\n1,293\n2,300\n")
    model = {"equation": "u_t = -g*cos(t)*u + u_x + fourier(-kx^2, u)", "initial": "1"}
    plan = make_plan(written(model, parameters={}, sampling={"file": "table.csv"}))
    assert {name: list(column) for name, column in plan.parameters.items()} == {"g": [1, 2]}
    assert f"no formula uses: {heading}" in plan.origin.notes[0]


def test_a_parameter_that_is_needed_is_read_in_any_case_with_a_note():
    Path("table.csv").write_text("G,KX\n1,3\n2,4\n")
    plan = make_plan(written(DECAY | {"initial": "kx"}, parameters={}, sampling={"file": "table.csv"}))
    assert plan.values.tolist() == [[1, 3], [2, 4]]
    assert "g is read from the column G" in plan.origin.notes[0]
