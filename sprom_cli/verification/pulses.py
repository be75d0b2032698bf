"""How many steps it takes to notice everything that an energy does in time.

Two solutions agree, and are both wrong, if a short pulse falls between the steps of both. So each nonlinear function
of t in the formula is examined by itself, where no larger term can hide it. However short a pulse is, it lies where
a part of its argument vanishes or is extreme, and the function is sampled closely around those times.
"""

from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.formulas.energy import SAMPLE, TIME
from sprom_cli.formulas.formula import Formula, Node, reads
from sprom_cli.formulas.subformulas import folded, largest_parts
from sprom_cli.planning.formula_builder import FormulaBuilder
from sprom_cli.planning.plan import Plan
from sprom_cli.randomness import Stream

MOST_STEPS = 2**24
_TIMES, _POINTS = 256, 8
"""How many times are spread over the run, and how many points are drawn from the grid."""
_ZOOMS, _ZOOM_TIMES = 8, 17
"""Each zoom narrows the search for a special time eight times, so that it ends within 1e-9 of the run."""
_OFFSETS = 3.0 ** -np.arange(5, 18)
"""The distances from a special time, as shares of the run. The last is shorter than the shortest step."""
_MISSED = 0.5
"""The steps may miss this share of a function's variation in time. If they see the rest, halving shows the error."""
_NEGLIGIBLE = 1e-9
"""The far tail of a pulse that lies outside the run changes by less than this, and does not matter."""
_LARGEST = 1e150
_SWITCHES = ("step", "sign", "tanh", "erf", "erfc", "atan")
_DIMENSIONLESS = ("exp", "sech", *_SWITCHES)
_LINEAR = ("re", "im", "conj")
_LOW_POWER = 4

Signal = Callable[[Array], Array]
"""A part of the energy at the given shares of the run. Both have a row for each pair of a sample and a point."""


def _is_nonlinear_in_time(node: Node) -> bool:
    """Whether a node must be examined by itself. Sums, products and low powers are resolved if their operands are."""
    if TIME not in reads(node) or node.kind == "name":
        return False
    if node.kind == "call":
        return node.text not in _LINEAR
    if node.text == "^":
        exponent = node.arguments[1]
        return exponent.kind != "number" or float(exponent.text) not in range(_LOW_POWER + 1)
    operands = zip(node.text, node.arguments[1:], strict=True)
    return any(operator == "/" and TIME in reads(operand) for operator, operand in operands)


def _special_times(signal: Signal, rows: int) -> Iterator[Array]:
    """For each row, when the signal is nearest to zero, least and largest."""
    for height in (np.abs, np.real, lambda values: -values.real):
        times = np.tile(np.linspace(0, 1, _TIMES + 1), (rows, 1))
        for _ in range(_ZOOMS):
            best = np.take_along_axis(times, height(signal(times)).argmin(axis=1)[:, None], axis=1)
            times = np.clip(best + np.diff(times).max(axis=1, keepdims=True) * np.linspace(-1, 1, _ZOOM_TIMES), 0, 1)
        yield best


def _around(special: Array, offsets: Array) -> Array:
    """Sorted times: some all over the run, and some at the `offsets` on both sides of the `special` ones."""
    # Unequal gaps keep a periodic signal from looking constant.
    spread = (np.arange(_TIMES) + Stream.DRIVEN_TERMS.generator().random(_TIMES)) / _TIMES
    near = (special[:, :, None] + np.concatenate([offsets, -offsets])).reshape(len(special), -1)
    return np.sort(np.hstack([np.tile(spread, (len(special), 1)), np.clip(near, offsets[-1], 1 - offsets[-1])]), axis=1)


def _has_a_pole(signal: Signal, special: Array) -> bool:
    """Whether the signal has a pole, as ``1/t`` in ``exp(-1/t)``. No step resolves it; the outer function decides."""
    far, near = (np.abs(signal(_around(special, offsets))).max() for offsets in (_OFFSETS[:-2], _OFFSETS))
    return bool(near > 2 * far)


def _steps_to_resolve(signal: Signal, special: Array, steps: int, samples: int, least_change: float) -> int:
    """`steps`, doubled until the values in the middles of the steps show most of the signal, for each sample."""
    times = _around(special, _OFFSETS)
    values, weights = signal(times), np.diff((times[:, 1:] + times[:, :-1]) / 2, prepend=0, append=1)

    def distance_from(others: Array) -> Array:
        return (weights * np.abs(values - others)).reshape(samples, -1).sum(axis=1)

    usual = np.median(signal(np.tile(_around(special[:1, :0], _OFFSETS), (len(times), 1))), axis=1, keepdims=True)
    changes, sizes = (np.abs(part).reshape(samples, -1).max(axis=1) for part in (values - usual, values))
    matters, whole = changes > np.maximum(least_change, _NEGLIGIBLE * sizes), distance_from(usual)
    while steps <= MOST_STEPS:
        middles = (np.minimum(np.floor(times * steps), steps - 1) + 0.5) / steps
        if (distance_from(signal(middles)) <= _MISSED * whole)[matters].all():
            break
        steps *= 2
    return steps


def _places(builder: FormulaBuilder, parts: list[Node], columns: dict[str, Array], count: int) -> Indices:
    """``(samples, points)``: random ones, and those where something that shapes these `parts` is extreme."""
    formula, size = builder.dynamics, builder.grid.size
    found = [np.tile(Stream.DRIVEN_TERMS.rows(_POINTS, size), (count, 1))]
    of_place = builder.at_points(columns, np.arange(size)[None])
    for node in {node for part in parts for node in largest_parts(part, {*of_place, *columns} - {TIME})}:
        if reads(node) & set(of_place):
            values = np.broadcast_to(formula.value_of(node, columns | of_place), (count, size))
            found += [height.argmin(axis=1)[:, None] for height in (np.abs(values), values.real, -values.real)]
    return np.hstack(found) if any(reads(part) & set(of_place) for part in parts) else found[0][:, :1]


def _signal(formula: Formula, node: Node, variables: dict[str, Array], end: float) -> Signal:
    def signal(times: Array) -> Array:
        values = np.broadcast_to(formula.value_of(node, variables | {TIME: end * times}), times.shape)
        # An inner part may overflow, or have no value, where the energy has one. That is checked by the steps.
        return np.nan_to_num(values, posinf=_LARGEST, neginf=-_LARGEST)

    return signal


def _timed_parts(builder: FormulaBuilder, columns: dict[str, Array]) -> list[Node]:
    """The nonlinear functions of time in the energy. Parameters that have one value in the `columns` are numbers."""
    constants = {name: own[0, 0] for name, own in columns.items() if name not in (TIME, SAMPLE) and not np.ptp(own)}
    return list(filter(_is_nonlinear_in_time, folded(builder.dynamics, constants).walk()))


def _columns(plan: Plan, values: Array) -> dict[str, Array]:
    return dict(zip(plan.names, values.T[:, :, None], strict=True))


def pulses_are_simultaneous(plan: Plan) -> bool:
    """Whether every nonlinear function of time in the energy is the same for all samples and places."""
    if not isinstance(plan.builder, FormulaBuilder) or plan.model.clock is None:
        return True
    return all(reads(part) == {TIME} for part in _timed_parts(plan.builder, _columns(plan, plan.values)))


def steps_to_resolve_pulses(plan: Plan, rows: Indices) -> int:
    """The steps that the samples in `rows` need to see every pulse. More than `MOST_STEPS` if no number will do."""
    builder, values = plan.builder, plan.values[rows]
    if not isinstance(builder, FormulaBuilder) or plan.model.clock is None:
        return 1
    if not (parts := _timed_parts(builder, columns := _columns(plan, values))):
        return 1
    with np.errstate(all="ignore"):
        places, size = _places(builder, parts, columns, len(rows)), np.abs(plan.model.initial(values)).max() or 1.0
        known = columns | builder.at_points(columns, places)
        variables = {name: np.broadcast_to(own, places.shape).reshape(-1, 1) for name, own in known.items()}
        for name, (_, part) in builder.states_for(plan.names).items():
            variables[name] = np.array(size if part else size * (0.8 + 0.6j))
        return _steps_for_parts(builder.dynamics, parts, variables, places.shape, plan.config.time.end)


def _steps_for_parts(
    formula: Formula, parts: list[Node], variables: dict[str, Array], shape: tuple[int, ...], end: float
) -> int:
    """`shape` gives the numbers of samples and of points, whose pairs are the rows of the `variables`."""
    (samples, points), steps = shape, 1
    timed = {node for part in parts for node in part.walk() if node.arguments and TIME in reads(node)}
    signals = {node: _signal(formula, node, variables, end) for node in timed}
    times = {node: np.hstack([*_special_times(signals[node], samples * points)]) for node in timed}
    special = {part: np.hstack([times[node] for node in part.walk() if node in timed]) for part in parts}
    for part in parts:
        if part.text in _DIMENSIONLESS:
            steps = _steps_to_resolve(signals[part], special[part], steps, samples, _NEGLIGIBLE)
        elif not _has_a_pole(signals[part], special[part]):
            steps = _steps_to_resolve(signals[part], special[part], steps, samples, 0.0)
    # A switch on and a switch off are each easy to notice, and together they make a pulse.
    for first, second in combinations([part for part in parts if part.text in _SWITCHES], 2):
        for operator in "+-":
            pair = _signal(formula, Node("chain", operator, 0, (first, second)), variables, end)
            steps = _steps_to_resolve(pair, np.hstack([special[first], special[second]]), steps, samples, _NEGLIGIBLE)
    return steps
