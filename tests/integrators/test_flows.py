"""The flows of the quadratic part, against the matrix exponential."""

from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

import sprom_cli
from sprom_cli.arrays import as_complex, as_real
from sprom_cli.integrators.flows import LineFlow
from sprom_cli.integrators.linear_flow import SeriesFlow, exact_parts, whole_flow
from sprom_cli.planning.resolving import make_plan
from tests.cases import complex_normal, custom, distance, final_states

LAPLACIAN = "(dx(q)^2 + dx(p)^2)/2"
PLANE = f"{LAPLACIAN} + a*(dy(q)^2 + dy(p)^2)/2"
PARAMETERS = {"a": {"min": 0.5, "max": 1.5, "count": 11}}


def model_of(energy, points, **grid):
    config = custom(energy, "0", points, [[-2, 3]] * len(points), scheme="split", parameters=PARAMETERS, **grid)
    plan = make_plan(config)
    return plan.model, plan.values


def assert_exact(flow, model, values, time=0.3):
    rows = complex_normal(np.random.default_rng(0), len(values), model.size) * model.grid.free()
    units, expected = as_complex(np.eye(2 * model.size)), []
    for row, value in zip(rows, values, strict=True):
        generator = as_real(-1j * model.quadratic.gradient(units, np.tile(value, (len(units), 1))))
        expected.append(as_real(row) @ expm(time * generator))
    flow.apply(rows, np.ascontiguousarray(model.quadratic.factors(values)), time)
    assert distance(as_real(rows), np.array(expected)) < 1e-11


@pytest.mark.parametrize("derivatives", ["differences", "spectral"])
@pytest.mark.parametrize("boundary", ["periodic", "dirichlet", "neumann"])
@pytest.mark.parametrize(
    ("energy", "points"),
    [
        (f"a*{LAPLACIAN} + (dx(dx(q))^2 + dx(dx(p))^2)/50", [12]),
        (f"a*{LAPLACIAN}", [11]),
        (PLANE, [5, 9]),
        ("p^2/2 + a^2*dx(q)^2/2 - q^2 + q*p/3", [10]),  # its lowest modes grow
        ("p^2/2 + a*dx(q)^2/2 + dy(q)^2 + dx(dy(q))^2/9", [4, 5]),
    ],
)
def test_one_transform_gives_the_whole_flow(energy, points, boundary, derivatives):
    model, values = model_of(energy, points, boundary=boundary, derivatives=derivatives)
    (flow,) = exact_parts(model)
    assert_exact(flow, model, values)


@pytest.mark.parametrize("derivatives", ["differences", "spectral"])
@pytest.mark.parametrize("points", [9, 10])
@pytest.mark.parametrize("energy", [f"{LAPLACIAN} + a*q*cx(cx(cx(p)))/9", "p^2/2 + dx(q)^2/2 + a*p*cx(q)/2"])
def test_odd_derivatives_are_exact_on_a_ring(energy, points, derivatives):
    model, values = model_of(energy, [points], derivatives=derivatives)
    assert_exact(*exact_parts(model), model, values)


@pytest.mark.parametrize("points", [3, 4, 7, 8, 16, 21, 30, 64, 100])
def test_the_fused_transform_has_every_radix(points):
    model, values = model_of(f"a*{LAPLACIAN}/{points} + q*cx(p)", [points], derivatives="spectral")
    (flow,) = exact_parts(model)
    assert isinstance(flow, LineFlow)
    assert_exact(flow, model, values)


def test_a_series_serves_where_no_transform_does():
    model, values = model_of(f"(2 + cos(x))*{LAPLACIAN}", [12])
    assert exact_parts(model) is None
    flow = whole_flow(model)
    assert isinstance(flow, SeriesFlow)
    assert_exact(flow, model, values)


def test_a_faint_variation_is_not_taken_for_a_constant():
    assert exact_parts(model_of(f"(1 + 1e-8*cos(x))*{LAPLACIAN}", [32])[0]) is None


TRAP = """
import numpy as np
from scipy import sparse


class Trap:
    parameters = ("w", "g")

    def __init__(self, corner, end):
        self.coordinates = x = np.linspace(-8, 8, 160)
        second = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(160, 160)).tolil()
        second[0, -1] = second[-1, 0] = corner
        second[0, 0] = second[-1, -1] = end
        self.quadratic = [sparse.kron(sparse.eye_array(2), m) for m in (100 * second, sparse.diags_array(x**2))]
        self.entries = np.arange(320).reshape(2, 160).T

    def factors(self, parameters):
        return [1.0, parameters["w"]]

    def initial(self, points, parameters):
        return np.exp(-((self.coordinates[points] - 1) ** 2) / 2)

    def density(self, w, rows, parameters):
        return parameters["g"] * (w[0] ** 2 + w[1] ** 2) ** 2 / 4

    def gradient(self, w, rows, parameters):
        return [parameters["g"] * (w[0] ** 2 + w[1] ** 2) * part for part in w]
"""


@pytest.mark.parametrize(("corner", "end"), [(-1, 2), (0, 2), (0, 1)], ids=["ring", "fixed ends", "free ends"])
def test_a_python_model_with_a_trap_is_split_through_its_matrices(corner, end):
    Path("trap.py").write_text(TRAP)
    config = {
        "model": {"kind": "python", "path": "trap.py:Trap", "options": {"corner": corner, "end": end}},
        "parameters": {"w": [0.8, 1.2], "g": [1, 2]},
        "time": {"end": 2},
        "solver": {"kind": "fom", "tolerance": 1e-3},
    }
    result = sprom_cli.run(config, "run", threads=1)
    assert "split" in result.attributes["solver"]
    assert result.attributes["steps"] < 200
    assert (
        distance(result.state(), final_states(config, "solver.tolerance=null", "solver.scheme=rk4", "time.steps=1000"))
        < 1e-3
    )
