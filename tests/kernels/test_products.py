"""The kernels against the plain NumPy that they stand for."""

import itertools
import os
import subprocess
import sys

import numpy as np
import pytest

from sprom_cli.arrays import as_real
from sprom_cli.kernels.products import combine, mix, project
from sprom_cli.kernels.simd import matmul
from sprom_cli.planning.resolving import make_plan
from sprom_cli.reduction.jacobian import Jacobian
from sprom_cli.reduction.local_terms import LocalGradient
from sprom_cli.solvers.paper.parts.force import PointForce
from tests.cases import CONFIGS, complex_normal, pulse


@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 5, 11), (4, 12, 61), (7, 2, 250), (13, 9, 1001)])
def test_products_match_numpy(shape):
    generator, (m, r, size) = np.random.default_rng(0), shape
    weights, rows, others = (
        complex_normal(generator, m, r),
        complex_normal(generator, r, size),
        complex_normal(generator, m, size),
    )
    np.testing.assert_allclose(project(others, rows), others @ rows.conj().T, atol=1e-11)
    np.testing.assert_allclose(combine(weights, rows, others.copy(), add=True), others + weights @ rows, atol=1e-12)
    np.testing.assert_allclose(mix(weights.real, rows.real.copy()), weights.real @ rows.real, atol=1e-12)


def test_every_edge_of_a_block():
    generator = np.random.default_rng(0)
    for rows, depth, columns in itertools.product(range(1, 18), (1, 4, 7), range(1, 2 * matmul.PANEL + 2)):
        left, right = generator.random((rows, depth)), generator.random((depth, columns))
        framed = np.zeros((rows + 1, columns + 1))
        matmul.multiply(left, right, framed[:-1, :-1])
        assert np.abs(framed - np.pad(left @ right, (0, 1))).max() < 1e-13
        dots = np.ones((rows + 1, depth + 1))
        matmul.add_dots(framed[:-1, :-1], right, dots[:-1, :-1])
        assert np.abs(dots - 1 - np.pad(left @ right @ right.T, (0, 1))).max() < 1e-11


def test_the_same_on_a_cpu_with_narrow_vectors():
    code = "from tests.kernels.test_products import *; test_every_edge_of_a_block(); print(matmul.LANES)"
    generic = os.environ | {"NUMBA_CPU_NAME": "generic"}
    assert subprocess.check_output([sys.executable, "-c", code], env=generic, cwd=CONFIGS.parent) == b"4\n"


@pytest.mark.parametrize(("samples", "points"), [(3, 7), (150, 131)])
def test_fused_passes_match_numpy(samples, points):
    generator = np.random.default_rng(0)
    model = make_plan(pulse(), [f"grid.points={points}"]).model
    basis, coefficients = complex_normal(generator, 5, points), complex_normal(generator, samples, 5)
    values, weights = generator.random((samples, 3)), complex_normal(generator, 4, samples)
    g = -values[:, 2:] * np.abs(coefficients @ basis) ** 2 * (coefficients @ basis)
    mixed, projected, square = LocalGradient(model, basis, coefficients, values).mixed_and_projected(weights)
    np.testing.assert_allclose(mixed[:4], weights @ g)
    np.testing.assert_allclose(projected, g @ basis.conj().T)
    assert square == pytest.approx(np.linalg.norm(g) ** 2)

    dense = as_real(g.T[:, :, None] * basis.conj().T[:, None, :]).reshape(points, -1)
    columns, products = generator.random((3, dense.shape[1])), np.empty((points, 3))
    Jacobian(model, basis, coefficients, values).write_products(columns, slice(0, points), products)
    np.testing.assert_allclose(products, dense @ columns.T)
    rows, row_weights = np.arange(0, points, 3), generator.random(points)[::3]
    force = PointForce(model, basis, rows, row_weights)(as_real(coefficients), values)
    np.testing.assert_allclose(force.ravel(), row_weights @ dense[rows])
