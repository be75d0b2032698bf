"""A surrogate as a program of its own: full solves, POD, and a Gaussian kernel for the coefficients.

It doubles its solves until unseen ones pass, or until its time is up, and then predicts the last state of every sample.
The argument is a JSON object of the arguments of `main`.
"""

import json
import sys
import time
from functools import partial

import numpy as np
import scipy.linalg
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from tests.benchmarks import plain

_FIRST, _UNSEEN = 16, 16
_WIDTHS = 2.0 ** np.arange(-1.5, 2.6, 0.5)
_NUGGET = 1e-12
_PREDICTED_TOGETHER = 4096


def kernel(points, centres, width):
    return np.exp(cdist(points, centres, "sqeuclidean") * (-0.5 / width**2))


def fit(points, states, allowed):
    """The width has the least leave-one-out error."""
    mean = states.mean(axis=0)
    centred = states - mean
    squares, vectors = scipy.linalg.eigh(centred @ centred.conj().T)
    kept = np.cumsum(squares) > (0.3 * allowed * np.linalg.norm(states)) ** 2
    vectors, singular = vectors[:, kept], np.sqrt(squares[kept])
    basis, coefficients, best = (
        (vectors.conj().T / singular[:, None]) @ centred,
        np.ascontiguousarray(vectors * singular),
        (np.inf,),
    )
    for width in _WIDTHS:
        inverse = np.linalg.inv(kernel(points, points, width) + _NUGGET * np.eye(len(points)))
        weights = inverse @ coefficients.view(float)
        best = min(best, (np.linalg.norm(weights / np.diag(inverse)[:, None]), width, weights))
    return mean, basis, lambda new: (kernel(new, points, best[1]) @ best[2]).view(complex)


def main(name, options, ranges, size, steps, count, allowed, seconds, validated, out):
    """`steps` leave half of the squared tolerance to the time step, and `allowed` is the other half."""
    began, (low, high) = time.perf_counter(), np.array(list(ranges.values())).T
    table = qmc.Sobol(len(ranges), rng=np.random.default_rng(0)).random(count)
    # Training points lean towards the edges of the ranges, as Chebyshev's do, where there are few parameters.
    design = qmc.Sobol(len(ranges), rng=np.random.default_rng(1)).random(2**14)
    design = (1 - np.cos(np.pi * design)) / 2 if len(ranges) <= 6 else design

    def solve(points):
        values = dict(zip(ranges, (low + (high - low) * points).T, strict=True))
        return plain.solve_all(partial(getattr(plain, name), **options), values, steps, size)

    states, unseen = solve(design[:_FIRST]), solve(table[-_UNSEEN:])
    while True:
        mean, basis, predict = fit(design[: len(states)], states, allowed)
        error = np.linalg.norm(mean + predict(table[-_UNSEEN:]) @ basis - unseen) / np.linalg.norm(unseen)
        if error <= allowed or time.perf_counter() - began > seconds:
            break
        states = np.vstack([states, solve(design[len(states) : 2 * len(states)])])
    coefficients = np.vstack([predict(rows) for rows in np.array_split(table, 1 + count // _PREDICTED_TOGETHER)])
    np.savez(
        out,
        mean=mean,
        basis=basis,
        coefficients=coefficients,
        solves=len(states),
        validated=mean + coefficients[validated] @ basis,
    )


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
