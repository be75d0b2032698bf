"""The error, the Hamiltonian drift and the epsilon-rank at a record."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array, squared_norms
from sprom_cli.experiment.plan import Plan
from sprom_cli.experiment.reference import Reference
from sprom_cli.reduction.products import combine
from sprom_cli.store.journal import EPSILONS, Journal
from sprom_cli.threads import each_block

_ZERO_ENERGY = 1e-12


def standard_error(terms: Array, population: int) -> float:
    """Of the mean of `terms`, drawn without replacement from `population` values."""
    if len(terms) >= population:
        return 0.0
    return float(np.std(terms, ddof=1) * np.sqrt(1 / len(terms) - 1 / population)) if len(terms) > 1 else np.nan


def error_and_spread(errors: Array, norms: Array, population: int) -> tuple[float, float]:
    """E from squared errors and norms by parameter, and its standard error as a ratio estimate."""
    scale = norms.mean() or 1.0
    square = errors.mean() / scale
    spread = standard_error(errors - square * norms, population) / scale
    return float(np.sqrt(square)), float(spread / (2 * np.sqrt(square))) if square else 0.0


def epsilon_ranks(rows: Array) -> list[int]:
    """How many singular values of the real ``2N x p`` state exceed each epsilon times the first."""
    singular = np.linalg.svd(np.hstack([rows.real, rows.imag]).T, compute_uv=False)
    return [int(np.count_nonzero(singular > epsilon * singular[0])) for epsilon in EPSILONS]


@dataclass(frozen=True)
class Instruments:
    """Measures the states ``coefficients @ basis`` of the plan's measured parameters, a few at a time."""

    plan: Plan
    reference: Reference | None

    def _by_sample(self, coefficients: Array, basis: Array | None, measure: Callable[[Array, slice], Array]) -> Array:
        samples = self.plan.measured

        def of_block(block: slice) -> Array:
            rows = coefficients[samples[block]]
            return measure(rows if basis is None else combine(rows, basis), block)

        return np.concatenate(each_block(of_block, len(samples), max(4, 80_000 // self.plan.model.size)))

    def _drift(self, coefficients: Array, basis: Array | None, journal: Journal) -> dict[str, float]:
        model, values = self.plan.model, self.plan.values[self.plan.measured]
        energies = self._by_sample(coefficients, basis, lambda states, block: model.hamiltonian(states, values[block]))
        if not journal.records:
            typical = self._by_sample(
                coefficients,
                basis,
                lambda states, block: np.sqrt(
                    squared_norms(states) * squared_norms(model.gradient(states, values[block]))
                ),
            )
            vanishes = np.abs(energies) <= _ZERO_ENERGY * typical
            journal.first_energies, journal.energy_scales = energies, np.where(vanishes, 1.0, np.abs(energies))
            if vanishes.any():
                journal.note(
                    f"H(0) = 0 for {vanishes.sum()} parameter(s): their Hamiltonian drift is absolute, not relative."
                )
        drifts = np.abs(energies - journal.first_energies) / journal.energy_scales
        return {"hamiltonian_drift": drifts.mean(), "hamiltonian_drift_spread": standard_error(drifts, self.plan.count)}

    def error(self, coefficients: Array, basis: Array | None, journal: Journal) -> dict[str, float]:
        if self.reference is None:
            return {}
        found: dict[str, float] = {}
        measuring = 0.0

        def error_against(exact: Array) -> float:
            nonlocal measuring
            began = time.perf_counter()
            errors = self._by_sample(coefficients, basis, lambda states, block: squared_norms(states - exact[block]))
            norms = squared_norms(exact)
            found["error"], found["error_spread"] = error_and_spread(errors, norms, self.plan.count)
            found["reference_norm"] = np.sqrt(norms.mean() * self.plan.count)
            measuring += time.perf_counter() - began
            return found["error"]

        began = time.perf_counter()
        try:
            exact, found["reference_error"] = self.reference.states(journal.records, error_against, journal)
        finally:
            spent = time.perf_counter() - began - measuring
            journal.clocks["reference_time"] += spent
            journal.clocks["measure_time"] -= spent  # the caller's clock runs around both
        if "error" not in found:
            error_against(exact)
        return found

    def row(self, coefficients: Array, basis: Array | None, journal: Journal) -> dict[str, float]:
        row = self.error(coefficients, basis, journal) | self._drift(coefficients, basis, journal)
        if self.plan.config.output.epsilon_rank:
            journal.epsilon_ranks.append(epsilon_ranks(coefficients))
        return row
