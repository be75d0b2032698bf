"""The units of u, x and t change neither the steps nor the relative error."""

from functools import cache
from tempfile import TemporaryDirectory

import numpy as np
import pytest

import sprom_cli
from sprom_cli.planning.resolving import make_plan
from tests.cases import distance, final_states, pulse

SOLVERS = {
    "fom": {"kind": "fom"},
    "split fom": {"kind": "fom", "scheme": "split"},
    "rom": {"kind": "rom", "rank": {"initial": 4, "adapt": "residual"}},
    "hrom": {"kind": "hrom", "rank": {"initial": 4, "adapt": "residual"}, "eim": {"row_tolerance": 1e-6}},
    "split hrom": {"kind": "hrom", "scheme": "split", "rank": {"initial": 4, "adapt": "residual"}},
    "fom by tolerance": {"kind": "fom", "tolerance": 1e-3},
    "hrom by tolerance": {"kind": "hrom", "tolerance": 1e-3},
}


def condensate(solver, size=1.0, length=1.0, duration=1.0):
    """One problem, in units in which u, x and t are that many times as large.

    Its q^4 is no phase turn, and the swept trap keeps a parameter in K that has other units than the rest.
    """
    solver = SOLVERS[solver].copy()
    if "eim" in solver:
        solver["eim"] = {"row_tolerance": 1e-6 * size / duration}  # the one absolute setting
    return pulse(
        model={
            "kind": "custom",
            "energy": "D*(dx(q)^2 + dx(p)^2)/2 + w*x^2*(q^2 + p^2)/2 + g*q^4/4",
            "initial": "A*exp(-(x/L - 0.3)^2)",
        },
        grid={"points": 32, "domain": [-5 * length, 5 * length]},
        parameters={
            "A": {"min": 0.8 * size, "max": 1.3 * size},
            "w": {"min": 0.3 / length**2 / duration, "max": 0.6 / length**2 / duration},
            "D": length**2 / duration,
            "g": 1 / size**2 / duration,
            "L": length,
        },
        sampling={"count": 60},
        time={"end": 0.2 * duration} | ({} if "tolerance" in solver else {"steps": 40}),
        solver=solver,
        reference=None,
        output={"records": 4},
    )


@cache
def outcome(solver, *units):
    with TemporaryDirectory() as folder:
        result = sprom_cli.run(condensate(solver, *units), f"{folder}/run", threads=1)
        return result, result.state()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_rescaled_problem_gives_the_same_run(solver, seed):
    units = 10 ** np.random.default_rng(seed).uniform(-12, 12, 3)
    (plain, states), (rescaled, rescaled_states) = outcome(solver), outcome(solver, *units)
    assert (rescaled.attributes["solver"], rescaled.attributes["steps"], rescaled.notes) == (
        plain.attributes["solver"],
        plain.attributes["steps"],
        plain.notes,
    )
    assert distance(rescaled_states / units[0], states) < 1e-5
    np.testing.assert_array_equal(rescaled.series["rank"], plain.series["rank"])
    np.testing.assert_allclose(rescaled.series["error"], plain.series["error"], rtol=0.02, atol=1e-12)
    assert solver.endswith("fom") or "tolerance" in solver or plain.final("rank") > 4


@pytest.mark.parametrize("size", [1e-9, 1, 1e9])
def test_a_term_that_is_no_phase_rotation_is_seen_at_any_size(size):
    split, midpoint = (final_states(condensate(solver, size), "time.steps=200") for solver in ("split fom", "fom"))
    assert distance(split, midpoint) < 1e-4


def test_a_parameter_with_one_value_is_a_constant():
    assert not make_plan(condensate("split fom")).model.quadratic.parametric
    with pytest.raises(sprom_cli.InputError, match="parameters multiply"):
        sprom_cli.run(condensate("split hrom"), "run", overrides=["parameters.D=[1, 1.000001]"])


@pytest.mark.parametrize(
    ("size", "row_tolerance", "note"), [(1, 1e-4, ""), (1e-9, 1e-4, "relative"), (1e-9, 1e-5, "Lower it")]
)
def test_a_row_tolerance_that_would_stop_all_updates_is_noted_and_the_default_gives_way(size, row_tolerance, note):
    result = sprom_cli.run(
        condensate("hrom", size), "run", overrides=[f"solver.eim.row_tolerance={row_tolerance}"], threads=1
    )
    assert [note in text for text in result.notes if "row_tolerance is absolute" in text] == [True] * bool(note)
    assert result.series["eim_rows"].any() == (note != "Lower it")
    assert note == "Lower it" or result.final("error") < 1.5 * outcome("hrom")[0].final("error")


WIRE = pulse(
    model={"kind": "custom", "energy": "p^2/2 + c^2*dx(q)^2/2", "initial": {"q": "1e-4*exp(-((x - at)/0.25)^2)"}},
    grid={"points": 32, "domain": [0, 2], "boundary": "dirichlet"},
    parameters={"c": 400, "at": {"min": 0.8, "max": 1.2, "count": 50}},
    time={"end": 2e-3, "steps": 1000},
    solver={"kind": "rom"},
)


@pytest.mark.parametrize("reference", ["full", "none"])
def test_a_run_that_explodes_is_not_complete(reference):
    with pytest.raises(sprom_cli.RunError, match=r"has exploded.*time\.steps"):
        sprom_cli.run(WIRE | {"reference": reference}, "run", threads=1)
    assert sprom_cli.load("run").status == "failed"


@pytest.mark.parametrize(
    ("energy", "start"), [("p^2/2 + q^2/2 - a*q", "0"), ("p^2/2 - a*q^2/2 + q^4/4", "1e-6")], ids=["driven", "falling"]
)
def test_growth_from_rest_is_no_explosion(energy, start):
    model = {"kind": "custom", "energy": energy, "initial": {"q": start}}
    config = pulse(model=model, parameters={"a": [1, 2]}, time={"end": 20, "steps": 400}, solver={"kind": "fom"})
    result = sprom_cli.run(config, "run", threads=1)
    assert result.status == "complete"
    assert max(np.abs(result.state(time)).max() for time in result.snapshot_times) > 0.5


def test_a_basis_step_too_stiff_to_pay_gives_way_to_the_fom():
    result = sprom_cli.run(
        WIRE, "run", overrides=["solver.kind=hrom", "solver.tolerance=1e-3", "solver.scheme=midpoint"], threads=1
    )
    assert result.attributes["solver"].startswith("FOM")
    assert any("steps to be stable" in note for note in result.notes)
    assert distance(result.state(), final_states(WIRE, "solver.kind=fom", "time.steps=4000")) < 1e-3


def test_few_parameters_with_an_exact_flow_are_not_reduced():
    result = sprom_cli.run(WIRE, "run", overrides=["solver.kind=hrom", "solver.tolerance=1e-3"], threads=1)
    assert (result.attributes["solver"], "exact flow" in " ".join(result.notes)) == ("FOM split", True)
