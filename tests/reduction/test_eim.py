"""The EIM pair, its update and the refit, against dense matrices written from their definitions."""

import numpy as np
import pytest
import scipy.linalg

from sprom_cli.planning.resolving import make_plan
from sprom_cli.reduction.basis import orthonormal_rows
from sprom_cli.reduction.correction import Correction, ExactResidual, SketchedResidual
from sprom_cli.reduction.eim import build_eim, interpolate_with
from sprom_cli.reduction.fitted_points import ValidatedFit, WeightFit, exact_forces
from sprom_cli.reduction.jacobian import Jacobian
from sprom_cli.reduction.pivoting import SWAP_GAIN
from sprom_cli.solvers.paper.eim_update import UpdateRule, update_eim
from tests.cases import complex_normal, distance, pulse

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


def correction_of(eim, sampled, row_tolerance, rank=None, exact=False):
    """The exact norms choose the rows in any case."""
    rows = np.flatnonzero((residual := ExactResidual(eim, sampled)).row_norms() > row_tolerance)
    return Correction(residual if exact else SketchedResidual(eim, sampled, np.random.default_rng(0)), rows, rank)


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
    eim, _, _ = update_eim(eim, [jacobian.of(np.ones(3, dtype=int))], None, UpdateRule(1e-8), generator)
    assert len(set(eim.points)) == 20
    np.testing.assert_allclose(eim.weights @ dense[eim.points, 6:12], dense[:, 6:12].sum(axis=0), atol=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("rank", [1, 3, None])
@pytest.mark.parametrize("samples", [1, 3, 60], ids=["underdetermined", "direct", "entrywise"])
@pytest.mark.parametrize("exact", [True, False])
def test_proposition_1(seed, rank, samples, exact):
    jacobian, dense, basis, _ = random_problem(seed, samples)
    eim = interpolate_with(basis, np.ones(ROWS))
    c = np.linalg.solve(basis[eim.points], dense[eim.points])
    residual = basis @ c - dense
    v = scipy.linalg.orth(c.T, rcond=1e-10)
    norms = np.linalg.norm(residual @ v, axis=1)
    correction = correction_of(eim, jacobian, np.median(norms), rank, exact)
    rows = np.flatnonzero(norms > np.median(norms))
    np.testing.assert_array_equal(correction.rows, rows)

    corrected = correction.new_rows @ basis[eim.points]
    singular = np.linalg.svd(residual[rows] @ v, compute_uv=False)
    minimum = np.linalg.norm(residual[rows]) ** 2 - (singular[:rank] ** 2).sum()
    assert np.linalg.norm(corrected @ c - dense[rows]) ** 2 == pytest.approx(minimum, abs=1e-8 * singular[0] ** 2)
    if rank is not None:
        assert np.linalg.matrix_rank(corrected - basis[rows], tol=1e-8) == rank
    elif samples > 1 or exact:
        np.testing.assert_allclose(corrected, basis[rows] - residual[rows] @ np.linalg.pinv(c, 1e-10), atol=1e-8)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("samples", "points"), [(2, 7), (5, 7), (25, 100)])
def test_proposition_2(seed, samples, points):
    jacobian, dense, basis, _ = random_problem(seed, 30, points)
    eim, sampled = interpolate_with(basis, np.ones(ROWS)), jacobian.of(np.arange(samples))
    correction = correction_of(eim, sampled, 1e-3)
    updated = eim.matrix.copy()
    updated[correction.rows] = correction.new_rows
    before, after = (np.linalg.norm(matrix @ dense[eim.points] - dense) ** 2 for matrix in (eim.matrix, updated))
    assert correction.delta(jacobian) == pytest.approx(before - after, abs=1e-6 * (before + after))


def test_refitted_weights_are_those_of_an_update_of_every_row():
    jacobian, dense, basis, _ = random_problem(0)
    eim = interpolate_with(basis, np.ones(ROWS))
    updated = 1 + correction_of(eim, jacobian, 0).new_rows.sum(axis=0)
    np.testing.assert_allclose(updated, np.linalg.lstsq(dense[eim.points].T, dense.sum(axis=0))[0], rtol=1e-8)
    for fit in (
        WeightFit.of_factors(jacobian, eim.points),
        ValidatedFit(jacobian, exact_forces(jacobian), 6, eim.points),
    ):
        np.testing.assert_allclose(fit.weights(), updated, rtol=1e-8)


def test_a_fit_is_validated_on_samples_that_it_has_not_seen():
    jacobian, dense, _, _ = random_problem(0)
    points, (seen, unseen) = np.arange(0, ROWS, 40), np.hsplit(dense, [4 * 2 * RANK])
    fit = ValidatedFit(jacobian, exact_forces(jacobian), 4, points)
    for count in (3, len(points)):
        weights = np.linalg.lstsq(seen[points[:count]].T, seen.sum(axis=0))[0]
        np.testing.assert_allclose(fit.weights(count), weights, rtol=1e-8)
        assert fit.residuals()[count - 1] == pytest.approx(distance(weights @ unseen[points[:count]], unseen.sum(0)))
    assert fit.residual() == pytest.approx(fit.residuals()[-1])


def test_the_sketched_delta_and_row_norms_are_unbiased():
    jacobian, _, basis, generator = random_problem(0, 8)
    correction = correction_of(interpolate_with(basis, np.ones(ROWS)), jacobian.of(np.arange(5)), 0)
    exact, norms = (
        correction.delta(jacobian),
        ExactResidual(correction.residual.eim, correction.residual.sampled).row_norms(),
    )
    estimates = [correction.sketched_delta(jacobian, norms, generator) for _ in range(200)]
    assert np.mean(estimates) == pytest.approx(exact, abs=4 * np.std(estimates) / np.sqrt(200))
    assert np.std(estimates) < abs(exact)
    squares = np.mean([correction.residual.row_norms() ** 2 for _ in range(200)], axis=0)
    np.testing.assert_allclose(squares, norms**2, rtol=0.25)


@pytest.mark.parametrize("exact", [True, False])
def test_the_greedy_search_stops_at_the_first_positive_delta(exact):
    jacobian, _, _, generator = random_problem(0, 30)
    eim, counts = build_eim(jacobian.of(np.arange(10, 18)), 0, dimension=12), [3, 4, 29, 30]
    candidates = [jacobian.of(np.arange(count)) for count in counts]
    assert [correction_of(eim, sampled, 1e-6).delta(jacobian) > 0 for sampled in candidates] == [0, 0, 1, 1]
    assert update_eim(eim, candidates, jacobian, UpdateRule(1e-6, exact=exact), generator)[2] == 29


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("by_qdeim", [False, True])
def test_new_points_keep_the_corrected_space(seed, by_qdeim):
    jacobian, _, basis, generator = random_problem(seed, 2)
    eim = interpolate_with(basis, np.ones(ROWS))
    correction = correction_of(eim, jacobian, 1e-3, exact=True)
    space, old_points = eim.matrix.copy(), set(eim.points)
    space[correction.rows] = correction.new_rows
    new, _, _ = update_eim(eim, [jacobian], None, UpdateRule(1e-3, exact=True, qdeim=by_qdeim), generator)
    assert set(new.points) != old_points
    np.testing.assert_allclose(new.matrix, space @ np.linalg.inv(space[new.points]), atol=1e-9)
    np.testing.assert_allclose(new.weights, new.matrix.sum(axis=0), atol=1e-9)
    if by_qdeim:
        assert list(new.points) == list(scipy.linalg.qr(np.linalg.qr(space)[0].T, pivoting=True)[2][:POINTS])
    else:
        assert np.abs(new.matrix).max() <= SWAP_GAIN
