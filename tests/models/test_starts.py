"""Ground states and noise."""

import numpy as np
import pytest

import sprom_cli
from sprom_cli.planning.resolving import make_plan
from tests.cases import custom, distance

X = np.linspace(-16, 16, 128, endpoint=False)


def resting(energy, parameters, count=None, **ground):
    start = {"ground_state": {"guess": "exp(-x^2/3)", "mass": 1} | ground}
    config = custom(energy, start, 128, [-16, 16], parameters=parameters, derivatives="spectral")
    return config | {"sampling": count and {"count": count}}


def starts(config):
    plan = make_plan(config)
    return plan.model.initial(plan.values)


def soliton(mass, g):
    return mass * np.sqrt(g) / 2 / np.cosh(g * mass * X / 2)


ATTRACTIVE = "(abs(dx(u))^2 - g*abs(u)^4)/4"


def test_a_ground_state_turns_at_its_chemical_potential():
    config = resting(ATTRACTIVE, {"g": 1.0, "n": [1.8, 2.2]}, mass="n") | {"solver": {"tolerance": 1e-5}}
    masses = np.array([[1.8], [2.2]])
    assert distance(starts(config), soliton(masses, 1)) < 1e-5
    potentials = -(masses**2) / 8
    assert distance(sprom_cli.run(config, "run").state(), soliton(masses, 1) * np.exp(-1j * potentials)) < 2e-5


@pytest.mark.parametrize("unit", [1.0, 1e-30])
def test_with_gives_the_ground_state_before_a_quench_in_any_units(unit):
    energy = f"{unit}*(abs(dx(u))^2 + w^2*x^2*abs(u)^2)/4"
    found = starts(resting(energy, {"w": [2, 3]}, mass=1 / unit, **{"with": {"w": 1}}))
    assert distance(found * np.sqrt(unit), np.tile(np.exp(-(X**2) / 2) / np.pi**0.25, (2, 1))) < 1e-8


def test_many_ground_states_come_from_a_few_solves(monkeypatch):
    from sprom_cli.models import ground_state

    solved, minimised = [], ground_state.minimised
    monkeypatch.setattr(ground_state, "minimised", lambda *given: solved.append(len(given[1])) or minimised(*given))
    plan = make_plan(resting(ATTRACTIVE, {"g": {"min": 0.9, "max": 1.1}, "n": {"min": 1.8, "max": 2}}, 5000, mass="n"))
    points, exact = np.array([50, 64, 70]), soliton(plan.parameters["n"][:, None], plan.parameters["g"][:, None])
    assert distance(plan.model.initial(plan.values, points), exact[:, points]) < 1e-5
    assert 0 < sum(solved) < 200


def test_each_field_may_have_its_own_mass():
    energy = "(abs(dx(a))^2 + abs(dx(b))^2 - abs(a)^4 - abs(b)^4)/4"
    config = resting(energy, {}, guess={"a": "sech(x)", "b": "sech(x/2)"}, mass={"a": 1.8, "b": 2.2})
    config["model"]["fields"] = ["a", "b"]
    assert distance(starts(config)[0], np.r_[soliton(1.8, 1), soliton(2.2, 1)]) < 1e-5


@pytest.mark.parametrize(
    ("ground", "message"),
    [({"guess": "0"}, "finite and not zero"), ({"mass": -1}, "positive mass"), ({"with": {"h": 1}}, "no parameter")],
)
def test_a_ground_state_that_cannot_be_had_is_refused(ground, message):
    with pytest.raises(sprom_cli.InputError, match=message):
        sprom_cli.run(resting(ATTRACTIVE, {"g": 2}, **ground), "run")


def noisy(initial, count):
    config = custom("abs(dx(u))^2/2 - abs(u)^4/4", initial, 64, [0, 20], 0.2, 10, "split")
    return config | {"sampling": {"count": count}}


def test_noise_is_white_gaussian_and_of_variance_one():
    found = starts(noisy("noise()", 4000))
    parts = np.hstack([found.real, found.imag])
    assert np.abs(parts.T @ parts / 4000 - np.eye(128) / 2).max() < 0.05
    assert np.mean(np.abs(found) ** 4) == pytest.approx(2, abs=0.03)
    assert abs(np.mean(found[1:] * found[:-1].conj())) < 0.01
    assert np.var(starts(noisy("noise() - noise()", 1000))) == pytest.approx(2, abs=0.05)


def test_noise_is_the_same_for_any_points_blocks_and_threads():
    config = noisy("1 + noise()/10", 12)
    plan = make_plan(config)
    np.testing.assert_array_equal(plan.model.initial(plan.values[[7]], np.array([5]))[0], starts(config)[7, [5]])
    whole = sprom_cli.run(config, "whole", threads=1).state()
    assert distance(whole[0], whole[1]) > 0.05
    assert distance(sprom_cli.run(config, "blocks", threads=2, blocks=3).state(), whole) < 1e-13
