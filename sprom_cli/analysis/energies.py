"""The Hamiltonian of every sample in a snapshot. With many samples, a validated cubature sums the local term."""

import numpy as np

from sprom_cli.arrays import Array, as_real
from sprom_cli.models.local import ALL_ROWS
from sprom_cli.models.model import Model
from sprom_cli.models.terms import EnergyTerm
from sprom_cli.randomness import Stream
from sprom_cli.reduction.pivoting import pivot_rows
from sprom_cli.runtime.threads import each_block
from sprom_cli.solvers.paper.parts.force import PointForce
from sprom_cli.store.snapshots import Block

_TOLERANCE, _VALIDATION_SAMPLES = 1e-7, 32
"""A cubature must sum h to this relative accuracy, on this many samples that it was not fitted to."""
_FITTED = (128, 256, 512, 1024)
_EXACT_UP_TO = 2 * _FITTED[-1]
"""Up to this many samples, the exact sum is as cheap as fitting a cubature."""
_SIZING_SAMPLES = 8
"""The number of states that show where h is large."""
_NO_ZERO = 1e-150
_CUTOFF = 1e-13
"""Singular values below this share of the largest are round-off."""
_BLOCK_ENTRIES, _BLOCK_SAMPLES = 100_000, 256


def _densities(model: Model, block: Block, values: Array, rows: Array | slice) -> Array:
    return (
        model.local.density_at(model.local.features(block.states(rows)), ALL_ROWS, values[rows]) * model.local.weights
    )


def _energy_rule(model: Model, block: Block, values: Array) -> PointForce | None:
    """Points and weights that sum h well enough, if there are any."""
    assert block.basis is not None
    generator = Stream.ENERGY_RULE.generator()
    for count in _FITTED:
        samples = generator.choice(len(values), count + _VALIDATION_SAMPLES, replace=False)
        some = np.abs(_densities(model, block, values, samples[:_SIZING_SAMPLES]))
        totals = np.array([_densities(model, block, values, sample[None]).sum() for sample in samples])
        keys = generator.exponential(size=model.local.summands) / (np.sqrt(some.sum(axis=0)) + _NO_ZERO)
        rows = np.sort(np.argsort(keys)[: 2 * count])
        features = np.tensordot(as_real(block.coefficients[samples]), model.local.basis_features(block.basis, rows), 1)
        table = model.local.density_at(features, rows, values[samples])
        chosen = pivot_rows(table[:count].T, count // 2)
        weights = np.linalg.lstsq(table[:count, chosen], totals[:count], rcond=_CUTOFF)[0]
        if np.abs(table[count:, chosen] @ weights - totals[count:]).max() <= _TOLERANCE * some.sum(axis=1).mean():
            return PointForce(model, block.basis, rows[chosen], weights)
    return None


def energies(model: Model, block: Block, values: Array) -> Array:
    count = len(values)
    is_local = model.local.acts and not any(isinstance(term, EnergyTerm) for term in model.further_terms)
    rule = (
        _energy_rule(model, block, values)
        if block.basis is not None and count > _EXACT_UP_TO and (is_local or model.is_plain)
        else None
    )
    if rule is None or block.basis is None:
        return np.concatenate(
            each_block(
                lambda rows: model.hamiltonian(block.states(rows), values[rows]),
                count,
                1 + _BLOCK_ENTRIES // model.size,
            )
        )
    matrices = model.quadratic.in_basis(block.basis)

    def of_rows(rows: slice) -> Array:
        real = as_real(block.coefficients[rows])
        quadratic = (model.quadratic.factors(values[rows]).T * ((real @ matrices) * real).sum(axis=2)).sum(axis=0)
        return quadratic / 2 + rule.potential(real, values[rows])

    return np.concatenate(each_block(of_rows, count, _BLOCK_SAMPLES))
