"""Runs stored by earlier releases open, are recognised, and resume."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import sprom_cli
from sprom_cli.planning.stored import stored_config
from tests.cases import distance

FORMAT_1 = Path(__file__).parents[1] / "fixtures/format1"
SHAPES = {"paper": (18, 32), "split": (18, 32), "tolerance": (60, 32), "blocks": (18, 32), "python": (9, 16)}


@pytest.fixture(params=SHAPES)
def kind(request):
    shutil.copytree(FORMAT_1 / request.param, "old")
    return request.param


def run_again(kind, folder):
    Path("stored.yaml").write_text(sprom_cli.load(folder).config)
    moved = ["model.path=old/chain.py:Chain"] if kind == "python" else []
    return sprom_cli.run("stored.yaml", folder, overrides=moved, threads=1)


def test_a_finished_run_opens_and_is_left_alone(kind):
    stored = Path("old/finished/result.h5").read_bytes()
    result = run_again(kind, "old/finished")
    assert (result.status, result.state().shape) == ("complete", SHAPES[kind])
    assert {len(values) for values in result.parameters.values()} == {SHAPES[kind][0]}
    assert result.path.read_bytes() == stored


def test_an_interrupted_run_resumes_to_what_its_release_found(kind):
    finished, stored = sprom_cli.load("old/finished"), sprom_cli.load("old/interrupted")
    assert stored.status == "interrupted"
    resumed = run_again(kind, "old/interrupted")
    np.testing.assert_array_equal(resumed.series["error"][: len(stored.series["error"])], stored.series["error"])
    assert resumed.choices == finished.choices
    assert distance(resumed.state(), finished.state()) < (1e-4 if kind == "paper" else 1e-7)


def test_a_finished_run_gains_observables_and_predicts(kind):
    if kind == "python":
        shutil.copy("old/chain.py", "old/finished")
    states = (result := sprom_cli.load("old/finished")).state()
    result = result.observe({"top": "max(abs(u))"}, threads=1)
    np.testing.assert_array_equal(result.state(), states)
    tolerance = stored_config(result).solver.tolerance  # which today's release meets by other means
    assert distance(result.observables["top"][:, -1], np.abs(states).max(axis=1)) < (tolerance or 2e-3)
    new = result.predict(result.parameters)
    assert distance(new.state(), states) < max(3 * result.final("error"), 1e-3)
    assert run_again(kind, "old/finished").status == "complete"
    assert result.verify([0, 5], threads=1)["states"]["error"] < 0.05


WITH_OBSERVABLES = {"flowing": True, "windows": True, "fields": True, "streamed": False}
"""Whether each has a track. Each folder also holds what its release predicted for two new samples."""


@pytest.fixture(params=WITH_OBSERVABLES)
def observed(request):
    shutil.copytree(FORMAT_1 / request.param, "old")
    return request.param


def test_a_run_with_observables_opens_and_predicts_as_its_release_did(observed):
    stored, result = Path("old/finished/result.h5").read_bytes(), run_again(observed, "old/finished")
    assert (result.path.read_bytes(), bool(result.track_bytes)) == (stored, WITH_OBSERVABLES[observed])
    assert {values.shape for values in result.observables.values()} == {(len(result.state()), 5)}
    assert all(0 < found["error"] < 1e-2 for found in result.summary()["observables"].values())
    with np.load("old/predicted.npz") as expected:
        new = result.predict({name: expected[f"parameter_{name}"] for name in result.parameters}, threads=1)
        assert not new.outside.any()
        assert distance(new.state(), expected["states"]) < 1e-6
        for name in result.observables:
            assert distance(new.observables[name], expected[f"observable_{name}"]) < 1e-6


def test_a_run_with_observables_gains_outcomes_and_predicts_them(observed):
    stored = sprom_cli.load("old/finished")
    (name, history), states = next(iter(stored.observables.items())), stored.state()
    result = stored.observe({"last": f"at({name}, {stored.times[-1]})"}, threads=1)
    np.testing.assert_array_equal(result.state(), states)
    np.testing.assert_array_equal(result.observables[name], history)
    np.testing.assert_allclose(result.outcomes["last"], history[:, -1], rtol=1e-12)
    with np.load("old/predicted.npz") as expected:
        new = result.predict({own: expected[f"parameter_{own}"] for own in result.parameters}, threads=1)
        assert distance(new.outcomes["last"], expected[f"observable_{name}"][:, -1]) < 1e-6


@pytest.mark.parametrize("folder", ["old/interrupted", "old/interrupted_late"])
def test_a_run_with_observables_resumes_in_its_time_loop_and_after_it(observed, folder):
    finished, stored = sprom_cli.load("old/finished"), sprom_cli.load(folder)
    resumed = run_again(observed, folder)
    assert (stored.status, resumed.status, resumed.choices) == ("interrupted", "complete", finished.choices)
    assert resumed.series["reference_norm"][1] == stored.series["reference_norm"][1]
    assert 1 <= resumed.series["error"][1] / stored.series["error"][1] < 1.1  # the audit at the end may add to it
    # Bases that were still to be built may differ from those of that release, within the run's accuracy.
    allowed = 1e-6 if folder.endswith("late") else 1e-3
    assert distance(resumed.state(), finished.state()) < allowed
    for name, values in finished.observables.items():
        assert distance(resumed.observables[name], values) < allowed


def test_a_run_that_stopped_while_it_chose_its_step_takes_todays_samples_for_that():
    shutil.copytree(FORMAT_1 / "calibrating", "old")
    result = run_again("calibrating", "old/interrupted")
    assert (result.status, result.verify([15], threads=1)["contradicted"]) == ("complete", False)


def test_a_stored_track_of_exponential_steps_predicts_its_own_samples():
    """The track holds planes and factors in the order in which the generated code has them, so that must not change."""
    result = sprom_cli.load(FORMAT_1.with_name("exponential"))
    assert distance(result.predict(result.parameters).state(), result.state()) < 1e-6


def copy_of_typed(name):
    """Runs of typed equations, with what their release predicted for two new samples."""
    shutil.copytree(FORMAT_1.with_name("typed") / name, "old")
    with np.load("old/predicted.npz") as expected:
        return sprom_cli.load("old/finished"), dict(expected)


@pytest.mark.parametrize("name", ["kdv", "string", "collapse"])
def test_a_typed_equation_is_recognised_and_predicts_as_its_release_did(name):
    result, expected = copy_of_typed(name)
    stored = result.path.read_bytes()
    assert run_again(name, "old/finished").path.read_bytes() == stored
    new = result.predict({"a": expected["a"]}, threads=1)
    np.testing.assert_allclose(new.state(), expected["states"], atol=1e-5)
    np.testing.assert_allclose(new.observables["top"], expected["top"], rtol=1e-4)


@pytest.mark.parametrize("name", ["kdv", "collapse"])
def test_a_typed_equation_resumes_with_its_outcomes_and_marks(name):
    finished, _ = copy_of_typed(name)
    resumed = run_again(name, "old/interrupted")
    np.testing.assert_allclose(resumed.state(), finished.state(), atol=1e-3)
    assert (resumed.outcomes.keys(), resumed.marks.keys()) == (finished.outcomes.keys(), finished.marks.keys())
    assert resumed.outcomes or resumed.marks


def test_a_run_of_a_wrongly_rewritten_equation_predicts_as_it_did_and_says_that_it_is_wrong():
    result, expected = copy_of_typed("chain")
    new = result.predict({"a": expected["a"]}, threads=1)
    assert distance(new.state(), expected["states"]) < 1e-5 and "an earlier release" in " ".join(new.notes)
    with pytest.raises(sprom_cli.InputError, match="an earlier release"):
        result.verify()
    with pytest.raises(sprom_cli.InputError, match="--force"):
        run_again("chain", "old/finished")
    right = sprom_cli.run(stored_config(result), "new", threads=1).predict({"a": expected["a"]}, threads=1)
    assert distance(expected["states"], right.state()) > 2e-3 and "an earlier release" not in " ".join(right.notes)
