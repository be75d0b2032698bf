"""Algorithms 1 to 4 of the paper as printed, on dense real matrices, with no code from the product.

The equation is NLS. A is ``(2N, 2n)``, Z is ``(2n, p)``, and the EIM pair is (U, P), with P as indices.
Where the paper is silent, this follows the table in docs/method.md.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.linalg import inv, norm, svd

from tests.real_equations import nls_gradient, real_basis, symplectic


def pivoted_qr(matrix, count):
    return scipy.linalg.qr(matrix, pivoting=True)[2][:count]


def qdeim(u):
    return pivoted_qr(u.T, u.shape[1])


def with_duals(vectors):
    return np.hstack([vectors, symplectic(len(vectors) // 2).T @ vectors])


def as_complex(columns):
    q, p = np.split(columns, 2)
    return q + 1j * p


def cayley_generator(a, v):
    half = (np.eye(len(a)) - a @ a.T / 2) @ v
    return half @ a.T - a @ half.T


def retraction(a, v):
    identity, skew = np.eye(len(a)), cayley_generator(a, v)
    return inv(identity - skew / 2) @ (identity + skew / 2) @ a


def inverse_tangent_map(a, v, velocity):
    """The least change of `v` that moves the retraction by `velocity`, from the derivative's whole matrix."""
    resolvent, shape = inv(np.eye(len(a)) - cayley_generator(a, v) / 2), (len(a), a.shape[1] // 2)
    changes = [with_duals(unit.reshape(shape)) for unit in np.eye(np.prod(shape))]
    derivative = np.transpose(
        [(resolvent @ (cayley_generator(a, change) @ (resolvent @ a))).ravel() for change in changes]
    )
    return with_duals(np.linalg.lstsq(derivative, velocity.ravel(), rcond=1e-10)[0].reshape(shape))


@dataclass
class Printed:
    laplacian: np.ndarray
    gammas: np.ndarray
    dt: float
    tau_m: float
    tau_ms: float
    indicator: str = "residual"
    c1: float = 1.1
    c2: float = 1.1

    def gradient(self, a, z, samples):
        return nls_gradient(self.laplacian, self.gammas[samples])(a @ z)

    def reduced_jacobian(self, a, z, samples):
        """D: for each parameter, the Jacobian of ``h_i = -gamma (q_i^2 + p_i^2)^2 / 4`` times A."""
        blocks = []
        for k in samples:
            q, p = np.split(a @ z[:, k], 2)
            slope = -self.gammas[k] * (q**2 + p**2)
            blocks.append(np.hstack([np.diag(slope * q), np.diag(slope * p)]) @ a)
        return np.hstack(blocks)

    def basis_velocity(self, a, z, samples):
        large, small, g = symplectic(len(a) // 2), symplectic(len(z) // 2), self.gradient(a, z, samples)
        left, singular, _ = svd(np.hstack([z, small.T @ z]), full_matrices=False)  # M(Z) is left singular^2 left^T
        left, singular = left[:, singular > 1e-14 * singular[0]], singular[singular > 1e-14 * singular[0]]
        weighted = (large @ g @ (z.T @ left) + g @ (z.T @ small @ left)) / np.maximum(singular, 1e-7 * singular[0]) ** 2
        return (np.eye(len(a)) - a @ a.T) @ weighted @ left.T

    def projection_error(self, a, z, samples):
        """The vector field, and E_P."""
        field = symplectic(len(a) // 2) @ self.gradient(a, z, samples)
        return field, field - self.basis_velocity(a, z, samples) @ z - a @ a.T @ field

    def eim_by_svd(self, d):
        left, singular, _ = svd(d, full_matrices=False)
        u = left[:, singular > self.tau_m * singular[0]]
        return u, qdeim(u)

    def eim_update(self, a, z, u, points):
        """Algorithm 1. Also returns m_s and p_U*."""
        d = self.reduced_jacobian(a, z, range(z.shape[1]))
        c = inv(u[points]) @ d[points]
        r = u @ c - d
        count, delta = 0, -1
        while delta < 0:
            count += 1
            assert count <= len(z), "pivots past the rank of Z are not defined"
            d_star = self.reduced_jacobian(a, z, pivoted_qr(z, count))
            c_star = inv(u[points]) @ d_star[points]
            left, singular, right = svd(c_star, full_matrices=False)
            compact = slice(np.linalg.matrix_rank(c_star))
            left, singular, right = left[:, compact], singular[compact], right[compact]
            r_v = u @ left * singular - d_star @ right.T
            rows = np.flatnonzero(norm(r_v, axis=1) > self.tau_ms)
            correction = r_v[rows] @ (left / singular).T
            delta = norm(r[rows]) ** 2 - norm(r[rows] - correction @ c) ** 2
        new = u.copy()
        new[rows] -= correction
        new = np.linalg.qr(new)[0]
        return new, qdeim(new), len(rows), count

    def rank_update(self, a, z, samples):
        """Algorithm 2, for one new pair."""
        vector = svd(as_complex(self.projection_error(a, z[:, samples], samples)[1]))[0][:, 0]
        a_new = real_basis(np.vstack([as_complex(a[:, : len(z) // 2]).T, vector]))
        z_new = a_new.T @ a @ z
        z_new[[len(z) // 2, -1]] = 0  # round-off, which M(Z)^-1 would magnify
        return a_new, z_new, *self.eim_by_svd(self.reduced_jacobian(a_new, z_new, samples))

    def hyper_reduced_rate(self, a, z, u, points):
        weights = np.zeros(len(u))
        weights[points] = inv(u[points]).T @ u.T @ np.ones(len(u))
        local = weights @ self.reduced_jacobian(a, z, range(z.shape[1]))
        linear = a.T @ nls_gradient(self.laplacian, 0)(a @ z)
        return symplectic(len(z) // 2) @ (linear + local.reshape(-1, len(z)).T)

    def runge_kutta(self, a, z, samples, u, points):
        """Algorithm 3."""
        k1 = self.basis_velocity(a, z[:, samples], samples)
        middle, k2 = retraction(a, self.dt / 2 * k1), np.zeros_like(z)
        for _ in range(20):
            k2 = self.hyper_reduced_rate(middle, z + self.dt / 2 * k2, u, points)
        velocity = self.basis_velocity(middle, (z + self.dt / 2 * k2)[:, samples], samples)
        return retraction(a, self.dt * inverse_tangent_map(a, self.dt / 2 * k1, velocity)), z + self.dt * k2

    def run(self, initial, rank, steps):
        """Algorithm 4, from the real `initial` states. Yields what it knows after each step."""
        a = real_basis(svd(as_complex(initial))[0][:, :rank].T)
        z, updates, integral = a.T @ initial, 0, 0.0
        u, points = self.eim_by_svd(self.reduced_jacobian(a, z, range(z.shape[1])))
        for step in range(steps):
            samples = pivoted_qr(z, len(z))
            field, error = self.projection_error(a, z[:, samples], samples)
            integral += self.dt * norm(error)
            indicator = integral if self.indicator == "residual" else np.arccos(norm(field - error) / norm(field))
            if step == 0:
                last = indicator
            elif indicator > last * self.c1 * self.c2**updates:
                a, z, u, points = self.rank_update(a, z, samples)
                last, updates, integral = indicator, updates + 1, self.dt * norm(error)
            a, z = self.runge_kutta(a, z, samples, u, points)
            u, points, rows, count = self.eim_update(a, z, u, points)
            yield {
                "states": a @ z,
                "eim_space": u @ u.T,
                "points": list(points),
                "series": {
                    "rank": len(z),
                    "basis_samples": len(samples),
                    "indicator": indicator,
                    "eim_dimension": len(points),
                    "eim_rows": rows,
                    "eim_samples": count,
                },
            }
