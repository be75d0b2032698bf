"""The formulas of ``output.outcomes``, each of which gives one number for a sample from its observables."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.errors import InputError
from sprom_cli.formulas.energy import TIME
from sprom_cli.formulas.formula import FUNCTIONS, MAX_LENGTH, Formula, Node, plain_text, reads, tree_of
from sprom_cli.observables.definitions import Observables
from sprom_cli.observables.interpolation import Axis
from sprom_cli.observables.locating import AT
from sprom_cli.observables.over_time import OVER_TIME, value_at
from sprom_cli.runtime.threads import BLOCK_ENTRIES, each_block

_ARITIES = {"max": (1, 2), "min": (1, 2), AT: (2,)}
_ACROSS_THE_EDGE = 0.75
"""A position that changes by this share of the domain has crossed its edge. By less, it has hopped to another peak."""


def _is_over_time(node: Node) -> bool:
    """With two arguments, max and min compare those."""
    return node.kind == "call" and (node.text == AT or (node.text in OVER_TIME and len(node.arguments) == 1))


def is_outcome(text: str, observables: Collection[str], outcomes: Collection[str], others: Collection[str]) -> bool:
    """Whether a formula reads an outcome, or takes `observables` over time. The `others` have no place or time."""
    try:
        tree = tree_of(plain_text(text[:MAX_LENGTH]))
    except InputError:  # which is for the observables to report
        return False
    calls = (reads(node.arguments[0]) for node in tree.walk() if _is_over_time(node))
    known = {*observables, *outcomes, *others, TIME}
    return bool(reads(tree) & set(outcomes)) or any(own & set(observables) and own <= known for own in calls)


@dataclass(frozen=True)
class _Step:
    """Gives `name` the value of the `node`, which may be one call over time."""

    name: str
    formula: Formula
    node: Node
    outcome: str


class Outcomes:
    """`columns` are the table's names, and `refuse` makes the error for an outcome's name and a problem."""

    def __init__(
        self,
        names: Sequence[str],
        observables: Observables,
        columns: Sequence[str],
        refuse: Callable[[str, str], InputError],
    ):
        self.names, self._observables, self._columns, self._refuse = list(names), observables, columns, refuse
        self._changing = {*observables.names, *[TIME] * observables.is_timed}
        self._steps: list[_Step] = []
        self._places: dict[str, Axis] = {}
        """The outcomes that are just a position on a periodic axis, at some time."""

    def _require_one_number(self, formula: Formula, tree: Node) -> None:
        for node in tree.walk():
            if node.kind == "name" and node.text in self._changing:
                remedy = f"Write at({node.text}, TIME), or take its max, min or mean."
                formula.refuse(node, f"{node.text} changes in time, and here one number is needed. {remedy}")

    def define(self, name: str, text: str, in_space: Collection[str]) -> None:
        """Adds an outcome, after those that it reads. The names `in_space` are those that only observables may read."""
        known = [*self._columns, *self._changing, *self.names]
        for own in sorted(set(in_space) - set(known)) if len(text) <= MAX_LENGTH else ():
            if own in reads(tree_of(plain_text(text))):
                raise InputError(
                    f"{own} depends on the place, and an outcome reads observables alone. Give that part a name in "
                    "output.observables."
                )
        formula = Formula(text, known, [*FUNCTIONS, *OVER_TIME, AT], _ARITIES)

        def lifted(node: Node) -> Node:
            node = replace(node, arguments=tuple(map(lifted, node.arguments)))
            if not _is_over_time(node):
                return node
            for moment in node.arguments[1:]:
                self._require_one_number(formula, moment)
            self._steps.append(step := _Step(f"over time {len(self._steps)}", formula, node, name))
            return Node("name", step.name, node.position)

        self._require_one_number(formula, tree := lifted(formula.tree))
        self._steps.append(_Step(name, formula, tree, name))
        is_at = formula.tree.kind == "call" and formula.tree.text == AT
        if is_at and (axis := self._observables.periodic.get(formula.tree.arguments[0].text)):
            self._places[name] = axis

    def _real(self, step: _Step, node: Node, known: Mapping[str, Array], shape: tuple[int, int]) -> Array:
        try:
            found = step.formula.value_of(node, known)
        except InputError as error:
            raise self._refuse(step.outcome, str(error)) from None
        if np.iscomplexobj(found):
            raise self._refuse(step.outcome, "is complex. Take re(), im() or abs() of it")
        return np.broadcast_to(np.where(np.isfinite(found), found, np.nan), shape)

    def _value(self, step: _Step, times: Array, known: Mapping[str, Array], count: int) -> Array:
        if not _is_over_time(node := step.node):
            return self._real(step, node, known, (count, 1))[:, 0]
        histories = self._real(step, node.arguments[0], known, (count, len(times)))
        if node.text != AT:
            return OVER_TIME[node.text](times, histories)
        return value_at(times, histories, self._real(step, node.arguments[1], known, (count, 1))[:, 0])

    def followed(self, observed: Array) -> Array:
        """The `observed` ``(samples, records, observables)``, with each position followed across periodic edges."""
        observed = observed.copy() if self._observables.laps else observed
        for column, name in enumerate(self._observables.names):
            if not (lap := self._observables.laps.get(name, 0.0)) > 0:
                continue
            path = observed[:, :, column]
            if axis := self._observables.periodic.get(name):
                path[:] = axis.image_from(axis.ends[0], path)
            moves = np.diff(path) / lap
            crossed = np.where(np.abs(moves - np.round(moves)) < 1 - _ACROSS_THE_EDGE, np.round(moves), 0)
            path[:, 1:] -= lap * np.cumsum(crossed, axis=1)
        return observed

    def evaluate(self, times: Array, observed: Array, values: Array) -> Array:
        """``(samples, outcomes)``, from the `observed` ``(samples, records, observables)`` and the table's `values`."""

        def of_rows(rows: slice) -> Array:
            known = dict(zip(self._columns, values[rows].T[:, :, None], strict=True))
            known |= zip(self._observables.names, np.moveaxis(self.followed(observed[rows]), 2, 0), strict=True)
            known |= {TIME: times[None]} if self._observables.is_timed else {}
            with np.errstate(all="ignore"):
                for step in self._steps:
                    known[step.name] = self._value(step, times, known, rows.stop - rows.start)[:, None]
            # Only now, so that a difference of two places is the way that was travelled.
            known |= {name: axis.image_from(axis.ends[0], known[name]) for name, axis in self._places.items()}
            return np.hstack([known[name] for name in self.names])

        return np.vstack(each_block(of_rows, len(values), max(1, 4 * BLOCK_ENTRIES // len(times))))

    def with_changes(self, times: Array, observed: Array, values: Array) -> Array:
        """``(2, samples, outcomes)``: the outcomes, and the most that each changes if every other record is dropped."""
        found = self.evaluate(times, observed, values)
        changes = np.full(found.shape, np.inf if len(times) < 3 else 0.0)
        for first in (0, 1):
            kept = np.union1d(np.arange(first, len(times), 2), [0, len(times) - 1])
            # Beside a gap in a history, fewer records may give no value, which tells nothing.
            changes = np.fmax(changes, np.abs(self.evaluate(times[kept], observed[:, kept], values) - found))
        return np.array([found, changes])
