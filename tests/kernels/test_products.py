"""The kernels against the plain NumPy that they stand for."""

import numpy as np
import pytest

from sprom_cli.kernels.products import combine, mix, project
from tests.cases import complex_normal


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
