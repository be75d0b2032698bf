"""A scheme is one object and one entry in the registry: here, one of order 4 that sprom has never heard of."""

import numpy as np
import pytest

import sprom_cli
from sprom_cli.solvers.paper.split_scheme import SplitScheme
from sprom_cli.solvers.registry import SCHEMES
from tests.cases import distance, family, final_states, fitted_order

OUTER = 1 / (2 - 2 ** (1 / 3))


class TripleJump:
    def __init__(self, step):
        self.step = step

    def advance(self, states, values, dt, steps):
        for share in [OUTER, 1 - 2 * OUTER, OUTER] * steps:
            self.step.advance(states, values, share * dt, 1)


class FourthOrder(SplitScheme):
    order = 4

    def full_step(self, problem, iteration):
        return TripleJump(super().full_step(problem, iteration))


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setitem(SCHEMES, "fourth", FourthOrder("fourth"))


CONFIG = family(6, time={"end": 0.5, "steps": 16}, solver={"kind": "fom", "scheme": "fourth"}, reference="full")


def exact():
    return final_states(CONFIG, "time.steps=1000")


def test_it_is_chosen_by_name_and_has_its_order():
    steps = [32, 64, 128]
    errors = [distance(final_states(CONFIG, f"time.steps={count}"), exact()) for count in steps]
    assert fitted_order(steps, errors) == pytest.approx(4, abs=0.1)


def test_the_reference_knows_its_order():
    result = sprom_cli.run(CONFIG, "run", overrides=["output.records=1"], threads=1)
    assert result.attributes["solver"] == "FOM fourth"
    # Halving the step once leaves a sixteenth of the error, and the reference must know that this suffices.
    own_error = distance(final_states(CONFIG, "time.steps=32"), exact())
    assert result.final("reference_error") == pytest.approx(own_error, rel=0.2)


def test_the_calibration_knows_its_order():
    def run(tolerance):
        settings = [f"solver.tolerance={tolerance}", "solver.scheme=fourth", "output={records: 1, snapshots: 1}"]
        result = sprom_cli.run(CONFIG, "run", overrides=settings, force=True, threads=1)
        assert tolerance / 10 < distance(result.state(), exact()) < tolerance
        return result.attributes["steps"]

    assert np.log10(run(1e-7) / run(1e-5)) == pytest.approx(2 / 4, abs=0.1)
