"""Large parameter sets: sampled starts, memory, and parameters that ride along."""

import tracemalloc

import numpy as np
import pytest

import sprom_cli
from sprom_cli.analysis.statistics import mean_and_variance, quantities
from sprom_cli.families.registry import solver_for
from sprom_cli.models.formula_model import FormulaModel
from sprom_cli.planning.resolving import make_plan
from tests.cases import distance, family, final_states


@pytest.mark.parametrize("initial", ["a*sech(b*x)", "sech(3*(x - 8*(a - 1)))*exp(2*I*b*x)"])
def test_a_sampled_start_is_nearly_the_best(initial):
    plan = make_plan(
        family(3000, 128, model={"kind": "nls", "initial": initial}), ["solver.kind=rom", "solver.rank.initial=10"]
    )
    state, exact = solver_for(plan).start(), plan.model.initial(plan.values)
    singular = np.linalg.svd(exact, compute_uv=False)
    assert distance(state.coefficients @ state.basis, exact) < 1.6 * np.linalg.norm(singular[5:]) / np.linalg.norm(
        singular
    )


@pytest.mark.parametrize("scheme", ["midpoint", "split"])
def test_nothing_is_of_size_n_times_p(scheme, monkeypatch):
    count, points, evaluated, initial = 20_000, 2000, [], FormulaModel.initial
    monkeypatch.setattr(
        FormulaModel, "initial", lambda *arguments: evaluated.append((states := initial(*arguments)).size) or states
    )
    config = family(count, points, time={"end": 1e-5, "steps": 3}, reference={"sample": 4})
    sprom_cli.run(family(8, 32, time=config["time"]), "warm", overrides=[f"solver.scheme={scheme}"])
    tracemalloc.start()
    result = sprom_cli.run(config, "run", overrides=[f"solver.scheme={scheme}"], threads=1)
    quantities(result), mean_and_variance(result)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16 * count * points / 15
    assert sum(evaluated) < count * points / 15


def test_parameters_that_ride_along_are_as_accurate_as_those_that_train():
    config = family(
        1500,
        time={"end": 0.5, "steps": 40},
        solver={"kind": "hrom", "scheme": "split", "rank": {"initial": 12}, "training": 128},
    )
    exact = final_states(config, "solver.kind=fom", "time.steps=200")
    assert distance(final_states(config), exact) < 1.3 * distance(
        final_states(config, "solver.kind=rom", "solver.training=1500"), exact
    )
