"""With the keys that restore them, the solver takes the steps of Algorithms 1 to 4 as printed."""

import numpy as np
import pytest
import scipy.linalg

from sprom_cli.families.registry import solver_for
from sprom_cli.planning.resolving import make_plan
from tests import real_equations as real
from tests.cases import AS_PRINTED, distance, family
from tests.printed_algorithms import Printed

STEPS, RANK = 12, 3
# Without any symmetry, so that no two pivots tie.
LOPSIDED = {"kind": "nls", "initial": "a*sech(b*(x - 0.3))*exp(I*(a*x/2 + x^2/9))"}


@pytest.mark.parametrize(("indicator", "c1"), [("residual", 3.0), ("angle", 1.02)])
@pytest.mark.parametrize("tau_m", [1e-2, 1e-3], ids=["greedy search", "undetermined correction"])
def test_every_step_is_the_printed_one(indicator, c1, tau_m):
    solver = {
        "kind": "hrom",
        "nonlinear_tolerance": 1e-14,
        "rank": {"initial": 2 * RANK, "adapt": indicator, "c1": c1, "c2": 1.05},
        "eim": {"tolerance": tau_m, "row_tolerance": 1e-3},
    }
    plan = make_plan(family(14, 28, model=LOPSIDED, time={"end": 0.24, "steps": STEPS}, solver=solver), AS_PRINTED)
    printed = Printed(real.laplacian((28,), 16), plan.parameters["gamma"], plan.dt, tau_m, 1e-3, indicator, c1, 1.05)
    solver = solver_for(plan)
    state, series = solver.start(), []
    for expected in printed.run(real.stacked(plan.model.initial(plan.values)), RANK, STEPS):
        state = solver.advance(state, plan.dt)
        space = scipy.linalg.orth(state.eim.matrix)
        assert distance(real.stacked(state.expanded()), expected["states"]) < 1e-11
        np.testing.assert_allclose(space @ space.T, expected["eim_space"], atol=1e-10)
        assert list(state.eim.points) == expected["points"]
        assert solver.diagnostics(state) == pytest.approx(expected["series"], rel=1e-8)
        series.append(expected["series"])
    # The comparison has met each mechanism.
    assert series[-1]["rank"] > 2 * RANK
    assert max(row["eim_samples"] for row in series) > 1
    assert any(row["eim_rows"] and (row["eim_samples"] == 1) == (tau_m == 1e-3) for row in series)
