"""The times at which a formula's coefficients jump or have a kink. A step across one loses its order.

The formula tells which of its functions can do that, and each does so where some quantity changes its sign.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sprom_cli.arrays import Array, Indices, no_indices
from sprom_cli.formulas.energy import TIME
from sprom_cli.formulas.formula import Formula, Node, reads

_GAP = 2.0**-43
"""Steps keep this share of the run away from a jump, so that round-off cannot put a stage on its other side."""
_LOOKS_A_STEP, _SECTIONS = 4, 16
"""Signs are compared so often in a step. A change is then narrowed down, to one of so many sections at a time."""
_SLOPE_SPAN, _VANISHES = 1e-6, 0.01
"""A slope is taken over the first share of the run. A minimum is zero if it is the second share of the values there."""
_JUMPING = ("step", "sign")


@dataclass(frozen=True)
class _Switch:
    """A function of the `operands` is not smooth where their `height` crosses zero, or else where it `touches` it."""

    operands: tuple[Node, ...]
    height: Callable[..., Array] = np.real
    touches: bool = False

    @property
    def reads(self) -> set[str]:
        return set().union(*map(reads, self.operands))


def _less_square(values: Array) -> Array:
    return 1 - values**2


def _switches_of(node: Node) -> Iterator[_Switch]:
    first = node.arguments[:1]
    if node.kind == "chain":
        for operator, operand in zip(node.text, node.arguments[1:], strict=True):
            is_whole_power = operand.kind == "number" and float(operand.text) >= 0 and float(operand.text).is_integer()
            if operator == "/":
                yield _Switch((operand,))
            elif operator == "^" and not is_whole_power:
                yield from (_Switch(first), _Switch(first, touches=True))
    elif node.kind == "call":
        match node.text:
            case "step" | "sign" | "abs" | "atan2":
                yield _Switch(first)
            case "min" | "max":
                yield _Switch(node.arguments, np.subtract)
            case "tan":
                yield _Switch(first, np.cos)
            case "log":
                yield _Switch(first, np.imag)
            case "sqrt":
                yield _Switch(first, touches=True)
            case "asin" | "acos":
                yield _Switch(first, _less_square, touches=True)


@dataclass(frozen=True, eq=False)
class Jumps:
    """Those of a `formula` without operators, in a run up to the time `end`. `names` are the columns of the table."""

    formula: Formula
    names: tuple[str, ...]
    end: float

    @cached_property
    def _switches(self) -> list[_Switch]:
        """Those that act at one time for the whole grid."""
        every = dict.fromkeys(switch for node in self.formula.tree.walk() for switch in _switches_of(node))
        return [switch for switch in every if {TIME} <= switch.reads <= set(self.names)]

    @property
    def are_possible(self) -> bool:
        return bool(self._switches)

    @cached_property
    def differ_by_point(self) -> bool:
        """Whether some jump comes at another time at each point, as at a moving edge. No step ends on those."""
        jumping = (reads(node) for node in self.formula.tree.walk() if node.kind == "call" and node.text in _JUMPING)
        return any(TIME in names and not names <= set(self.names) for names in jumping)

    @property
    def gap(self) -> float:
        return _GAP * self.end

    @cached_property
    def columns(self) -> list[int]:
        """The parameters that the times depend on."""
        read = set().union(*(switch.reads for switch in self._switches)) - {TIME}
        return [column for column, name in enumerate(self.names) if name in read]

    def _heights(self, switch: _Switch, values: Array, times: Array) -> Array:
        variables = dict(zip(self.names, values.T[:, :, None], strict=True)) | {TIME: times}
        operands = (self.formula.value_of(operand, variables) for operand in switch.operands)
        return np.broadcast_to(switch.height(*operands).real, times.shape)

    def _changes(self, switch: _Switch, values: Array, times: Array) -> Array:
        """Whether the sign changes between neighbouring `times`, which have a row for each row of the `values`."""
        if switch.touches:
            span = _SLOPE_SPAN * self.end
            signed = self._heights(switch, values, times + span) - self._heights(switch, values, times - span)
        else:
            signed = self._heights(switch, values, times)
        return np.diff((signed > 0).astype(np.int8) - (signed < 0)) != 0

    def _times_of(self, switch: _Switch, values: Array, looks: Array) -> tuple[Indices, Array]:
        rows, places = np.nonzero(self._changes(switch, values, np.tile(looks, (len(values), 1))))
        if not len(rows):
            return no_indices(), np.empty(0)
        times = looks[places]
        width = looks[1] - looks[0]
        for _ in range(math.ceil(math.log(4 * width / self.gap, _SECTIONS))):
            width /= _SECTIONS
            changes = self._changes(switch, values[rows], times[:, None] + width * np.arange(_SECTIONS + 1))
            # If round-off hides the change, it is at the end of the last section.
            changes[:, -1] = True
            times = times + width * changes.argmax(axis=1)
        if switch.touches:
            least, beside = self._heights(switch, values[rows], times[:, None] + [0, _SLOPE_SPAN * self.end]).T
            vanishes = np.abs(least) < _VANISHES * np.abs(beside)
            return rows[vanishes], times[vanishes]
        return rows, times

    def in_steps(self, values: Array, start: float, dt: float, steps: int) -> list[tuple[float, int]]:
        """Each jump in those steps or at their ends, in order: its time, and its row of the `values`."""
        looks = np.linspace(start - self.gap, start + steps * dt + self.gap, _LOOKS_A_STEP * steps + 1)
        with np.errstate(all="ignore"):
            by_switch = [self._times_of(switch, values, looks) for switch in self._switches]
        return sorted(pair for rows, times in by_switch for pair in zip(times.tolist(), rows.tolist(), strict=True))
