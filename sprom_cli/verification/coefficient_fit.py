"""Which samples have the formulas that the grid resolves worst, such as the thinnest barrier or the fastest wave."""

from collections.abc import Iterator

import numpy as np

from sprom_cli.arrays import Array, Indices, no_indices, squared_norms
from sprom_cli.formulas.cell_means import jumps_in_space, with_cell_means
from sprom_cli.formulas.energy import TIME
from sprom_cli.formulas.features import AXES
from sprom_cli.formulas.formula import Formula, Node, reads
from sprom_cli.formulas.subformulas import largest_parts
from sprom_cli.models.balance import variations
from sprom_cli.planning.formula_builder import FormulaBuilder
from sprom_cli.planning.plan import Plan
from sprom_cli.randomness import Stream
from sprom_cli.runtime.threads import BLOCK_ENTRIES, blocks
from sprom_cli.space.grid import Grid

_RANDOM_SAMPLES, _KEPT = 16, 2
_ENTRIES = 300_000
"""The values examined for each coefficient and axis. On a large grid, that covers only some of its lines."""
_BETWEEN = 4
"""The number of points in each cell."""
_TIMES = (0.0, 0.382, 1.0)
"""A coefficient that depends on time is examined at these shares of the run."""
_RESOLVED = 1e-9


def _functions_of_place(node: Node) -> Iterator[Node]:
    """The outermost functions, powers and quotients of the coordinates. A sum could hide a small one."""
    if reads(node) & set(AXES) and node.arguments:
        divisors = (operand for sign, operand in zip(node.text, node.arguments[1:], strict=False) if sign == "/")
        if node.kind == "call" or node.text == "^" or any(reads(divisor) & set(AXES) for divisor in divisors):
            yield node
        else:
            for argument in node.arguments:
                yield from _functions_of_place(argument)


def _misfits(formula: Formula, node: Node, grid: Grid, axis: int, columns: dict[str, Array]) -> Array:
    """For each sample, what linear interpolation misses along `axis`, as a share of the coefficient's variation."""
    lines, points = list(grid.axes.values()), grid.shape[axis]
    first, last = lines[axis][[0, -1]]
    most_lines = _ENTRIES / (max(column.size for column in columns.values()) * _BETWEEN * points)
    across = most_lines ** (1 / max(1, len(lines) - 1))
    lines = [line[len(line) // 2 % (every := int(len(line) // across) + 1) :: every] for line in lines]
    lines[axis] = np.linspace(first, last, _BETWEEN * (points - 1) + 1)
    meshes = dict(zip(AXES, np.meshgrid(*lines, indexing="ij", sparse=True), strict=False))
    values = formula.value_of(node, meshes | columns)
    values = np.moveaxis(values.reshape(-1, *values.shape[-len(lines) :]), axis + 1, -1)
    values = np.where(np.isfinite(values), values, 0)  # the model takes a limit there, or refuses the point
    shares = np.arange(_BETWEEN) / _BETWEEN
    straight = values[..., :-1:_BETWEEN, None] * (1 - shares) + values[..., _BETWEEN::_BETWEEN, None] * shares
    missed, variation = (
        np.linalg.norm(part.reshape(len(values), -1), axis=1)
        for part in (
            values[..., :-1] - straight.reshape(*values.shape[:-1], -1),
            values - values.mean(-1, keepdims=True),
        )
    )
    return np.asarray(missed / np.where(variation > _RESOLVED * np.abs(values).max(), variation, np.inf))


def _examined_rows(plan: Plan) -> Indices:
    return np.union1d(plan.extreme_rows, Stream.RESOLVED_COEFFICIENTS.rows(_RANDOM_SAMPLES, plan.count))


def fastest_short_waves(plan: Plan, builder: FormulaBuilder) -> Indices:
    """The row in which differences go wrong fastest. Samples with one spectrum may differ in that, as by their speed.

    Their error in the rate is about as large as its second differences.
    """
    if builder.grid.spectral:
        return no_indices()
    model, rows, shares = plan.model, _examined_rows(plan), []
    for part in blocks(len(rows), BLOCK_ENTRIES // model.size):
        values = plan.values[rows[part]]
        states = model.initial(values)
        rates = model.rate(states, model.at(values, _TIMES[1] * plan.config.time.end))
        rates = rates.reshape(len(states), model.fields, *model.shape)
        bends = sum(squared_norms(np.diff(rates, 2, axis).reshape(len(states), -1)) for axis in range(2, rates.ndim))
        sizes = variations(states, model.fields)
        shares.append(np.sqrt(bends) / np.where(sizes > 0, sizes, 1.0))
    return np.asarray(rows[[np.argmax(np.nan_to_num(np.concatenate(shares)))]])


def worst_placed_jumps(plan: Plan, builder: FormulaBuilder) -> Indices:
    """For each formula with a jump, the row whose sum over the points is furthest from that of its cell means."""
    rows, grid, worst = _examined_rows(plan), builder.grid, []
    meshes = dict(zip(AXES, grid.meshes(grid.sites()), strict=False))
    for formula in (formula for formula in builder.formulas if jumps_in_space(formula.tree, plan.names)):
        averaged = formula.tree
        for axis, spacing in enumerate(grid.spacings):
            averaged = with_cell_means(averaged, axis, spacing, plan.names)
        fields = dict.fromkeys(formula.names, np.ones(()))
        by_row = (fields | meshes | dict(zip(plan.names, plan.values[row], strict=True)) for row in rows)
        misfits = [np.nansum(formula(known) - formula.with_tree(averaged)(known)) for known in by_row]
        worst.append(rows[np.argmax(np.abs(misfits))])
    return np.array(worst, dtype=np.intp)


def worst_coefficients(plan: Plan, builder: FormulaBuilder) -> Indices:
    """The rows, among extreme and random ones, whose coefficients are resolved worst. Constant ones tell nothing."""
    rows, grid = _examined_rows(plan), builder.grid
    table = plan.values[rows].T.reshape(len(plan.names), len(rows), *[1] * len(grid.shape))
    columns, worst = dict(zip(plan.names, table, strict=True)), dict[int, float]()
    parts = largest_parts(builder.dynamics.tree, {*AXES, *columns})
    for node in (node for part in parts for node in _functions_of_place(part)):
        timed = TIME in builder.added and TIME in reads(node)
        if not any(np.ptp(columns[name]) for name in reads(node) - set(AXES)):
            continue
        moments = [columns | {TIME: np.array(share * plan.config.time.end)} for share in _TIMES] if timed else [columns]
        axes = [axis for axis, name in enumerate(grid.axes) if name in reads(node)]
        with np.errstate(all="ignore"):
            misfits = [_misfits(builder.dynamics, node, grid, axis, moment) for axis in axes for moment in moments]
        by_sample = np.max(misfits, axis=0)
        row = int(rows[by_sample.argmax()])
        worst[row] = max(worst.get(row, 0.0), by_sample.max())
    # A coefficient that is as well resolved as a parabola is no harder than the states themselves.
    rough = [row for row, misfit in worst.items() if misfit > (np.pi / min(grid.shape)) ** 2]
    return np.array(sorted(rough, key=lambda row: -worst[row])[:_KEPT], dtype=np.intp)
