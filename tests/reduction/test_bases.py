"""Bases, the retraction and pivoting, on seeded random data."""

import numpy as np
import pytest
import scipy.linalg

from sprom_cli.reduction import linalg
from sprom_cli.reduction.basis import dominant_directions, leading_vectors, orthonormal_rows
from sprom_cli.reduction.cayley import Cayley
from sprom_cli.reduction.pivoting import pivot_rows, qdeim
from tests.cases import complex_normal

SEEDS = range(4)


@pytest.mark.parametrize("seed", SEEDS)
def test_retraction_is_the_cayley_transform_and_pull_back_inverts_its_derivative(seed):
    generator, cayley = np.random.default_rng(seed), Cayley(np.eye(9), 3)
    u = cayley.basis
    tangent, change = complex_normal(generator, 2, 9, 3)
    for vectors in (tangent, change):
        vectors[:3] -= vectors[:3].conj().T
    half = (np.eye(9) - u @ u.T / 2) @ tangent
    skew = half @ u.T - u @ half.conj().T
    np.testing.assert_allclose(
        cayley.retract(tangent), np.linalg.solve(np.eye(9) - skew / 2, (np.eye(9) + skew / 2) @ u), atol=1e-13
    )
    velocity = (cayley.retract(tangent + 1e-6 * change) - cayley.retract(tangent - 1e-6 * change)) / 2e-6
    np.testing.assert_allclose(cayley.pull_back(tangent, velocity), change, atol=1e-7)


@pytest.mark.parametrize("seed", SEEDS)
def test_pivots_and_qdeim_are_lapacks(seed):
    generator = np.random.default_rng(seed)
    rows = generator.standard_normal((400, 9)) * generator.random((400, 1))
    assert list(pivot_rows(rows, 9)) == list(scipy.linalg.qr(rows.T, pivoting=True)[2][:9])
    basis = np.linalg.qr(rows)[0]
    assert list(qdeim(basis)) == list(scipy.linalg.qr(basis.T, pivoting=True)[2][:9])


@pytest.mark.parametrize("rows", [np.ones((6, 3)), np.zeros((6, 3))])
def test_pivots_of_rank_deficient_rows_are_distinct(rows):
    assert sorted(pivot_rows(rows, 10)) == list(range(6))


def test_ties_between_singular_values_are_broken_the_same_way_for_any_svd():
    generator = np.random.default_rng(0)
    vectors, singular = orthonormal_rows(complex_normal(generator, 4, 20)), np.array([3.0, 2, 2, 1])
    turned = scipy.linalg.block_diag(1j, np.linalg.qr(complex_normal(generator, 2, 2))[0], -1) @ vectors
    np.testing.assert_allclose(leading_vectors(singular, turned, 2), leading_vectors(singular, vectors, 2), atol=1e-13)


@pytest.mark.parametrize("count", [8, 600])
def test_dominant_directions_are_singular_vectors(count):
    generator = np.random.default_rng(0)
    rows = complex_normal(generator, count, 5) * [5, 4, 3, 2, 1] @ complex_normal(generator, 5, 40)
    singular, weights = dominant_directions(rows)
    _, expected, vectors = np.linalg.svd(rows, full_matrices=False)
    np.testing.assert_allclose(singular[:5], expected[:5])
    assert abs(weights[0] @ rows @ vectors[0].conj()) == pytest.approx(expected[0])


def test_an_svd_that_does_not_converge_falls_back(monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError("SVD did not converge")

    matrix = np.random.default_rng(0).random((4, 7))
    monkeypatch.setattr(np.linalg, "svd", fail)
    left, singular, right = linalg.svd(matrix)
    np.testing.assert_allclose(left * singular @ right, matrix)
