"""Reads ``model.equation``: finds the fields, and solves each equation for its highest derivative in time."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from sprom_cli.errors import InputError, counted
from sprom_cli.formulas.energy import MAX_NODES, TIME, require_small_and_finite
from sprom_cli.formulas.features import AXES, DERIVATIVES, derivative_names
from sprom_cli.formulas.formula import CONSTANTS, FUNCTIONS, MAX_LENGTH, NON_LOCAL, Formula, Node, names_in_order, reads
from sprom_cli.formulas.non_local import require_valid_operators, wave_number_names
from sprom_cli.formulas.trees import MINUS_ONE, Factors, call, is_sum, multiplied_out, product_of, rewritten, sum_of
from sprom_cli.space.grid import Setting

LAPLACE = "laplace"
_SUBSCRIPTED = re.compile(r"(.+)_([xyzt]+)")
_HIGHEST_ORDER = 12
_MOST_SPELLED_OUT = MAX_LENGTH
"""No formula that may be typed has more terms and operations."""


def sides_of(equation: str) -> list[str]:
    if len(sides := re.split("==?", equation)) != 2:
        raise InputError("an equation needs one '=', as in u_t = -u*u_x. Give several equations as a list.")
    return sides


def possible_fields(names: Iterable[str]) -> set[str]:
    """Those `names` that may be a field or its derivative, unless the parameter table has them."""
    found = filter(None, map(_SUBSCRIPTED.fullmatch, names))
    return {name for match in found for name in (match[0], match[1])}


def fields_among(names: Iterable[str]) -> set[str]:
    """The fields that these `names` of an equation make, by being their derivatives in time."""
    return {match[1] for match in map(_SUBSCRIPTED.fullmatch, names) if match and set(match[2]) == {TIME}}


def velocity_of(field: str) -> str:
    return f"{field}_t"


def _require_evolution_in_time(names: Collection[str], dimensions: int) -> None:
    """Tells the user what to rename if the equation evolves in z, as those of fibres and beams do."""
    derivatives = [match for match in map(_SUBSCRIPTED.fullmatch, names) if match]
    subscripts = {match[2] for match in derivatives}
    fields = fields_among(names)
    has_time = bool(fields)
    first_in_z = [match for match in derivatives if match[2] == "z" and (match[1] in fields or not fields)]
    if not first_in_z or "zz" in subscripts or (has_time and dimensions == len(AXES)):
        return
    name, field = first_in_z[0][0], first_in_z[0][1]
    remedy = f"Rename z to t in every formula, so that {name} becomes {field}_t, and give the distance as time.end."
    if has_time:
        axis = next((axis for axis in AXES if axis not in "".join(subscripts)), AXES[-1])
        remedy += (
            f" The present t is then an axis of the grid: rename it to {axis}, so that {field}_tt becomes "
            f"{field}_{2 * axis}."
        )
    if TIME in subscripts:
        remedy += f" If it does evolve in t, and z is a place, only rename z to {axis}."
    raise InputError(
        f"{name} suggests that the equation evolves in z, but the variable of evolution must be t. {remedy}"
    )


def _require_unit_apart(names: Collection[str], known: Collection[str]) -> None:
    """A paper's ``iu_t`` would make a field named iu."""
    stems = {name.rpartition("_")[0] or name for name in names}
    fields = fields_among(names)
    for field in sorted(fields):
        if field[0] in "iI" and field[1:] in stems - fields - {*known, *AXES, TIME, *CONSTANTS}:
            raise InputError(
                f"{field}_t makes {field} a field. For the imaginary unit times {field[1:]}_t, write I*{field[1:]}_t."
            )


@dataclass(frozen=True)
class Vocabulary:
    """The names in a system of equations. `orders` gives each field's order in time, and `known` are all others."""

    dimensions: int
    known: Collection[str]
    orders: Mapping[str, int]

    @classmethod
    def of(cls, sides: Iterable[str], dimensions: int, known: Collection[str]) -> "Vocabulary":
        orders: dict[str, int] = {}
        names = [name for side in sides for name in names_in_order(side) if name not in known]
        _require_evolution_in_time(names, dimensions)
        _require_unit_apart(names, known)
        for name in names:
            if (match := _SUBSCRIPTED.fullmatch(name)) and set(match[2]) == {TIME}:
                if match[1] in (*known, *AXES, TIME, *CONSTANTS):
                    raise InputError(
                        f"{name} makes {match[1]} a field, but that name is taken: by a parameter, a column of "
                        "sampling.file, data, a coordinate or a constant. Rename one of the two."
                    )
                if len(match[2]) > 2:
                    raise InputError(
                        f"{name} is above the second order in time. Give {match[1]}_tt a field of its own."
                    )
                orders[match[1]] = max(orders.get(match[1], 0), len(match[2]))
        return cls(dimensions, known, orders)

    @property
    def variables(self) -> list[str]:
        """What a state consists of: each field, and the velocity of one of second order."""
        return [name for field, order in self.orders.items() for name in (field, velocity_of(field))[:order]]

    @property
    def highest(self) -> dict[str, str]:
        """The field that each highest derivative in time belongs to."""
        return {f"{field}_{TIME * order}": field for field, order in self.orders.items()}

    def _subscripts(self, name: str) -> tuple[str, str] | None:
        """The field and the subscripts, if `name` is a derivative of a field."""
        match = _SUBSCRIPTED.fullmatch(name)
        return (match[1], match[2]) if match and name not in self.known and match[1] in self.orders else None

    def _spelled_out(self, node: Node) -> Node:
        if node.kind == "call" and node.text == LAPLACE and len(node.arguments) == 1:
            return sum_of(call(f"d{axis}", call(f"d{axis}", *node.arguments)) for axis in AXES[: self.dimensions])
        if node.kind != "name" or not (found := self._subscripts(node.text)):
            return node
        field, subscripts = found
        if len(subscripts) > _HIGHEST_ORDER:
            raise InputError(f"{node.text} has more than {_HIGHEST_ORDER} derivatives. Use fourier for it.")
        if beyond := set(subscripts) - {TIME, *AXES[: self.dimensions]}:
            raise InputError(
                f"{node.text} is a derivative by {min(beyond)}, but the grid has no such axis. Its axes are "
                f"{', '.join(AXES[: self.dimensions])}: rename {min(beyond)} to one of those, or add it to grid.points."
            )
        spelled = Node("name", f"{field}_{TIME * subscripts.count(TIME)}".removesuffix("_"), node.position)
        for axis in sorted(subscripts.replace(TIME, "")):
            spelled = call(f"d{axis}", spelled)
        return spelled

    def _count_spelled_out(self, node: Node) -> int:
        """Each ``laplace`` repeats its argument for every axis."""
        below = sum(map(self._count_spelled_out, node.arguments))
        return 1 + (self.dimensions * (below + 2) if node.kind == "call" and node.text == LAPLACE else below)

    def spelled_out(self, tree: Node) -> Node:
        """With calls of dx, dy and dz in place of subscripts and of ``laplace``."""
        if (count := self._count_spelled_out(tree)) > _MOST_SPELLED_OUT:
            raise InputError(
                f"with laplace written out, the formula has {count:,} terms and operations; the limit is "
                f"{_MOST_SPELLED_OUT:,}, and {MAX_NODES} with a field in them. For a high power, use fourier."
            )
        return rewritten(tree, self._spelled_out)

    def formula(self, text: str, more: Collection[str] = ()) -> Formula:
        """Parses one side of an equation, or a part of one."""
        wave_numbers = wave_number_names(self.dimensions, [*self.known, *self.orders])
        derivatives = filter(self._subscripts, names_in_order(text))
        names = [*self.orders, *derivatives, *AXES[: self.dimensions], *self.known, *wave_numbers, *more]
        return Formula(text, names, [*FUNCTIONS, *derivative_names(self.dimensions), LAPLACE, *NON_LOCAL])


def _tidied(factors: Factors) -> Node:
    """The product, with all its imaginary units joined."""
    quarters = sum(1 if operator == "*" else -1 for operator, factor in factors if factor.text == "I") % 4
    units = [("*", MINUS_ONE)] * (quarters // 2) + [("*", Node("name", "I", 0))] * (quarters % 2)
    return product_of([*units, *(pair for pair in factors if pair[1].text != "I")])


def _derivatives_and_argument(node: Node) -> tuple[list[str], Node]:
    """The derivatives that `node` begins with, and what they act on."""
    names = []
    while node.kind == "call" and node.text in DERIVATIVES:
        names.append(node.text)
        node = node.arguments[0]
    return names, node


def _terms_of(node: Node, variables: Collection[str], on_lattice: bool) -> list[Factors]:
    """Multiplies out the sums that hold the state or the imaginary unit, and takes derivatives term by term."""

    def opens(part: Node) -> bool:
        return any(inner.kind == "name" and inner.text in (*variables, "I") for inner in part.walk())

    def odd_ones(names: list[str]) -> set[str]:
        return {name for name in names if names.count(name) % 2}

    def by_term(part: Node) -> Node:
        derivatives, argument = _derivatives_and_argument(part)
        if not derivatives:
            return replace(part, arguments=tuple(map(by_term, part.arguments)))
        argument = by_term(argument)
        terms = [product_of(term) for term in multiplied_out(argument, opens)]
        # A force that is differentiated by itself is differentiated exactly.
        has_force = len(terms) > 1 and any(
            reads(term) & set(AXES) and not reads(term) & set(variables) for term in terms
        )
        # In dx(q_x + f), two centred differences would become one second difference.
        would_join = any(odd_ones(derivatives) & odd_ones(_derivatives_and_argument(term)[0]) for term in terms)
        if not (is_sum(argument) or has_force) or (on_lattice and would_join):
            terms = [argument]
        for name in reversed(derivatives):
            terms = [call(name, term) for term in terms]
        return sum_of(terms)

    return multiplied_out(by_term(node), opens)


def _solved(left: Node, right: Node, vocabulary: Vocabulary, on_lattice: bool) -> tuple[str, list[Node]]:
    """The field whose highest derivative in time the equation gives, and the terms that this equals."""
    highest = vocabulary.highest
    changing = [*vocabulary.variables, *highest]
    terms = _terms_of(Node("chain", "-", 0, (left, right)), changing, on_lattice)
    if len(present := sorted((reads(left) | reads(right)) & set(highest))) != 1:
        has = " and ".join(present) or "none"
        raise InputError(f"each equation must give one of {', '.join(highest)}, but one has {has}. Solve it for one.")
    (name,), coefficients, others = present, [], []
    for term in terms:
        holding = [pair for pair in term if reads(pair[1]) & set(changing)]
        if not any(name in reads(factor) for _, factor in holding):
            others.append(term)
        elif [(operator, factor.text) for operator, factor in holding] == [("*", name)]:
            coefficients.append(product_of(pair for pair in term if pair not in holding))
        else:
            raise InputError(
                f"{name} may only have a factor that is free of the fields. Solve the equation for it. For a mixed "
                f"derivative, as in {name} - dx(dx({name})) = f, write {name} = fourier(1/(1 + kx^2), f)."
            )
    (factors,) = multiplied_out(sum_of(coefficients), lambda _: False)
    inverse = tuple(("/" if operator == "*" else "*", factor) for operator, factor in factors)
    terms = [
        term for term in others if not any(factor.kind == "number" and not float(factor.text) for _, factor in term)
    ]
    return highest[name], [_tidied((("*", MINUS_ONE), *term, *inverse)) for term in terms]


@dataclass(frozen=True)
class System:
    """Equations of first order in time. `rates` has the terms of each variable's rate of change."""

    vocabulary: Vocabulary
    rates: dict[str, list[Node]]

    @classmethod
    def read(cls, equations: Sequence[Sequence[str]], setting: Setting, known: Collection[str]) -> "System":
        """Each of the `equations` is a pair of sides. The fields come in the order of their equations."""
        dimensions = setting.dimensions
        vocabulary = Vocabulary.of((side for sides in equations for side in sides), dimensions, known)
        if not vocabulary.orders:
            for side in (side for sides in equations for side in sides):
                vocabulary.formula(side, names_in_order(side))  # a syntax error would have hidden the fields
            raise InputError(
                "it has no derivative in time, such as u_t or q_tt, so there is no field. Write du/dt as u_t. The "
                "variable of evolution must be t: if yours is z, tau or T, rename it, and the others to x, y and z."
            )
        solved: dict[str, list[Node]] = {}
        for sides in equations:
            trees = []
            for formula in map(vocabulary.formula, sides):
                formula = formula.with_tree(vocabulary.spelled_out(formula.tree))
                wave_numbers = wave_number_names(dimensions, [*known, *vocabulary.orders])
                require_valid_operators(formula, wave_numbers, [*vocabulary.variables, *vocabulary.highest])
                require_small_and_finite(formula, "equation", [*vocabulary.variables, *vocabulary.highest])
                trees.append(formula.tree)
            field, terms = _solved(trees[0], trees[1], vocabulary, setting.lattice)
            if solved.setdefault(field, terms) is not terms:
                raise InputError(f"two equations give the change of {field}. Keep one.")
        if len(solved) < len(vocabulary.orders):
            fields = f"{counted(len(vocabulary.orders), 'field')} ({', '.join(vocabulary.orders)})"
            raise InputError(f"there are {fields}, but only {counted(len(solved), 'equation')}. Give one for each.")
        name, rates = partial(Node, "name", position=0), dict[str, list[Node]]()
        for field, terms in solved.items():
            is_wave = vocabulary.orders[field] == 2
            rates |= {field: [name(velocity_of(field))], velocity_of(field): terms} if is_wave else {field: terms}
        return cls(Vocabulary(dimensions, known, {field: vocabulary.orders[field] for field in solved}), rates)
