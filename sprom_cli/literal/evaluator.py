"""The rates of change that typed equations give, operator by operator and with no algebra."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.formulas.energy import SAMPLE, States
from sprom_cli.formulas.features import AXES
from sprom_cli.formulas.formula import CONSTANTS, FOURIER, FUNCTIONS, GRID_DELTA, INTEGRAL, Formula, Node, reads
from sprom_cli.formulas.limits import with_limits
from sprom_cli.literal.operators import Operator, Operators
from sprom_cli.space.grid import Grid

Known = Mapping[str, Array]
_ARITHMETIC = Formula("0")
_DERIVATIVES = {f"d{axis}": axis for axis in AXES}
_REAL_ARGUMENTS = {"min", "max", "atan2", "step", GRID_DELTA}
_ROUGH = {"abs", "sign", "step", "min", "max", GRID_DELTA}
_HUGE = 2.0**300
"""An equation is linear in its highest derivative. Beside this value of that, all its other terms are round-off."""
_TINY = 1e-150
"""It stands for a field that is zero, where a formula such as ``u*log(abs(u)^2)`` has only a limit."""
_NEIGHBOURS = np.arange(-4, 5)
"""A smooth coefficient is differentiated from its values at so many places within a cell."""
_IMAGINARY = 1e-9
"""In the rate of a real field, an imaginary part below this share is round-off."""


@dataclass
class _Pointwise:
    """A formula of one point. Some of its names stand for the results of `operators`."""

    formula: Formula
    operators: dict[str, Node]


@dataclass
class LiteralEquations:
    """Each of the `equations` is the tree of its left side less its right side.

    `states` says where a state holds each field and velocity, and `columns` names those of the table. The `tables` are
    the `data` that are functions of the wave numbers. Some variables also decay at the rate of their `losses`.
    """

    equations: Sequence[Node]
    grid: Grid
    states: States
    columns: Sequence[str]
    data: Known = field(default_factory=dict)
    tables: Collection[str] = ()
    losses: Mapping[str, Node] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._operators = Operators(self.grid)
        self._given = {*self.columns, *self.data, *self._operators.coordinates, *CONSTANTS}
        self._pointwise: dict[int, _Pointwise] = {}
        self._non_local: dict[int, tuple[bytes, Operator]] = {}

    def _subscripts(self, node: Node) -> tuple[str, str]:
        """``q_xxt`` is the variable ``q_t`` and the axes ``xx``."""
        match = re.fullmatch(r"(.+)_([xyzt]+)", node.text)
        if node.kind != "name" or not match or node.text in self._given or match[1] not in self.states:
            return node.text, ""
        variable = f"{match[1]}_{'t' * match[2].count('t')}".removesuffix("_")
        return variable, match[2].replace("t", "")

    def _split(self, tree: Node) -> _Pointwise:
        operators: dict[str, Node] = {}

        def lifted(node: Node) -> Node:
            if (node.kind == "call" and node.text not in FUNCTIONS) or self._subscripts(node)[1]:
                operators[name := f"operator {len(operators)}"] = node
                return Node("name", name, 0)
            arguments = tuple(map(lifted, node.arguments))
            if node.kind == "call" and node.text in _REAL_ARGUMENTS:
                arguments = tuple(Node("call", "re", 0, (argument,)) for argument in arguments)
            return replace(node, arguments=arguments)

        if id(tree) not in self._pointwise:
            self._pointwise[id(tree)] = _Pointwise(_ARITHMETIC.with_tree(lifted(tree)), operators)
        return self._pointwise[id(tree)]

    def _value(self, tree: Node, known: Known, solved_for: str = "") -> Array:
        """The value of `tree`; or the value of the name `solved_for` at which it vanishes."""
        pointwise, coordinates = self._split(tree), list(self._operators.coordinates)
        results = {name: self._applied(node, known) for name, node in pointwise.operators.items()}
        others = sorted(pointwise.formula.names & set(known) - set(coordinates))
        operands = {name: known[name] for name in (*coordinates, *others)} | results

        def at_points(*values: Array) -> Array:
            evaluated = partial(pointwise.formula.of, [*operands, solved_for], *values)
            without = evaluated(np.zeros(()))
            return -without / ((evaluated(np.array(_HUGE)) - without) / _HUGE) if solved_for else without

        if np.isfinite((value := at_points(*operands.values())).sum()):
            return value
        for name in set(operands) - self._given:
            operands[name] = np.where(np.abs(operands[name]) < _TINY, _TINY, operands[name])
        return with_limits(at_points, list(operands.values()), self.grid.spacings)

    def _is_smooth_coefficient(self, node: Node) -> bool:
        def is_smooth(part: Node) -> bool:
            if part.kind == "call" and part.text in _ROUGH:
                return not reads(part) & set(AXES)
            return part.kind != "call" or part.text in (*FUNCTIONS, *_DERIVATIVES, "laplace")

        return reads(node) <= self._given - set(self.data) and all(map(is_smooth, node.walk()))

    def _of_coefficient(self, node: Node, axes: str, known: Known) -> Array:
        """Its true derivative, which sees neither a wall nor a periodic edge."""
        if not axes:
            return self._value(node, known)
        axis, order = axes[0], axes.count(axes[0])
        step = self.grid.spacings[AXES.index(axis)] / 2 ** max(6 - order, 1)
        neighbours = _NEIGHBOURS if order < len(_NEIGHBOURS) - 2 else np.arange(-order, order + 1)
        moments = np.eye(len(neighbours))[order] * math.factorial(order)
        weights = np.linalg.solve(np.vander(neighbours.astype(float), increasing=True).T, moments)
        values = [
            self._of_coefficient(node, axes.replace(axis, ""), {**known, axis: known[axis] + offset * step})
            for offset in neighbours
        ]
        return np.asarray(sum(w * (value - values[0]) for w, value in zip(weights, values, strict=True)) / step**order)

    def _derivative(self, node: Node, axes: str, known: Known) -> Array:
        """Derivatives that follow each other directly are one, so ``dx(dx(u))`` and ``dx(u_x)`` are ``u_xx``."""
        derivatives = _DERIVATIVES | ({"laplace": "xx"} if len(self.grid.shape) == 1 else {})
        while node.kind == "call" and node.text in derivatives:
            axes, node = axes + derivatives[node.text], node.arguments[0]
        if self._is_smooth_coefficient(node) and not self.grid.lattice:
            return self._of_coefficient(node, axes, known)
        variable, subscripts = self._subscripts(node)
        values = known[variable] if subscripts else self._value(node, known)
        orders = [(axes + subscripts).count(axis) for axis in self._operators.coordinates]
        return self._operators.derivative(orders, values)

    def _applied(self, node: Node, known: Known) -> Array:
        if node.kind == "name" or node.text in _DERIVATIVES:
            return self._derivative(node, "", known)
        if node.text == "laplace":
            axes = self._operators.coordinates
            return np.asarray(sum(self._derivative(node.arguments[0], 2 * axis, known) for axis in axes))
        argument = self._value(node.arguments[-1], known)
        if node.text == INTEGRAL:
            return self._operators.integral(argument)
        shaping = {name: known[name] for name in sorted(reads(node.arguments[0]) & set(known) - set(AXES))}
        key = b"".join(values.tobytes() for values in shaping.values())
        kept_for, operator = self._non_local.get(id(node), (b"", None))
        if operator is None or kept_for != key:
            if node.text == FOURIER:
                operator = self._operators.fourier(_ARITHMETIC.with_tree(node.arguments[0]), shaping)
            else:
                operator = self._operators.convolve(node, shaping)
            self._non_local[id(node)] = key, operator
        return operator(argument)

    @cached_property
    def _unknowns(self) -> dict[str, tuple[str, Node]]:
        """For each variable whose rate an equation gives: the name of that rate, and the equation."""
        rates = {
            name: f"{name}t" if name[:-2] in self.states and name.endswith("_t") else f"{name}_t"
            for name in self.states
        }
        return {
            name: (rate, equation)
            for name, rate in rates.items()
            for equation in self.equations
            if rate not in self.states and rate in reads(equation)
        }

    def _known(self, states: Array, values: Array, shift: float) -> dict[str, Array]:
        operators, shape = self._operators, self.grid.shape
        known = {
            name: column.reshape(-1, *[1] * len(shape)) for name, column in zip(self.columns, values.T, strict=True)
        }
        for (axis, mesh), (left, right) in zip(operators.coordinates.items(), self.grid.domain, strict=True):
            known[axis] = mesh + shift * max(abs(left), abs(right))
        for name, array in self.data.items():
            rows = array[known[SAMPLE].ravel().astype(np.intp)] if array.ndim > len(shape) else array
            known[name] = rows if name in self.tables else operators.as_coefficient(rows)
        fields = states.reshape(len(states), -1, *shape)
        for name, (number, part) in self.states.items():
            known[name] = operators.as_field(FUNCTIONS[part](fields[:, number]) if part else fields[:, number])
        return known

    def rate(self, states: Array, values: Array, shift: float = 0.0) -> Array:
        """Like `Model.rate`. A `shift` moves the points by that share of the largest coordinate."""
        known = self._known(states, values, shift)
        rates = np.zeros_like(states).reshape(len(states), -1, *self.grid.shape)
        with np.errstate(all="ignore"):
            for name, (number, part) in self.states.items():
                if name in self._unknowns:
                    unknown, equation = self._unknowns[name]
                    rate = self._value(equation, known, unknown)
                else:
                    rate = known[f"{name}_t"]
                if name in self.losses:
                    rate = rate - self._value(self.losses[name], known) * known[name]
                rate = self._operators.on_grid(self._operators.as_field(self._operators.on_grid(rate)))
                if part and np.abs(rate.imag).max() <= _IMAGINARY * np.abs(rate.real).max():
                    rate = rate.real
                rates[:, number] += 1j * rate if part == "im" else rate
        return rates.reshape(states.shape)
