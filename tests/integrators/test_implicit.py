"""The nonlinear solvers, and steps that fail."""

import numpy as np
import pytest

import sprom_cli
from tests.cases import distance, final_states, pulse


@pytest.mark.parametrize("kind", ["fom", "rom", "hrom"])
def test_newton_agrees_with_the_fixed_point(kind):
    settings = f"solver.kind={kind}", "time={end: 0.02, steps: 4}", "solver.rank.adapt=none", "parameters.a=1"
    assert (
        distance(final_states(pulse(), *settings, "solver.nonlinear=newton"), final_states(pulse(), *settings)) < 1e-9
    )


def test_auto_moves_to_newton_where_the_fixed_point_stalls():
    config = pulse(
        time={"end": 0.6, "steps": 3}, solver={"kind": "fom"}, parameters={"a": 1, "b": 1, "gamma": [0.5, 1]}
    )
    assert distance(final_states(config), final_states(config, "solver.nonlinear=newton")) < 1e-9
    with pytest.raises(
        sprom_cli.RunError, match=r"At t = 0, the fixed-point .* sample 0 \(a = 1, b = 1, gamma = 0.5\).*auto"
    ):
        sprom_cli.run(config, "run", overrides=["solver.nonlinear=fixed_point"])


def test_reduced_auto_moves_to_newton_too():
    config = pulse(
        model={"kind": "nls", "initial": "a"},
        parameters={"a": [0.1, 3], "gamma": 1},
        time={"end": 0.5, "steps": 2},
        solver={"kind": "rom", "rank": {"initial": 2}},
    )
    np.testing.assert_allclose(
        np.abs(final_states(config)[:, 0]), [0.1, 3], rtol=1e-8
    )  # the midpoint rule keeps the mass
    with pytest.raises(sprom_cli.RunError, match="sample 1"):
        sprom_cli.run(config, "run", overrides=["solver.nonlinear=fixed_point"])


@pytest.mark.parametrize("kind", ["fom", "rom", "hrom"])
def test_a_blow_up_ends_the_run_and_keeps_the_records(kind):
    model = {"kind": "custom", "energy": "p^2/2 - q^4/4", "initial": {"q": "a"}}
    config = pulse(
        model=model, parameters={"a": [0.1, 2]}, time={"end": 2, "steps": 100}, solver={"kind": kind}, reference="none"
    )
    with pytest.raises(sprom_cli.RunError, match=r"At t = 0\.\d+, .*time\.steps"):
        sprom_cli.run(config, "run")
    result = sprom_cli.load("run")
    assert result.status == "failed"
    assert 0.7 < result.series["time"][-1] < 1  # the solution is infinite at t = 0.927
