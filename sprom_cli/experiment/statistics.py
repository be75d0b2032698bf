"""Answers over all parameters, from the factors of a snapshot, without forming the states."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array, as_real
from sprom_cli.config.loading import Origin, validate
from sprom_cli.config.schema import Config
from sprom_cli.config.yaml_reader import parse_yaml
from sprom_cli.errors import InputError
from sprom_cli.experiment.model_registry import recipe_for
from sprom_cli.models.base import ALL_ROWS, Model
from sprom_cli.reduction.linalg import seeded
from sprom_cli.reduction.pivoting import pivot_rows
from sprom_cli.reduction.products import project
from sprom_cli.solvers.coefficients import Force
from sprom_cli.store.result import Result
from sprom_cli.store.snapshots import Block
from sprom_cli.threads import blocks, each_block

ENERGY_TOLERANCE = 1e-7
_EXACT_ENERGY_UP_TO = 2048
_JUDGES = 32


def stored_config(result: Result) -> Config:
    return validate(parse_yaml(result.config, str(result.path))[0], Origin(str(result.path)))


def stored_model(result: Result) -> Model:
    return recipe_for(stored_config(result), Origin(str(result.path))).build(tuple(result.parameters))


def _moments(block: Block) -> tuple[Array, Array]:
    """The mean field, and the sum of squared distances from it."""
    mean = block.coefficients.mean(axis=0)
    if block.basis is None:
        pieces = (np.abs(block.coefficients[rows] - mean) ** 2 for rows in blocks(len(block.samples), 64))
        return mean, np.asarray(sum(piece.sum(axis=0) for piece in pieces))
    triangle = np.linalg.qr(block.coefficients - mean, mode="r")
    return mean @ block.basis, (np.abs(triangle @ block.basis) ** 2).sum(axis=0)


def mean_and_variance(result: Result, time: float | None = None) -> tuple[Array, Array]:
    """The mean of u over the parameters, and that of ``|u - mean|^2``; each of the grid's shape."""
    count, mean, squares = 0, np.zeros(1), np.zeros(1)
    for block in result.blocks(time):
        size, (own_mean, own_squares) = len(block.samples), _moments(block)
        squares = squares + own_squares + np.abs(own_mean - mean) ** 2 * count * size / (count + size)
        mean = mean + (own_mean - mean) * size / (count + size)
        count += size
    return mean.reshape(result.shape), squares.reshape(result.shape) / count


def _densities(model: Model, block: Block, values: Array, rows: Array | slice) -> Array:
    return model.density(model.features(block.states(rows)), ALL_ROWS, values[rows]) * model.weights


def _energy_rule(model: Model, block: Block, values: Array) -> Force | None:
    """Points and weights that sum h to `ENERGY_TOLERANCE` on parameters that they were not fitted to."""
    assert block.basis is not None
    generator = seeded(18)
    for count in (128, 256, 512, 1024):
        samples = generator.choice(len(values), count + _JUDGES, replace=False)
        some = np.abs(_densities(model, block, values, samples[:8]))
        totals = np.array([_densities(model, block, values, sample[None]).sum() for sample in samples])
        keys = generator.exponential(size=model.terms) / (np.sqrt(some.sum(axis=0)) + 1e-150)
        rows = np.sort(np.argsort(keys)[: 2 * count])
        features = np.tensordot(as_real(block.coefficients[samples]), model.basis_features(block.basis, rows), 1)
        table = model.density(features, rows, values[samples])
        chosen = pivot_rows(table[:count].T, count // 2)
        weights = np.linalg.lstsq(table[:count, chosen], totals[:count], rcond=1e-13)[0]
        if np.abs(table[count:, chosen] @ weights - totals[count:]).max() <= ENERGY_TOLERANCE * some.sum(axis=1).mean():
            return Force(model, block.basis, rows[chosen], weights)
    return None


def _energies(model: Model, block: Block, values: Array) -> Array:
    count = len(values)
    rule = _energy_rule(model, block, values) if block.basis is not None and count > _EXACT_ENERGY_UP_TO else None
    if rule is None or block.basis is None:
        return np.concatenate(
            each_block(
                lambda rows: model.hamiltonian(block.states(rows), values[rows]), count, 1 + 100_000 // model.size
            )
        )
    matrices = model.quadratic.reduced(project(model.quadratic.images(block.basis), block.basis))

    def of_rows(rows: slice) -> Array:
        real = as_real(block.coefficients[rows])
        quadratic = (model.quadratic.factors(values[rows]).T * ((real @ matrices) * real).sum(axis=2)).sum(axis=0)
        return quadratic / 2 + rule.potential(real, values[rows])

    return np.concatenate(each_block(of_rows, count, 256))


def _masses(model: Model, block: Block) -> Array:
    if block.basis is None:
        return np.concatenate(
            [np.abs(block.coefficients[rows]) ** 2 @ model.cell_sizes for rows in blocks(len(block.samples), 64)]
        )
    gram = project(block.basis * model.cell_sizes, block.basis)
    return np.einsum("pi,pi->p", as_real(block.coefficients @ gram), as_real(block.coefficients))


def _corners(result: Result, config: Config, point: Sequence[float]) -> tuple[Array, Array]:
    """The grid points around `point`, and their weights in multilinear interpolation."""
    if len(point) != len(result.shape):
        raise InputError(f"The probe {list(point)} needs {len(result.shape)} coordinate(s), one an axis.")
    sides = []
    for axis, (x, nodes) in enumerate(zip(point, result.grid.values(), strict=True)):
        # The right end stands for the first point: its periodic image, or the other wall's zero.
        ends = (
            nodes
            if config.model.kind == "python" or config.grid is None
            else np.append(nodes, config.grid.domain[axis][1])
        )
        if not ends[0] <= x <= ends[-1]:
            raise InputError(
                f"The probe {list(point)} is outside the domain. Keep that coordinate from {ends[0]:g} to {ends[-1]:g}."
            )
        place = float(np.interp(x, ends, np.arange(len(ends))))
        sides.append([(int(place) % len(nodes), 1 - place % 1), ((int(place) + 1) % len(nodes), place % 1)])
    corners = np.array(list(itertools.product(*sides)))
    return np.ravel_multi_index(tuple(corners[:, :, 0].astype(int).T), result.shape), corners[:, :, 1].prod(axis=1)


@dataclass(frozen=True)
class Quantities:
    """For each parameter: the integral of ``|u|^2``, H, and u at the `points`, ``(p, probes)``."""

    mass: Array
    energy: Array
    probes: Array
    points: Array


def quantities(
    result: Result, time: float | None = None, points: Sequence[Sequence[float]] | None = None
) -> Quantities:
    config, model, count = stored_config(result), stored_model(result), result.attributes["samples"]
    points = points or config.output.probes or []
    stencils = [_corners(result, config, point) for point in points]
    values = np.column_stack([np.empty((count, 0)), *result.parameters.values()])
    found = Quantities(
        np.empty(count),
        np.empty(count),
        np.empty((count, len(points)), dtype=complex),
        np.reshape(points, (-1, len(result.shape))),
    )
    for block in result.blocks(time):
        found.mass[block.samples] = _masses(model, block)
        found.energy[block.samples] = _energies(model, block, np.ascontiguousarray(values[block.samples]))
        for probe, (places, weights) in enumerate(stencils):
            at_places = (
                block.coefficients[:, places] if block.basis is None else block.coefficients @ block.basis[:, places]
            )
            found.probes[block.samples, probe] = at_places @ weights
    return found
