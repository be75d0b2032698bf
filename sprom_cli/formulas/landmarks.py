"""Where a formula of the place may have a jump, a kink or a peak, however narrow.

No set of points is sure to meet such a feature. But it lies where a part of a function's argument vanishes, as
``x - d`` does in ``exp(-(x - d)^2/w^2)``, and that part is easy to follow.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.formulas.features import AXES
from sprom_cli.formulas.formula import Formula, Node, reads
from sprom_cli.formulas.trees import is_product, is_sum

_LINE_POINTS = 129
_ZOOMS, _ZOOM_POINTS = 16, 17
"""Each zoom narrows the search eight times, so that it ends at round-off."""
_ZEROS = 2
"""So many zeros are sought for each part, as ``abs(x) - d`` has."""
_MOST_PARTS = 8
"""A formula with more parts than this is a sum of many alike, and the first stand for the others."""


def _inner_parts(node: Node, is_inner: bool = False) -> Iterator[Node]:
    """The sums inside functions, powers and divisors, and the sines and cosines there; the innermost first."""
    if not reads(node) & set(AXES):
        return
    for sign, argument in zip("*" + node.text if is_product(node) else "", node.arguments, strict=False):
        yield from _inner_parts(argument, is_inner or sign == "/")
    for argument in () if is_product(node) else node.arguments:
        yield from _inner_parts(argument, is_inner or not is_sum(node))
    if is_inner and is_sum(node):
        yield node
    elif is_inner and node.kind == "call" and node.text in ("sin", "cos"):
        yield from (replace(node, text="sin"), replace(node, text="cos"))


def _nearest_to_zero(part: Formula, axis: str, ends: tuple[float, float], known: Mapping[str, Array]) -> Array:
    """``(samples, _ZEROS)``: the deepest minima of its modulus along one axis. The `known` values are columns."""

    def moduli(places: Array) -> Array:
        variables = {name: column[:, :, None] for name, column in known.items()}
        return np.nan_to_num(np.abs(part(variables | {axis: places})), nan=np.inf)

    line = np.linspace(*ends, _LINE_POINTS)
    heights = moduli(line[None, None])[:, 0]
    padded = np.pad(heights, [(0, 0), (1, 1)], constant_values=np.inf)
    minima = np.where((heights <= padded[:, :-2]) & (heights < padded[:, 2:]), heights, np.inf)
    deepest = np.argsort(minima, axis=1, kind="stable")[:, :_ZEROS]
    deepest = np.where(np.isfinite(np.take_along_axis(minima, deepest, axis=1)), deepest, deepest[:, :1])
    best, reach = line[deepest], line[1] - line[0]
    # The nearest come first, so that a place stays where the modulus is level.
    steps = np.array(sorted(np.linspace(-1, 1, _ZOOM_POINTS), key=abs))
    for _ in range(_ZOOMS):
        places = np.clip(best[:, :, None] + reach * steps, *ends)
        best = np.take_along_axis(places, moduli(places).argmin(axis=2)[:, :, None], axis=2)[:, :, 0]
        reach *= 2 / (_ZOOM_POINTS - 1)
    return np.asarray(best)


def landmarks(formula: Formula, box: Sequence[tuple[float, float]], columns: Mapping[str, Array]) -> list[Array]:
    """For each axis of the `box`, such places ``(samples, places)``. Zero is among them, or else the end nearest to it.

    `columns` hold all else that the formula reads, ``(samples, 1)`` or ``(1, 1)``. Places that are the same for all
    samples have one row.
    """
    ends = dict(zip(AXES, box, strict=False))
    found = {axis: [np.full((1, 1), np.clip(0.0, *ends[axis]))] for axis in ends}
    # A part that reads several coordinates is followed along lines through the latest landmark.
    centre = {axis: places[0] for axis, places in found.items()}
    for part in list(dict.fromkeys(_inner_parts(formula.tree)))[:_MOST_PARTS]:
        axes = [axis for axis in ends if axis in reads(part)]
        known = {name: column for name, column in {**columns, **centre}.items() if name in reads(part)}
        for axis in axes:
            others = {name: column for name, column in known.items() if name != axis}
            found[axis].append(zeros := _nearest_to_zero(formula.with_tree(part), axis, ends[axis], others))
            if len(axes) == 1:
                centre[axis] = zeros[:, :1]
    return list(map(_distinct, found.values()))


def _distinct(groups: list[Array]) -> Array:
    rows = max(map(len, groups))
    places = np.hstack([np.broadcast_to(group, (rows, group.shape[1])) for group in groups])
    return np.unique(places, axis=1)
