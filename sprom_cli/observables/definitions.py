"""The formulas of ``output.observables``, in the order in which they can be evaluated."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.errors import InputError
from sprom_cli.formulas.energy import TIME
from sprom_cli.formulas.features import derivative_names
from sprom_cli.formulas.formula import FUNCTIONS, INTEGRAL, Formula, Node, reads
from sprom_cli.formulas.non_local import wave_number_names
from sprom_cli.formulas.trees import ONE, is_product, is_sum
from sprom_cli.observables.integrands import EXTREMES, ON_GRID, SPECTRUM, Integrand, Space, Variables
from sprom_cli.observables.interpolation import Axis
from sprom_cli.observables.locating import AT, BLOCKS_TOGETHER, LOCATING, Located
from sprom_cli.observables.reading import depends_on_place, integrand_of, require_valid_in_space
from sprom_cli.runtime.threads import BLOCK_ENTRIES, blocks, each_block

_ARITIES = {**dict.fromkeys(EXTREMES, (1, 2)), **dict.fromkeys(LOCATING, (1, 2)), AT: (2, 3, 4)}
_IMAGINARY = 1e-9
"""An imaginary part below this share of the modulus is round-off."""

Reducer = Callable[[int, Variables], Array]
"""Gives the value of the integrand with that number, for each sample."""


def is_over_domain(node: Node) -> bool:
    """With two arguments, max and min compare those."""
    is_unary = node.text in (INTEGRAL, *EXTREMES) and len(node.arguments) == 1
    return node.kind == "call" and (is_unary or node.text in LOCATING)


def _is_complex(column: Array) -> Array:
    return np.ravel(np.abs(column.imag) > _IMAGINARY * np.abs(column))


@dataclass(frozen=True)
class _Step:
    """Gives `name` its value: that of a `node`, or of the integrand with that number."""

    name: str
    formula: Formula
    node: Node | int
    observable: str


class Observables:
    """`columns` are the table's names. If `timed`, t is the time, and else a parameter has that name.

    `size` is that of a state, and `refuse` makes the error for an observable's name and a problem.
    """

    def __init__(
        self,
        names: Sequence[str],
        columns: Sequence[str],
        timed: bool,
        space: Space,
        dimensions: int,
        size: int,
        refuse: Callable[[str, str], InputError],
    ):
        self._size, self._refuse = size, refuse
        self.names, self._columns, self.is_timed = list(names), columns, timed
        on_grid = [*derivative_names(dimensions), *ON_GRID, SPECTRUM] if dimensions else []
        self._functions = [*FUNCTIONS, INTEGRAL, *LOCATING, *on_grid]
        self._wave_numbers = wave_number_names(dimensions, [*space.names, *space.tables, *columns, *names])
        self._space = replace(space, wave_numbers=self._wave_numbers)
        self.integrands: list[Integrand] = []
        self.owners: list[str] = []
        """For each integrand, the name of its observable."""
        self.times_volume: list[str] = []
        """The observables that are integrated though they do not depend on the place."""
        self.periodic: dict[str, Axis] = {}
        """The observables that are positions on a periodic axis."""
        self.laps: dict[str, float] = {}
        """By how much each observable, or part of one, jumps when a position that it reads crosses a periodic edge.

        It is NaN if that is not one fixed amount.
        """
        self._steps: list[_Step] = []

    def _lap_of(self, node: Node) -> float:
        """Its entry in `laps`. It is zero if the node reads no position on a periodic axis."""
        if node.kind == "name":
            return self.laps.get(node.text, 0.0)
        laps = [self._lap_of(argument) for argument in node.arguments]
        if not any(laps):
            return 0.0
        if is_sum(node) and len({*laps} - {0.0}) == 1:
            return next(filter(None, laps))
        if is_product(node):
            factors = list(zip("*" + node.text, node.arguments, strict=True))
            numbers = [(sign, abs(float(factor.text))) for sign, factor in factors if factor.kind == "number"]
            others = [sign for sign, factor in factors if factor.kind != "number"]
            if others == ["*"]:
                return sum(laps) * float(np.prod([np.power(size, -1 if sign == "/" else 1) for sign, size in numbers]))
        return np.nan

    def define(self, name: str, text: str) -> None:
        """Adds an observable. Those that it reads must have been defined before."""
        known = [*self._space.names, *self._columns, TIME, *self.names]
        formula = Formula(text, [*known, *self._wave_numbers, *self._space.tables], self._functions, _ARITIES)

        def reduced(kind: str, *arguments: Node) -> Node:
            number = len(self.integrands)
            self._steps.append(step := _Step(f"over the domain {number}", formula, number, name))
            self.integrands.append(integrand := integrand_of(kind, formula, arguments, self._space))
            if isinstance(integrand, Located) and integrand.periodic_axis:
                self.laps[step.name] = integrand.periodic_axis.length
            self.owners.append(name)
            return Node("name", step.name, arguments[0].position)

        def lifted(node: Node) -> Node:
            if node.kind == "call" and node.text in ON_GRID:  # an integral in a symbol is refused before it is lifted
                require_valid_in_space(formula, replace(node, arguments=(node.arguments[0], ONE)), self._space)
            node = replace(node, arguments=tuple(map(lifted, node.arguments)))
            return reduced(node.text, *node.arguments) if is_over_domain(node) else node

        tree = lifted(formula.tree)
        is_uniform = reads(tree) <= {*self._columns, TIME}
        if is_uniform and tree.text != "1":
            self.times_volume.append(name)
        if is_uniform or depends_on_place(tree, self._space):
            tree = reduced(INTEGRAL, tree)
        require_valid_in_space(formula, tree, self._space)
        self._steps.append(_Step(name, formula, tree, name))
        if lap := self._lap_of(tree):
            self.laps[name] = lap
        last = self.integrands[-1]
        if is_over_domain(formula.tree) and isinstance(last, Located) and last.periodic_axis:
            self.periodic[name] = last.periodic_axis

    def differences(self, found: Array, exact: Array) -> Array:
        """Both end in an axis of the observables. Two positions differ by the shorter way round a periodic axis."""
        differences = found - exact
        for name, axis in self.periodic.items():
            column = self.names.index(name)
            differences[..., column] = axis.image_from(-axis.length / 2, differences[..., column])
        return np.asarray(differences)

    def variables(self, values: Array, time: float, reducer: Reducer) -> dict[str, Array]:
        """All that has one value for each sample, as columns: parameters, the time, integrals and observables."""
        known = dict(zip(self._columns, values.T[:, :, None], strict=True))
        if self.is_timed:
            known[TIME] = np.full((len(values), 1), time)
        with np.errstate(all="ignore"):
            for step in self._steps:
                try:
                    if isinstance(step.node, int):
                        known[step.name] = reducer(step.node, known)[:, None]
                    else:
                        known[step.name] = step.formula.value_of(step.node, known)
                except InputError as error:
                    raise self._refuse(step.observable, str(error)) from None
        return known

    def require_real(self, names: Sequence[str], values: Array, time: float) -> None:
        """Refuses any of the `names` that is complex, on a state without any symmetry, for some row of `values`."""
        numbers = np.arange(self._size)
        state = (2 + np.cos(numbers**2)) * np.exp(1j * numbers**3) / 2
        for rows in blocks(len(values), BLOCK_ENTRIES // self._size):
            own = values[rows]
            known = self.variables(own, time, self.on(np.tile(state, (len(own), 1))))
            for name in names:
                if _is_complex(known[name]).any():
                    raise self._refuse(name, "is complex. Take re(), im() or abs() of it, or of its integrand")

    def evaluate(self, values: Array, time: float, reducer: Reducer) -> Array:
        """The observables, ``(samples, observables)``."""
        known = self.variables(values, time, reducer)
        for name in self.names:
            # Where an observable is near zero, round-off alone may give it an imaginary part.
            if np.iscomplexobj(known[name]) and (doubtful := _is_complex(known[name])).any():
                self.require_real([name], values[doubtful], time)
        return np.hstack([known[name].real for name in self.names])

    def on(self, states: Array) -> Reducer:
        return lambda number, variables: self.integrands[number].of_states(states, variables)

    def of_states(self, states: Array, values: Array, time: float) -> Array:
        def of_rows(rows: slice) -> Array:
            return self.evaluate(values[rows], time, self.on(states[rows]))

        entries = BLOCK_ENTRIES * (BLOCKS_TOGETHER if any(isinstance(own, Located) for own in self.integrands) else 1)
        return np.vstack(each_block(of_rows, len(states), max(1, entries // states.shape[1])))

    def cell_errors(self, states: Array, values: Array, time: float) -> Array:
        """``(samples, observables)``: how much each may be off because a threshold can only fall on a grid point."""

        def shifted(number: int) -> Array:
            def reducer(own: int, variables: Variables) -> Array:
                found = self.integrands[own].of_states(states, variables)
                return found + self.integrands[own].cell_error(states, variables) if own == number else found

            return self.evaluate(values, time, reducer)

        exact, errors = self.of_states(states, values, time), np.zeros((len(states), len(self.names)))
        for number in np.flatnonzero([integrand.jumps for integrand in self.integrands]).tolist():
            errors += np.abs(shifted(number) - exact)
        return errors


def rows_of(variables: Variables, rows: Array | slice) -> Mapping[str, Array]:
    return {name: column[rows] for name, column in variables.items()}
