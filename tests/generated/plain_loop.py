"""A generated problem, solved as one would without sprom: by leapfrog or by split steps, in batched NumPy."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from tests.benchmarks.plain import batches_of
from tests.generated.problems import RECORDS

_TIMED_SECONDS, _CLOSE = 0.5, 1.1


def _leapfrog(problem, columns, dt):
    def advance(states, start, steps):
        q, p = states.real.copy(), states.imag.copy()
        for step in range(steps):
            q += (dt if step else dt / 2) * p
            p -= dt * problem.force(q + 0j, start + (step + 0.5) * dt, columns).real
        return q + dt / 2 * p + 1j * p

    return advance


def _split_steps(problem, columns, dt):
    """The dispersion flows exactly. On grids this small, a dense matrix of its modes is as fast as a transform."""
    rates, modes = np.linalg.eigh(problem.space.stiffness)
    stiffnesses = np.array([columns[term.stiffness] for _, term in problem.terms if term.stiffness])
    half, others = np.exp(-0.5j * dt * stiffnesses * rates), [own for own in problem.terms if not own[1].stiffness]
    whole, modes = half * half, modes + 0j

    def advance(u, start, steps):
        for step in range(steps):
            u = (u @ modes * (whole if step else half)) @ modes.T
            middle = u - 0.5j * dt * problem.force(u, now := start + (step + 0.5) * dt, columns, others)
            u -= 1j * dt * problem.force(middle, now, columns, others)
        return (u @ modes * half) @ modes.T

    return advance


class PlainLoop:
    """It takes the fewest steps that meet the tolerance for the samples `rows`, whose solution is `exact`."""

    def __init__(self, problem, parameters, rows, exact):
        self._problem, self._parameters = problem, parameters
        start, exact = np.swapaxes(exact[0], 0, 1), problem.in_user_units(exact)

        def passes(steps):
            with np.errstate(all="ignore"):
                return problem.error(problem.in_user_units(self._solve(rows, steps, start)), exact) <= problem.tolerance

        too_few, enough = 0, 1
        while not passes(enough):
            too_few, enough = enough, 2 * enough
        while enough > max(too_few + 1, _CLOSE * too_few):
            middle = (too_few + enough) // 2
            too_few, enough = (too_few, middle) if passes(middle) else (middle, enough)
        self._steps_a_record = enough

    def _solve(self, rows, steps_a_record, start=None):
        problem, interval = self._problem, self._problem.end / RECORDS
        columns = problem.columns(self._parameters, rows)
        advance = (_leapfrog if problem.wave else _split_steps)(problem, columns, interval / steps_a_record)
        found = [problem.initial(columns) if start is None else start]
        for record in range(RECORDS):
            found.append(advance(found[-1], record * interval, steps_a_record))
        return np.swapaxes(found, 1, 2)

    def seconds(self):
        """For all samples on two threads, scaled from as many batches as take half a second."""
        problem = self._problem
        batches = batches_of(problem.count, len(problem.fields) * len(problem.space.x))
        pairs, began = -(-len(batches) // 2), time.perf_counter()
        with ThreadPoolExecutor(2) as pool:
            for done in range(1, pairs + 1):
                list(pool.map(lambda rows: self._solve(rows, self._steps_a_record), batches[2 * done - 2 : 2 * done]))
                if (seconds := time.perf_counter() - began) > _TIMED_SECONDS:
                    break
        return seconds * pairs / done
