"""The Hamiltonian drift and the epsilon-rank of a state."""

import numpy as np

from sprom_cli.accuracy.estimates import standard_error
from sprom_cli.accuracy.gauge import by_sample
from sprom_cli.arrays import Array, squared_norms
from sprom_cli.planning.plan import Plan
from sprom_cli.solvers.base import State
from sprom_cli.store.journal import EPSILONS, Journal

_ZERO_ENERGY = 1e-12
"""H is round-off below this share of ``|u| |G|``, the size of the terms that cancel in it."""


def epsilon_ranks(rows: Array) -> list[int]:
    """How many singular values of the real ``2N x p`` state exceed each epsilon times the first."""
    singular = np.linalg.svd(np.hstack([rows.real, rows.imag]).T, compute_uv=False)
    return [int(np.count_nonzero(singular > epsilon * singular[0])) for epsilon in EPSILONS]


def measure_drift(plan: Plan, state: State, journal: Journal) -> dict[str, float]:
    """The drift's series, for the journal's next record. At the first, it keeps the energies in the journal."""
    model, values = plan.model, plan.values[plan.measured]

    def term_sizes(states: Array, block: slice) -> Array:
        return np.sqrt(squared_norms(states) * squared_norms(model.gradient(states, values[block])))

    energies = by_sample(plan, state, lambda states, block: model.hamiltonian(states, values[block]))
    if not journal.records:
        vanishes = np.abs(energies) <= _ZERO_ENERGY * by_sample(plan, state, term_sizes)
        journal.first_energies, journal.energy_scales = energies, np.where(vanishes, 1.0, np.abs(energies))
        if vanishes.any():
            journal.note(
                f"H(0) = 0 for {vanishes.sum()} parameter(s): their Hamiltonian drift is absolute, not relative."
            )
    drifts = np.abs(energies - journal.first_energies) / journal.energy_scales
    return {"hamiltonian_drift": drifts.mean(), "hamiltonian_drift_spread": standard_error(drifts, plan.count)}
