"""Whether the initial formulas suit the grid and its boundary."""

from collections.abc import Iterator

import numpy as np

from sprom_cli.arrays import ROUND_OFF, Array
from sprom_cli.formulas.formula import Formula
from sprom_cli.planning.plan import Plan
from sprom_cli.space.grid import DIRICHLET, Grid

_MISFIT = 0.03
"""A misfit at the boundary counts from this share of the state's range. A localised state's tail is usually less."""
_UNRESOLVED = 0.1
"""What linear interpolation misses at 7 points a wavelength, where differences get a wave's speed 13% wrong."""
_UNRESOLVED_BY_SERIES = 0.5
"""The same at 3 points, which leave a series no room for the products in nonlinear terms."""
_MOST_POINTS = 4_000_000
"""The most values that are evaluated in all. On a large grid, that covers fewer samples."""


def _on_half_steps(formula: Formula, grid: Grid, axis: int, parameters: dict[str, Array]) -> Array:
    """The formula at the points of `axis`, half way between them, and at its right end. That axis comes first."""
    axes = list(grid.axes.values())
    axes[axis] = np.linspace(*grid.domain[axis], 2 * grid.shape[axis] + 1)
    meshes = dict(zip(grid.axes, np.meshgrid(*axes, indexing="ij", sparse=True), strict=True))
    return np.moveaxis(np.broadcast_to(formula(meshes | parameters), [len(nodes) for nodes in axes]), axis, 0)


def _misfits(field: Array, grid: Grid, name: str) -> Iterator[str]:
    """Yields the ways in which `field` does not suit the grid. Other checks deal with values that are not finite."""
    variation = field - field.mean()
    noise = ROUND_OFF * np.abs(field).max()
    if grid.periodic and np.abs(field[-1] - field[0]).max() > 2 * _MISFIT * np.abs(variation).max() + noise:
        yield (
            f"jumps between the two ends of {name}, which the periodic boundary joins. "
            "Widen grid.domain, or choose an initial state that is periodic"
        )
    if grid.boundary == DIRICHLET and np.abs(field[[0, -1]]).max() > _MISFIT * np.abs(field).max():
        yield (
            f"does not vanish at the walls of {name}, where it is set to zero. "
            "Widen grid.domain, or choose an initial state that does"
        )
    missed = field[1::2] - (field[:-1:2] + field[2::2]) / 2
    limit = _UNRESOLVED_BY_SERIES if grid.spectral else _UNRESOLVED
    if np.linalg.norm(missed) > limit * np.linalg.norm(variation[1::2]) + noise * np.sqrt(missed.size):
        yield f"changes too fast along {name} for the grid to resolve it. Raise grid.points"


def initial_state_notes(plan: Plan) -> list[str]:
    """Notes on the initial formulas, for the extreme samples."""
    if (builder := plan.pde) is None:
        return []
    grid, notes = builder.grid, []
    extreme_rows, formulas = plan.extreme_rows, builder.initial_formulas()
    for values in plan.values[extreme_rows[:: 1 + len(extreme_rows) * grid.size // _MOST_POINTS]]:
        parameters = dict(zip(plan.names, values, strict=True))
        for key, formula in formulas.items():
            for axis, name in enumerate(grid.axes):
                field = _on_half_steps(formula, grid, axis, parameters)
                notes += [plan.origin.describe(key, text) for text in _misfits(field, grid, name)]
    return list(dict.fromkeys(notes))
