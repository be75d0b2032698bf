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
    from sprom_cli.models.initial import ground_state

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


TRAP_2D = "(abs(dx(u))^2 + abs(dy(u))^2 + (x^2 + y^2)*abs(u)^2 + g*abs(u)^4)/4"


def in_a_plane(guess, strengths, **grid):
    start = {"ground_state": {"guess": guess, "mass": 1}}
    config = custom(TRAP_2D, start, [32, 32], [[-6, 6]] * 2, 1e-3, 1, "split", {"g": strengths}, **grid)
    return config | {"output": {"observables": {"turning": "im(conj(u)*(x*cy(u) - y*cx(u)))"}}}


@pytest.mark.parametrize("winding", [1, 2, 3])
@pytest.mark.parametrize("boundary", ["periodic", "dirichlet", "neumann"])
def test_a_vortex_keeps_its_winding(winding, boundary):
    config = in_a_plane(
        f"(x + I*y)^{winding}*exp(-(x^2 + y^2)/2)", [0, 10, 50], boundary=boundary, derivatives="spectral"
    )
    result = sprom_cli.run(config, "run", threads=1)
    np.testing.assert_allclose(result.observables["turning"][:, 0], winding, rtol=1e-3)
    assert result.notes == []


@pytest.mark.parametrize("guess", ["x*exp(-x^2)", "I*tanh(x)"])
def test_an_odd_guess_gives_the_first_excited_state(guess):
    found = starts(resting("(abs(dx(u))^2 + x^2*abs(u)^2 + g*abs(u)^4)/4", {"g": [0, 30]}, guess=guess))
    assert distance(np.abs(found[0]), np.abs(X) * np.exp(-(X**2) / 2) * np.sqrt(2) / np.pi**0.25) < 1e-7
    assert distance(found[1, 1:], -found[1, :0:-1]) < 1e-10


@pytest.mark.parametrize("tilt", [1e-6, 0.5])
def test_a_symmetry_that_the_energy_lacks_is_not_imposed(tilt):
    found = starts(resting("(abs(dx(u))^2 + (x - s)^2*abs(u)^2)/4", {"s": tilt}))
    assert distance(found[0], np.exp(-((X - tilt) ** 2) / 2) / np.pi**0.25) < 1e-8


def test_a_node_that_no_symmetry_keeps_is_noted():
    config = resting("(abs(dx(u))^2 + (x - s)^2*abs(u)^2)/4", {"s": [0, 0.5]}, guess="x*exp(-x^2)")
    (note,) = sprom_cli.run(config, "run", threads=1).notes
    assert "other nodes or another winding than its guess, for sample 1 (s = 0.5)." in note


def test_a_state_that_collapses_is_refused_by_its_sample():
    config = in_a_plane("exp(-(x^2 + y^2)/2)", [-2, -10, -4], derivatives="spectral")
    with pytest.raises(sprom_cli.InputError, match=r"ground_state: for sample 1 \(g = -10\), .* collapsed"):
        sprom_cli.run(config, "run", threads=1)
    assert sprom_cli.run(config, "lattice", overrides=["grid.lattice=true"], threads=1).status == "complete"


def two_clouds(guess):
    energy = "(abs(dx(a))^2 + abs(dx(b))^2 + x^2*(abs(a)^2 + abs(b)^2))/4 + 0.1*re(conj(a)*b)"
    config = resting(energy, {"f": [0, 0.5, 1]}, guess=guess, mass={"a": "1 - f", "b": "f"})
    config["model"]["fields"] = ["a", "b"]
    return config


def test_a_field_may_be_empty():
    found = starts(two_clouds({"a": "exp(-x^2)", "b": "-exp(-x^2)"})).reshape(3, 2, -1)
    expected = np.sqrt([[1, 0], [0.5, 0.5], [0, 1]])[:, :, None] * np.exp(-(X**2) / 2) / np.pi**0.25
    assert distance(np.abs(found), expected) < 1e-8
    with pytest.raises(sprom_cli.InputError, match=r"sample 1 \(f = 0.5\), the field b needs a guess"):
        starts(two_clouds({"a": "exp(-x^2)"}))


@pytest.mark.parametrize("shift", ["V", "exp(-((a - 0.3737)/1e-4)^2)"])
def test_a_rare_sample_starts_in_its_own_ground_state(shift):
    values, a = np.zeros((300, 128)), np.linspace(0, 1, 300)
    values[41], a[41] = 1, 0.3737
    np.save("V.npy", values)
    config = resting(f"(abs(dx(u))^2 + (x - {shift})^2*abs(u)^2)/4", {"a": a.tolist()}, mass="1 + a")
    config["model"]["data"] = {"V": "V.npy"}
    densities = np.abs(starts(config)) ** 2
    np.testing.assert_allclose(densities @ X / densities.sum(axis=1), np.arange(300) == 41, atol=1e-5)


def test_a_fitted_state_that_is_stationary_but_unstable_is_solved():
    """The uniform state is stationary for every g, and a minimum only below pi/2."""
    a = np.linspace(0, 1, 300)
    a[41] = 0.3737
    start = {"ground_state": {"guess": "1 + 0.5*cos(x)", "mass": "1 + a/10"}}
    energy = "(abs(dx(u))^2 - (1 + exp(-((a - 0.3737)/1e-4)^2))*abs(u)^4)/4"
    config = custom(energy, start, 32, ["-pi", "pi"], parameters={"a": a.tolist()}, derivatives="spectral")
    plan, alone = make_plan(config), starts(config | {"parameters": {"a": 0.3737}})
    assert not plan.model.initial_states.solves_each
    found = plan.model.initial(plan.values)
    assert np.flatnonzero(np.ptp(np.abs(found), axis=1) > 1e-4).tolist() == [41]
    assert distance(found[41], alone[0]) < 1e-8


def test_a_fit_that_is_wrong_does_not_pass_its_validation(monkeypatch):
    from sprom_cli.models.initial.ground_state import GroundStates

    monkeypatch.setattr(GroundStates, "__call__", lambda self, *given: 1.01 * self.solved(*given))
    config = resting(ATTRACTIVE, {"g": 1, "n": {"min": 1.8, "max": 2}}, 100, mass="n")
    with pytest.raises(sprom_cli.RunError, match="tolerance was not met"):
        sprom_cli.run(config | {"time": {"end": 1e-3}, "solver": {"kind": "fom", "tolerance": 8e-3}}, "run", threads=1)


def test_a_parameter_that_acts_only_later_does_not_multiply_the_solves():
    energy = "(abs(dx(u))^2 + (x - d*sin(min(t/w, 1)))^2*abs(u)^2)/4"
    plan = make_plan(resting(energy, {"d": {"min": 1, "max": 2}, "w": {"min": 1, "max": 2}}, 500))
    assert len(np.unique(plan.model.initial(plan.values), axis=0)) == 1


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


def test_a_named_part_is_one_draw_in_all_its_uses():
    config = noisy({"q": "re(phase)", "p": "im(n/abs(n))"}, 8)
    config["model"]["let"] = {"n": "noise()", "phase": "n/abs(n)"}
    np.testing.assert_allclose(np.abs(starts(config)), 1)
    config["model"] |= {"let": {"n": "noise()", "m": "noise()"}, "initial": "n + 2*m"}
    np.testing.assert_array_equal(starts(config), starts(noisy("noise() + 2*noise()", 8)))
    assert make_plan(config).identity == make_plan(noisy("(noise()) + 2*(noise())", 8)).identity


def test_the_noise_has_a_seed_of_its_own():
    config = noisy("noise()", 8)
    plain, zero, other = (make_plan(config, [f"model.noise_seed={seed}"]) for seed in ("null", 0, 7))
    assert plain.identity == zero.identity != other.identity
    first, second = (plan.model.initial(plan.values) for plan in (plain, other))
    assert abs(np.mean(first * second.conj())) < 0.15
    result = sprom_cli.run(config, "run", overrides=["model.noise_seed=7", "sampling.seed=3"], blocks=2, threads=1)
    np.testing.assert_array_equal(result.state(0), second)
    assert result.notes == []
    assert "set model.noise_seed" in sprom_cli.run(config, "noted", overrides=["sampling.seed=3"], threads=1).notes[0]
