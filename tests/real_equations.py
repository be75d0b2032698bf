"""The paper's equations in their real form, with dense matrices and no code from the product."""

import numpy as np
from scipy.integrate import solve_ivp


def symplectic(half):
    return np.kron([[0, 1], [-1, 0]], np.eye(half))


def laplacian(shape, length):
    total = np.zeros((np.prod(shape),) * 2)
    for axis, points in enumerate(shape):
        shift = np.roll(np.eye(points), 1, axis=0)
        second = (shift + shift.T - 2 * np.eye(points)) * (points / length) ** 2
        total += np.kron(np.kron(np.eye(int(np.prod(shape[:axis]))), second), np.eye(int(np.prod(shape[axis + 1 :]))))
    return total


def nls_gradient(matrix, gammas):
    """The gradient of H for states (2N, p)."""

    def gradient(states):
        q, p = np.split(states, 2)
        return np.vstack([-matrix @ part - gammas * (q**2 + p**2) * part for part in (q, p)])

    return gradient


def stacked(states):
    return np.vstack([states.real.T, states.imag.T])


def real_basis(basis):
    return np.hstack([stacked(basis), stacked(1j * basis)])


def _integrate(rate, start, end):
    return solve_ivp(lambda _, y: rate(y), (0, end), start, method="DOP853", rtol=1e-11, atol=1e-12).y[:, -1]


def full_solution(gradient, states, end):
    j = symplectic(len(states) // 2)
    return _integrate(lambda y: (j @ gradient(y.reshape(states.shape))).ravel(), states.ravel(), end).reshape(
        states.shape
    )


def reduced_rates(gradient, a, z):
    large, small, g = symplectic(len(a) // 2), symplectic(len(z) // 2), gradient(a @ z)
    m = z @ z.T + small.T @ z @ z.T @ small
    return (np.eye(len(a)) - a @ a.T) @ (large @ g @ z.T + g @ z.T @ small) @ np.linalg.inv(m), small @ a.T @ g


def reduced_solution(gradient, a, z, end):
    def unpack(y):
        return y[: a.size].reshape(a.shape), y[a.size :].reshape(z.shape)

    def rate(y):
        return np.concatenate([part.ravel() for part in reduced_rates(gradient, *unpack(y))])

    return np.matmul(*unpack(_integrate(rate, np.concatenate([a.ravel(), z.ravel()]), end)))
