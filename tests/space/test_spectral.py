"""Derivatives of series, in any term and for every solver."""

import numpy as np
import pytest
import sympy

import sprom_cli
from sprom_cli.planning.resolving import make_plan
from tests.cases import PAPER_AND_SPLIT, custom, distance, family, final_states

X = sympy.Symbol("x")
SMOOTH = {
    "periodic": ("exp(sin(x))", [0, "2*pi"]),
    "dirichlet": ("sin(x)*exp(cos(x))", [0, "pi"]),
    "neumann": ("exp(cos(x))", [0, "pi"]),
}


@pytest.mark.parametrize("boundary", SMOOTH)
@pytest.mark.parametrize(
    ("energy", "force"),
    [
        ("dx(q)^2/2 + cx(dx(q))^2/2 + dx(dx(cx(q)))^2/2", lambda q: -q.diff(X, 2) + q.diff(X, 4) - q.diff(X, 6)),
        ("(2 + cos(x))*cx(q)^2/2", lambda q: -((2 + sympy.cos(X)) * q.diff(X)).diff(X)),
        (
            "dx(q)^4/4 + dx(dx(dx(q)))^2*q^2/200",
            lambda q: -(q.diff(X) ** 3).diff(X) + (q * q.diff(X, 3) ** 2 - (q**2 * q.diff(X, 3)).diff(X, 3)) / 100,
        ),
    ],
    ids=["constant", "varying", "nonlinear"],
)
def test_the_force_converges_faster_than_any_power(boundary, energy, force):
    start, domain = SMOOTH[boundary]
    exact, errors = sympy.lambdify(X, force(sympy.sympify(start))), []
    for points in np.array([4, 8, 16]) * (1 + (boundary == "periodic")):
        plan = make_plan(
            custom(f"p^2 + {energy}", start, int(points), domain, boundary=boundary, derivatives="spectral")
        )
        found = plan.model.gradient(plan.model.initial(plan.values), plan.values)[0]
        errors.append(distance(found, exact(plan.model.axes["x"])))
    orders = -np.diff(np.log2(errors))
    assert orders[0] > 3
    assert orders[1] > 1.5 * orders[0]


def test_the_highest_mode_has_its_own_frequency():
    config = custom("(dx(q)^2 + dx(p)^2)/2", "cos(4*x)", 8, [0, "2*pi"], 0.1, 1, "split", derivatives="spectral")
    np.testing.assert_allclose(final_states(config)[0], (-1.0) ** np.arange(8) * np.exp(-1.6j), atol=1e-14)


SOLVERS = [{"kind": kind, "scheme": scheme} for kind in ("fom", "rom", "hrom") for scheme in PAPER_AND_SPLIT]


@pytest.mark.parametrize("boundary", SMOOTH)
@pytest.mark.parametrize("solver", SOLVERS, ids=lambda solver: "-".join(solver.values()))
def test_every_solver_accepts_series(solver, boundary):
    energy = "(dx(q)^2 + dx(p)^2)/2 - gamma*(q^2 + p^2)^2/4 + (cx(q)^2 + dx(p)^2)^2/40"
    config = family(
        12,
        model={"kind": "custom", "energy": energy, "initial": "a*exp(-b*x^2/4)"},
        grid={"points": 24, "domain": [-8, 8], "boundary": boundary, "derivatives": "spectral"},
        time={"end": 0.2, "steps": 40},
        solver=solver | {"rank": {"initial": 24}, "eim": {"tolerance": 1e-8, "row_tolerance": 1e-8}},
    )
    assert distance(final_states(config), final_states(config, "solver.kind=fom", "solver.scheme=rk4")) < 1e-4


@pytest.mark.parametrize("boundary", SMOOTH)
@pytest.mark.parametrize("stiffness", ["1", "(1 + sin(x)/4)"])
def test_newtons_method_takes_steps_far_beyond_the_fixed_points(boundary, stiffness):
    energy = f"{stiffness}*(dx(q)^2 + dx(p)^2)/2 - (q^2 + p^2)^2/4"
    config = custom(energy, "exp(-x^2)", 64, [-6, 6], 0.2, 5, boundary=boundary, derivatives="spectral")
    with pytest.raises(sprom_cli.RunError, match="did not converge"):
        final_states(config, "solver.nonlinear=fixed_point")
    plan, states = make_plan(config), final_states(config)
    assert np.linalg.norm(states) == pytest.approx(np.linalg.norm(plan.model.initial(plan.values)), rel=1e-9)
    assert distance(states, final_states(config, "solver.scheme=rk4", "time.steps=200")) < 2e-2
