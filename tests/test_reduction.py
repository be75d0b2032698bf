"""The linear algebra of bases and of the EIM, on seeded random data."""

import numpy as np
import pytest
import scipy.linalg

from sprom_cli.experiment.plan import make_plan
from sprom_cli.reduction import linalg
from sprom_cli.reduction.basis import dominant_directions, leading_vectors, orthonormal_rows
from sprom_cli.reduction.cayley import Cayley
from sprom_cli.reduction.eim import build_eim, interpolate_with
from sprom_cli.reduction.eim_update import Correction, UpdateRule, first_that_gains
from sprom_cli.reduction.fitted_points import all_rows_weights
from sprom_cli.reduction.jacobian import Jacobian
from sprom_cli.reduction.pivoting import SWAP_GAIN, pivot_rows, qdeim
from sprom_cli.reduction.products import combine, mix, project
from tests.cases import complex_normal, pulse

SEEDS = range(4)
ROWS, RANK, POINTS = 300, 3, 7


def random_problem(seed, samples=6, points=POINTS):
    """A Jacobian, the same as a dense matrix written from its definition, and an EIM basis."""
    generator = np.random.default_rng(seed)
    model = make_plan(pulse(), [f"grid.points={ROWS}"]).model
    basis, coefficients = (
        orthonormal_rows(complex_normal(generator, RANK, ROWS)),
        10 * complex_normal(generator, samples, RANK),
    )
    values = generator.uniform(0.5, 1.5, (samples, 3))
    states = coefficients @ basis
    g = -values[:, 2:] * np.abs(states) ** 2 * states
    dense = np.ascontiguousarray(g.T[:, :, None] * basis.conj().T[:, None, :]).view(float).reshape(ROWS, -1)
    return (
        Jacobian(model, basis, coefficients, values),
        dense,
        np.linalg.qr(generator.standard_normal((ROWS, points)))[0],
        generator,
    )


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


def test_the_eim_basis_is_the_truncated_svd():
    jacobian, dense, _, _ = random_problem(0, samples=40)
    left, singular, _ = np.linalg.svd(dense, full_matrices=False)
    kept = left[:, singular > 1e-2 * singular[0]]
    eim = build_eim(jacobian, 1e-2)
    np.testing.assert_allclose(eim.matrix, kept @ np.linalg.inv(kept[eim.points]), atol=1e-9)


def test_an_eim_larger_than_the_jacobians_rank_has_distinct_points_and_stays_finite():
    jacobian, dense, _, generator = random_problem(0)
    repeated = jacobian.of(np.zeros(6, dtype=int))
    eim = build_eim(repeated, 1e-4, dimension=20)
    eim = Correction(eim, jacobian.of(np.ones(3, dtype=int)), UpdateRule(1e-8), generator).apply()
    assert len(set(eim.points)) == 20
    np.testing.assert_allclose(eim.weights @ dense[eim.points, 6:12], dense[:, 6:12].sum(axis=0), atol=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("rank", [1, 3, None])
@pytest.mark.parametrize("samples", [1, 3, 60], ids=["underdetermined", "direct", "entrywise"])
def test_proposition_1(seed, rank, samples):
    jacobian, dense, basis, generator = random_problem(seed, samples)
    eim = interpolate_with(basis, np.ones(ROWS))
    basis = eim.matrix.copy()
    c = np.linalg.solve(basis[eim.points], dense[eim.points])
    residual = basis @ c - dense
    v = scipy.linalg.orth(c.T, rcond=1e-10)
    norms = np.linalg.norm(residual @ v, axis=1)
    correction = Correction(eim, jacobian, UpdateRule(np.median(norms), rank, exact=True), generator)
    rows = np.flatnonzero(norms > np.median(norms))
    np.testing.assert_array_equal(correction.rows, rows)

    singular = np.linalg.svd(residual[rows] @ v, compute_uv=False)
    minimum = np.linalg.norm(residual[rows]) ** 2 - (singular[:rank] ** 2).sum()
    assert np.linalg.norm(correction.corrected @ c - dense[rows]) ** 2 == pytest.approx(
        minimum, abs=1e-8 * singular[0] ** 2
    )
    if rank is not None:
        assert np.linalg.matrix_rank(correction.corrected - basis[rows], tol=1e-8) == rank
    elif samples > 1:
        np.testing.assert_allclose(correction.corrected, basis[rows] - residual[rows] @ np.linalg.pinv(c), atol=1e-8)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("samples", "points"), [(2, 7), (5, 7), (25, 100)])
def test_proposition_2(seed, samples, points):
    jacobian, dense, basis, generator = random_problem(seed, 30, points)
    eim, sampled = interpolate_with(basis, np.ones(ROWS)), jacobian.of(np.arange(samples))
    correction = Correction(eim, sampled, UpdateRule(1e-3, exact=True), generator)
    updated = eim.matrix.copy()
    updated[correction.rows] = correction.corrected
    before, after = (np.linalg.norm(matrix @ dense[eim.points] - dense) ** 2 for matrix in (eim.matrix, updated))
    assert correction.gain(jacobian, generator) == pytest.approx(before - after, abs=1e-6 * (before + after))


def test_refitted_weights_are_those_of_an_update_of_every_row():
    jacobian, _, basis, generator = random_problem(0)
    eim = interpolate_with(basis, np.ones(ROWS))
    corrected = Correction(eim, jacobian, UpdateRule(0), generator).corrected
    np.testing.assert_allclose(all_rows_weights(jacobian, eim.points), 1 + corrected.sum(axis=0), rtol=1e-8)


def test_the_sketched_delta_is_unbiased():
    jacobian, _, basis, generator = random_problem(0, 8)
    eim, sampled = interpolate_with(basis, np.ones(ROWS)), jacobian.of(np.arange(5))
    exact = Correction(eim, sampled, UpdateRule(0, exact=True), generator).gain(jacobian, generator)
    estimates = [Correction(eim, sampled, UpdateRule(0), generator).gain(jacobian, generator) for _ in range(200)]
    assert np.mean(estimates) == pytest.approx(exact, abs=4 * np.std(estimates) / np.sqrt(200))
    assert np.std(estimates) < abs(exact)


def test_the_greedy_search_stops_at_the_first_positive_delta():
    jacobian, _, _, generator = random_problem(0, 30)
    eim, rule = build_eim(jacobian.of(np.arange(10, 18)), 0, dimension=12), UpdateRule(1e-6, exact=True)
    candidates = [jacobian.of(np.arange(count)) for count in range(3, 31)]
    first = next(c for c in candidates if Correction(eim, c, rule, generator).gain(jacobian, generator) > 0)
    assert first is not candidates[0]
    assert first_that_gains(eim, candidates, jacobian, rule, generator).sampled is first


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("by_qdeim", [False, True])
def test_new_points_keep_the_corrected_space(seed, by_qdeim):
    jacobian, _, basis, generator = random_problem(seed, 2)
    eim = interpolate_with(basis, np.ones(ROWS))
    correction = Correction(eim, jacobian, UpdateRule(1e-3, qdeim=by_qdeim), generator)
    space, old_points = eim.matrix.copy(), set(eim.points)
    space[correction.rows] = correction.corrected
    new = correction.apply()
    assert set(new.points) != old_points
    np.testing.assert_allclose(new.matrix, space @ np.linalg.inv(space[new.points]), atol=1e-9)
    np.testing.assert_allclose(new.weights, new.matrix.sum(axis=0), atol=1e-9)
    if by_qdeim:
        assert list(new.points) == list(scipy.linalg.qr(np.linalg.qr(space)[0].T, pivoting=True)[2][:POINTS])
    else:
        assert np.abs(new.matrix).max() <= SWAP_GAIN
