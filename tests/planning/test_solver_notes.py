"""A key that the user types has an effect, or gets a note."""

import numpy as np
import pytest

import sprom_cli
from sprom_cli.planning.resolving import make_plan
from tests.cases import pulse


def notes(config, *settings):
    return " ".join(make_plan(config, settings).origin.notes)


@pytest.mark.parametrize(
    ("solver", "key"),
    [
        ({"kind": "fom", "rank": {"initial": 4}}, "rank.initial"),
        ({"kind": "rom", "eim": {"tolerance": 1e-8}}, "eim.tolerance"),
        ({"kind": "hrom", "eim": {"tolerance": 1e-8, "dimension": 8}}, "eim.tolerance"),
        ({"kind": "hrom", "eim": {"method": "refit", "dimension": 8}}, "eim.dimension"),
        ({"kind": "hrom", "scheme": "split", "eim": {"method": "update"}}, "eim.method"),
        ({"kind": "hrom", "rank": {"c1": 2}}, "rank.c1"),
        ({"kind": "hrom", "guides": {"count": 8}}, "guides.count"),
        ({"kind": "hrom", "precision": "single"}, "precision"),
        ({"scheme": "guided", "training": 8}, "training"),
        ({"kind": "fom", "scheme": "rk4", "nonlinear": "newton"}, "nonlinear"),
    ],
)
def test_a_key_without_effect_is_named(solver, key):
    assert f"{key} has no effect" in notes(pulse(solver=solver))


@pytest.mark.parametrize("solver", [pulse()["solver"], {"kind": "fom", "scheme": "rk4"}, {"scheme": "guided"}])
def test_keys_that_act_get_no_note_nor_do_resolved_defaults(solver):
    config = pulse(solver=solver)
    assert not notes(config) and not notes(make_plan(config).config.as_data())


def test_an_eim_tolerance_that_cannot_add_points_says_so():
    config = pulse(time={"end": 0.01, "steps": 8}, solver={"kind": "hrom", "rank": {"initial": 2}}, reference="none")
    config["parameters"] |= {"b": [1]}
    loose, tight = (
        sprom_cli.run(config, name, overrides=[f"solver.eim.tolerance={name}"]) for name in ("1e-6", "1e-10")
    )
    assert loose.series["eim_dimension"][-1] == tight.series["eim_dimension"][-1]
    assert any("No lower solver.eim.tolerance" in note for note in tight.notes)


@pytest.mark.parametrize("blocks", [None, 2])
def test_typed_records_are_kept_even_if_they_are_the_default(blocks):
    config = pulse(time={"end": 0.4}, solver={"tolerance": 1e-2, "scheme": "split4"}, output={"records": 120})
    config |= {"blocks": blocks, "parameters": {"a": [1, 1.2], "b": [1], "gamma": [1]}}
    np.testing.assert_allclose(sprom_cli.run(config, "typed").series["time"], np.linspace(0, 0.4, 121))
    assert len(sprom_cli.run(config | {"output": {}}, "default").series["time"]) < 121


def test_typed_records_that_typed_steps_do_not_allow_get_a_note():
    assert "not evenly spaced. Use time.steps: 240" in notes(pulse(), "time.steps=200", "output.records=120")
    assert not notes(pulse(output={}), "time.steps=200")
