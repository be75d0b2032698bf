"""The Hamiltonian drift and the epsilon-rank of a state, and whether it has exploded."""

import numpy as np

from sprom_cli.arrays import Array, squared_norms
from sprom_cli.errors import StepError, counted
from sprom_cli.models.model import Model
from sprom_cli.models.problem import SHORTER_STEP, Problem
from sprom_cli.planning.plan import Plan
from sprom_cli.reduction.linalg import singular_values
from sprom_cli.runtime.threads import BLOCK_ENTRIES, each_block
from sprom_cli.solvers.base import State
from sprom_cli.store.journal import EPSILONS, Journal
from sprom_cli.store.snapshots import Block
from sprom_cli.verification.error_measurement import by_sample
from sprom_cli.verification.estimates import total_and_spread

_ZERO_ENERGY = 1e-12
"""H counts as zero below this share of the terms that cancel in it."""
_EXPLODED = 10.0
"""A state or an energy this many times the right one has exploded. A merely wrong solution keeps its size."""
_UNCANCELLED = 0.1
"""H has exploded only if it changed by this share of its terms. An unstable mode adds up to half their size."""
_UNSTABLE = f"The steps are unstable. {SHORTER_STEP}, or let solver.tolerance choose them."


def epsilon_ranks(rows: Array) -> list[int]:
    """How many singular values of the real ``2N x p`` state exceed each epsilon times the first."""
    singular = singular_values(np.hstack([rows.real, rows.imag]).T)
    return [int(np.count_nonzero(singular > epsilon * singular[0])) for epsilon in EPSILONS]


def _sizes_of_terms(model: Model, states: Array, values: Array) -> Array:
    """``|q| |dH/dq| + |p| |dH/dp|``: the size of the terms that may cancel in H, whatever the units of q and p."""
    gradient = model.gradient(states, values)
    pairs = (states.real, gradient.real), (states.imag, gradient.imag)
    return np.sum([np.sqrt(squared_norms(part) * squared_norms(slope)) for part, slope in pairs], axis=0)


def _term_sizes(plan: Plan, state: State) -> Array:
    values = plan.values[plan.measured]
    return by_sample(plan, state, lambda states, block: _sizes_of_terms(plan.model, states, values[block]))


def energy_changes(problem: Problem, states: Block, time: float) -> Array:
    """The change of H from t = 0 to the `states` at `time`. Raises StepError by the test of `measure_drift`."""
    model = problem.model

    def of_block(block: slice) -> Array:
        values = problem.values[block]
        ends = model.initial(values), states.states(block)
        first, last = model.hamiltonian(ends[0], values), model.hamiltonian(ends[1], model.at(values, time))
        # H may have no value where its gradient has one, as ``log(1 + g |u|^2) / g`` for g = 0.
        changes = np.where(np.isfinite(first), np.nan_to_num(np.abs(last - first), nan=np.inf), 0)
        if (grown := (changes > _EXPLODED * np.abs(first)) & model.conserves_energy).any():
            before, after = (_sizes_of_terms(model, end, values) for end in ends)
            grown &= (changes > _EXPLODED * before) & ~(changes < _UNCANCELLED * after)
        if grown.any():
            raise problem.blamed(StepError("the energy has exploded", _UNSTABLE, block.start + int(np.argmax(grown))))
        return changes

    return np.concatenate(each_block(of_block, len(problem.values), max(1, BLOCK_ENTRIES // model.size)))


def measure_drift(plan: Plan, state: State, journal: Journal) -> dict[str, float]:
    """The drift's entries for the journal's next record. Raises StepError if H has exploded.

    At the first record, it keeps the energies in the journal.
    """
    values = plan.model.at(plan.values[plan.measured], plan.time_at(state.step))
    energies = by_sample(plan, state, lambda states, block: plan.model.hamiltonian(states, values[block]))
    if not journal.records:
        journal.first_term_sizes = _term_sizes(plan, state)
        vanishes = np.abs(energies) <= _ZERO_ENERGY * journal.first_term_sizes
        journal.first_energies, journal.energy_scales = energies, np.where(vanishes, 1.0, np.abs(energies))
        if vanishes.any():
            journal.note(
                f"H(0) = 0 for {counted(vanishes.sum(), 'sample')}, whose Hamiltonian drift is absolute, not relative."
            )
    changes = np.abs(energies - journal.first_energies)
    # A checkpoint of format 1 may lack the sizes.
    first_sizes = journal.first_term_sizes if len(journal.first_term_sizes) else journal.energy_scales
    grown = changes > _EXPLODED * np.maximum(first_sizes, np.abs(journal.first_energies))
    if grown.any() and plan.model.conserves_energy:
        # From an initial state near rest, the terms may grow by any factor, as long as they still cancel.
        before = journal.largest_term_sizes if len(journal.largest_term_sizes) else first_sizes
        journal.largest_term_sizes = np.maximum(before, _term_sizes(plan, state))
        grown &= changes > _UNCANCELLED * journal.largest_term_sizes
        if grown.any():
            raise StepError("the energy has exploded", _UNSTABLE, int(plan.measured[np.argmax(grown)]))
    drifts = changes / journal.energy_scales
    total, spread = total_and_spread(drifts, plan.count, np.isin(plan.measured, plan.fixed_rows))
    return {"hamiltonian_drift": total / plan.count, "hamiltonian_drift_spread": spread / plan.count}


def require_bounded_error(journal: Journal) -> None:
    """Raises StepError if the error has exploded, against the largest reference so far: the present one may be zero."""
    norms = journal.series["reference_norm"]
    if max(norms) > 0 and not journal.series["error"][-1] * norms[-1] <= _EXPLODED * max(norms):
        raise StepError("the error has exploded", _UNSTABLE)
