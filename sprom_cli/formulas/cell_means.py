"""Jumps in space, as their means over each cell.

Values at points place a jump only to within a cell, so a barrier can have the same wrong width on two grids.
"""

from collections.abc import Collection
from dataclasses import replace

from sprom_cli.formulas.features import AXES
from sprom_cli.formulas.formula import CONVOLVE, FOURIER, Node, reads, tree_of
from sprom_cli.formulas.trees import with_names_replaced

_MEAN_OF_SIGN = "max(min(2*here/(abs(ahead - behind) + 1e-300), 1), -1)"
_MEANS = {"sign": _MEAN_OF_SIGN, "step": f"(1 + {_MEAN_OF_SIGN})/2"}


def with_cell_means(node: Node, axis: int, spacing: float, parameters: Collection[str]) -> Node:
    """Each ``step`` and ``sign`` of the place and the `parameters` becomes a ramp across one cell along that `axis`."""
    kept = int(node.kind == "call" and node.text in (FOURIER, CONVOLVE))  # a kernel is integrated already
    arguments = [with_cell_means(argument, axis, spacing, parameters) for argument in node.arguments[kept:]]
    node = replace(node, arguments=(*node.arguments[:kept], *arguments))
    name = AXES[axis]
    if node.kind != "call" or node.text not in _MEANS or not {name} <= reads(node) <= {*AXES, *parameters}:
        return node
    here = node.arguments[0]
    ahead, behind = (with_names_replaced(here, {name: tree_of(f"{name} {sign} {spacing / 2!r}")}) for sign in "+-")
    return with_names_replaced(tree_of(_MEANS[node.text]), {"here": here, "ahead": ahead, "behind": behind})


def jumps_in_space(node: Node, parameters: Collection[str]) -> bool:
    return any(with_cell_means(node, axis, 1.0, parameters) != node for axis in range(len(AXES)))
