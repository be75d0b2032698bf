"""sprom by tolerance against the plain loops, with errors by those loops alone."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from scipy.integrate import solve_ivp

import sprom_cli
from sprom_cli.planning.resolving import make_plan
from tests.benchmarks import plain
from tests.cases import distance

_TIMED_SECONDS, _TIMED_STEPS = 3.0, 40_000
_COLUMNS = ["problem", "plain steps", "sprom's steps", "true E(T)", "seconds", "times plain"]
_TRIAL_STEPS = 2**16
_FINER = 4
"""The truth is extrapolated from this many times the plain loop's steps, and twice that."""


@dataclass
class Baseline:
    """The plain loop for the problem of that name, at the fewest steps that meet the tolerance at the end."""

    name: str
    overrides: tuple[str, ...] = ()
    options: dict = field(default_factory=dict)
    """For the plain loop."""
    validation_count: int = 64

    @cached_property
    def plan(self):
        return make_plan(plain.PROBLEMS / f"{self.name}.yaml", ["solver.kind=fom", *self.overrides])

    @cached_property
    def validated(self):
        return np.sort(np.random.default_rng(1).choice(self.plan.count, self.validation_count, replace=False))

    def solve(self, rows, steps):
        parameters = {name: values[rows] for name, values in self.plan.parameters.items()}
        if self.name == "noisy_wave":  # both must draw the same noise
            parameters["start"] = self._starts[rows]
        solve = partial(getattr(plain, self.name), **self.options)
        return plain.solve_all(solve, parameters, steps, self.plan.builder.size(self.plan.names))

    @cached_property
    def _starts(self):
        return self.plan.model.initial(self.plan.values)

    @cached_property
    def _converged(self):
        steps, coarse, tolerance = 8, self.solve(self.validated, 4), self.plan.config.solver.tolerance
        with np.errstate(all="ignore"):
            while not distance(coarse, fine := self.solve(self.validated, steps)) < 3 * tolerance:
                steps, coarse = 2 * steps, fine
        coarse, fine = (self.solve(self.validated, factor * steps) for factor in (_FINER // 2, _FINER))
        return steps, fine + (fine - coarse) / 3

    def error(self, states):
        """Of the `validated` samples."""
        with np.errstate(all="ignore"):
            return distance(states.reshape(self.validation_count, -1), self._converged[1])

    @cached_property
    def steps(self):
        too_few, enough = self._converged[0] // 4, 2 * self._converged[0]
        middle = self._converged[0]
        while enough - too_few > max(1, enough // 40):
            excess = self.error(self.solve(self.validated, middle)) / self.plan.config.solver.tolerance
            too_few, enough = (too_few, middle) if excess <= 1 else (middle, enough)
            guess = middle * np.sqrt(excess) * (0.99 if excess <= 1 else 1.01)  # just across, by order 2
            middle = round(guess) if too_few + 1 < guess < enough - 1 else (too_few + enough) // 2
        return enough

    def seconds(self):
        """For all samples, scaled from as many as take a few seconds, and at least two full batches."""
        steps, count = (
            min(self.steps, _TIMED_STEPS),
            min(self.plan.count, max(self.validation_count, 2**16 // self.plan.builder.grid.size)),
        )
        while True:
            began = time.perf_counter()
            self.solve(np.arange(count), steps)
            if (seconds := time.perf_counter() - began) > _TIMED_SECONDS or count == self.plan.count:
                return seconds * self.plan.count / count * self.steps / steps
            count = min(self.plan.count, 2 * count)


class ChaoticKinks(Baseline):
    """Leapfrog would take hours to converge on these, so SciPy's DOP853 gives the truth.

    The steps are extrapolated from one trial, by order 2. A chaotic sample's error has an upper bound, so they are
    too few if anything.
    """

    @cached_property
    def _converged(self):
        def solve(rows):
            q, p, force = plain.kinks_start_and_force(self.plan.parameters["speed"][rows, None])

            def rates(_, state):
                return np.concatenate([state[q.size :], force(state[: q.size].reshape(q.shape)).ravel()])

            found = solve_ivp(rates, (0, 150), np.ravel([q, p]), "DOP853", [150], rtol=1e-12, atol=1e-12).y
            return (found[: q.size] + 1j * found[q.size :]).reshape(q.shape)

        with ThreadPoolExecutor(2) as pool:
            return _TRIAL_STEPS, np.vstack(list(pool.map(solve, np.split(self.validated, 2))))

    @cached_property
    def steps(self):
        excess = self.error(self.solve(self.validated, _TRIAL_STEPS)) / self.plan.config.solver.tolerance
        return round(_TRIAL_STEPS * np.sqrt(excess))


def _row(baseline, scratch, turns):
    """With the kind left to sprom. Each time is the median of runs that take turns."""
    name, theirs, ours = baseline.name, [], []
    for _ in range(turns):
        theirs.append(baseline.seconds())
        result = sprom_cli.run(plain.PROBLEMS / f"{name}.yaml", scratch / "run", threads=2, force=True)
        ours.append(result.attributes["wall_time"])
    return [
        name,
        f"{baseline.steps:,}",
        f"{result.attributes['steps']:,} {result.attributes['solver']}",
        f"{baseline.error(result.state(samples=baseline.validated)):.1e}",
        f"{np.median(ours):.3g}",
        f"{np.median(theirs) / np.median(ours):.3g}",
    ]


def published(scratch, _):
    yield _COLUMNS
    for name in sorted(path.stem for path in plain.PROBLEMS.glob("*.yaml") if "count: 4096" in path.read_text()):
        yield _row(Baseline(name), scratch, 3)


def cliffs(scratch, _):
    """Problems on which a general solver easily loses to a plain loop."""
    yield _COLUMNS
    for name in ("managed_solitons", "dented_beam", "noisy_wave"):
        yield _row(Baseline(name), scratch, 3)
    yield _row(ChaoticKinks("kinks"), scratch, 1)
