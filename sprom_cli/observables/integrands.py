"""A formula that is integrated over the domain, or whose extreme there is sought."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.formulas.energy import SAMPLE
from sprom_cli.formulas.features import DERIVATIVES, Feature
from sprom_cli.formulas.formula import CONVOLVE, FOURIER, INTEGRAL, Formula, Node, reads, tree_of
from sprom_cli.formulas.limits import with_limits
from sprom_cli.formulas.non_local import has_non_local, lifted_operators
from sprom_cli.formulas.trees import call, with_names_replaced
from sprom_cli.observables.domain import Domain
from sprom_cli.space.grid import Grid
from sprom_cli.space.multipliers import operator_of

ON_GRID = (FOURIER, CONVOLVE)
SPECTRUM, MIRRORED = "spectrum", " at the opposite wave number"
EXTREMES: dict[str, Callable[..., Array]] = {"max": np.max, "min": np.min}
_PLAIN = Feature()
_GENERIC = 0.7312
"""It stands for the state and the parameters, where only the dependence on the place matters."""
_NUDGE, _VANISHES = 1e-150, 1e-100
"""A formula that is below 1e-100 this near a zero of the state has the limit zero there, as ``rho log(rho)`` has."""

Variables = Mapping[str, Array]
"""Columns with one value for each sample: parameters, the time, and observables."""


@dataclass(frozen=True)
class Space:
    """What an integrand may read at a point. `states` gives each name's field, and the part of it that is meant."""

    states: Mapping[str, tuple[int, str]]
    axes: Collection[str]
    shared: Mapping[str, Array]
    own: Mapping[str, Array]
    domain: Callable[[Collection[Feature] | None], Domain]
    """For an integrand with those features; or for None, the grid's own points."""
    tables: Mapping[str, Array] = field(default_factory=dict)
    """The data that symbols may read."""
    wave_numbers: Collection[str] = ()
    grid: Grid | None = None

    @property
    def names(self) -> set[str]:
        return {*self.states, *self.axes, *self.shared, *self.own}

    @property
    def of_spectrum(self) -> "Space":
        """The same for an integrand with a ``spectrum``, whose coordinates are the wave numbers."""
        assert self.grid is not None
        domain = Domain.of_spectrum(self.grid)
        return Space(self.states, self.wave_numbers, {}, {}, lambda _: domain)


def product(factors: list[tuple[str, Node]]) -> Node:
    """The node of a product, from pairs of an operator and a factor."""
    operators, operands = zip(*factors, strict=True)
    return Node("chain", "".join(operators), operands[0].position, (Node("number", "1", 0), *operands))


class Integrand:
    """In `tree`, names stand for the `features`, and for `tables` of whatever depends on the place alone.

    Other names stand for the `calls` of non-local operators that need the integrand at every point.
    """

    def __init__(self, kind: str, formula: Formula, node: Node, space: Space):
        self.kind, self.formula, self._space = kind, formula, space
        self.typed = node
        self.features: dict[str, Feature] = {}
        self._places: dict[str, Node] = {}
        self._filters: dict[str, Node] = {}
        self._is_non_local = has_non_local(node)
        self.tree, self.calls = lifted_operators(self._rewritten(node))
        self.own_data = {name: space.own[name] for name in reads(node) & set(space.own)}

    def _feature(self, node: Node, taken: Feature = _PLAIN) -> Node:
        """Derivatives commute with re, im and conj, so they are taken of the complex field."""
        if node.kind == "call":
            if node.text in DERIVATIVES:
                return self._feature(node.arguments[0], taken.differentiated(DERIVATIVES[node.text]))
            return call(node.text, self._feature(node.arguments[0], taken))
        field, part = self._space.states[node.text]
        feature = taken._replace(field=field)
        self.features[name := f"field {feature.name}"] = feature
        return call(part, replace(node, text=name)) if part else replace(node, text=name)

    def _transformed(self, node: Node, mirrored: bool = False) -> Node:
        """The transform of a field, or of its re, im or conj, from that of the complex field at k and at -k."""
        if node.kind == "name":
            field, part = self._space.states[node.text]
            self.features[name := f"field {field}" + MIRRORED * mirrored] = Feature(field)
            if not part:
                return replace(node, text=name)
            self.features[other := f"field {field}" + MIRRORED * (not mirrored)] = Feature(field)
            own, opposite = replace(node, text=name), replace(node, text=other)
        else:
            part, own, opposite = node.text, *(self._transformed(node.arguments[0], mirrored != own) for own in (0, 1))
        parts = {"re": "(own + conj(opposite))/2", "im": "(own - conj(opposite))/2/I", "conj": "conj(opposite)"}
        return with_names_replaced(tree_of(parts[part]), {"own": own, "opposite": opposite})

    def _is_of_place(self, node: Node) -> bool:
        return set() < reads(node) <= {*self._space.axes, *self._space.shared} and not has_non_local(node)

    def _operator(self, node: Node) -> Node:
        """One that is the same for all samples, and acts on a complex field, is a feature, as a derivative is."""
        first, argument = node.arguments[0], self._rewritten(node.arguments[1])
        if argument.text not in self.features or argument.text in self._filters or reads(first) - self._fixed_names:
            return replace(node, arguments=(first, argument))
        self.features[name := f"field filtered {len(self._filters)}"], self._filters[name] = (
            self.features[argument.text],
            node,
        )
        return replace(argument, text=name)

    @property
    def _fixed_names(self) -> set[str]:
        return {*self._space.axes, *self._space.tables, *self._space.wave_numbers}

    def _rewritten(self, node: Node) -> Node:
        if self._is_of_place(node):
            self._places[name := f"table {len(self._places)}"] = node
            return Node("name", name, node.position)
        if node.kind == "call" and node.text == SPECTRUM:
            return with_names_replaced(tree_of("abs(own)^2"), {"own": self._transformed(node.arguments[0])})
        if node.kind == "call" and node.text in ON_GRID:
            return self._operator(node)
        if node.text in (DERIVATIVES if node.kind == "call" else self._space.states):
            return self._feature(node)
        if node.kind == "chain" and node.text[0] in "*/":  # together, so that sin(x)/x has its limit
            factors = list(zip("*" + node.text, node.arguments, strict=True))
            if len(places := [factor for factor in factors if self._is_of_place(factor[1])]) > 1:
                node = product([("*", product(places)), *(factor for factor in factors if factor not in places)])
        return replace(node, arguments=tuple(map(self._rewritten, node.arguments)))

    @cached_property
    def domain(self) -> Domain:
        domain = self._space.domain(None if self._is_non_local else self.features.values())
        is_sum = self.kind in (INTEGRAL, *EXTREMES) and not self._is_non_local
        return domain.without_walls() if is_sum and self._is_singular_on_a_wall(domain) else domain

    def _is_singular_on_a_wall(self, domain: Domain) -> bool:
        """Whether it is like ``abs(u)^2/x^2``, which is 0/0 on a Dirichlet wall."""
        if not self._places or not domain.is_on_wall.any():
            return False
        known = dict.fromkeys(reads(self.tree), np.array(_GENERIC)) | self._tables_on(domain, domain.coordinates)
        with np.errstate(all="ignore"):
            lacks_value = ~np.isfinite(self.formula.value_of(self.tree, known))
        return bool((lacks_value & domain.is_on_wall).any())

    @cached_property
    def tables(self) -> dict[str, Array]:
        return self._tables_at(self.domain.coordinates)

    def _tables_at(self, coordinates: dict[str, Array]) -> dict[str, Array]:
        return self._tables_on(self.domain, coordinates)

    def _tables_on(self, domain: Domain, coordinates: dict[str, Array]) -> dict[str, Array]:
        def table(node: Node) -> Array:
            shared = reads(node) & set(self._space.shared)
            known = coordinates | {name: self._space.shared[name].ravel()[domain.places] for name in shared}
            return with_limits(
                lambda *arrays: self.formula.value_of(node, dict(zip(known, arrays, strict=True))),
                list(known.values()),
                domain.spacings,
            )

        return {name: table(node) for name, node in self._places.items()}

    def _applies_to_state(self, functions: Collection[str]) -> bool:
        calls = (node for node in self.tree.walk() if node.kind == "call" and node.text in functions)
        return any(reads(node) & set(self.features) for node in calls)

    @property
    def jumps(self) -> bool:
        """Whether it has a threshold on the state, which a few samples may be alone in passing."""
        return self._applies_to_state(("step", "sign", *EXTREMES))

    def cell_error(self, states: Array, variables: Variables) -> Array:
        """How much its integral changes if every jump moves by half a cell. It is zero if the integrand has none."""
        if self.kind != INTEGRAL or not self._applies_to_state(("step", "sign")):
            return np.zeros(len(states))
        values = self.at(slice(None), self.features_of(states), variables)
        values = values.reshape(len(states), *map(len, self.domain.sites))
        jumps = (np.abs(np.diff(values, axis=axis)).reshape(len(states), -1) for axis in range(1, values.ndim))
        return np.asarray(np.hstack([*jumps]).sum(axis=1) * self.domain.weights.max() / 2)

    def features_of(self, rows: Array) -> list[Array]:
        """The features of states or basis vectors, each ``(rows, points)``."""
        fields = rows.reshape(len(rows), 1 + max(field for field, _ in self._space.states.values()), -1)
        found = {
            name: self.domain.derived(fields[:, one.field].conj(), one).conj()
            if name.endswith(MIRRORED)
            else self.domain.derived(fields[:, one.field], one)
            for name, one in self.features.items()
        }
        return [
            self._applied(self._filters[name], own, {}) if name in self._filters else own for name, own in found.items()
        ]

    def _applied(self, operator: Node, argument: Array, variables: Variables) -> Array:
        """The `operator` on rows of the grid's points. It may read the `variables`."""
        grid = self.domain.grid
        assert grid is not None
        columns = {name: own.reshape(-1, *[1] * len(grid.shape)) for name, own in variables.items()}
        rows = np.broadcast_to(argument, (len(np.atleast_2d(argument)), grid.size)).reshape(-1, *grid.shape)
        return operator_of(grid, operator, {**columns, **self._space.tables}).keeping_real(rows).reshape(-1, grid.size)

    def _value(self, known: dict[str, Array], variables: Variables) -> Array:
        for name, operator in self.calls.items():
            known[name] = self._applied(operator, self.formula.value_of(operator.arguments[1], known), variables)
        return self.formula.value_of(self.tree, known)

    def at(self, points: Indices | slice, features: list[Array], variables: Variables) -> Array:
        """The integrand ``(samples, points)``, from the `features` at those points."""
        known = {**variables, **{name: table[points] for name, table in self.tables.items()}}
        for name, array in self.own_data.items():
            known[name] = array.reshape(len(array), -1)[variables[SAMPLE].astype(np.intp), self.domain.places[points]]
        found = self._value_with_limits(known, features, variables)
        return np.broadcast_to(found, (len(next(iter(variables.values()))), len(self.domain.weights[points])))

    def _value_with_limits(self, known: dict[str, Array], features: list[Array], variables: Variables) -> Array:
        found = self._value(known | dict(zip(self.features, features, strict=True)), variables)
        if not np.isfinite(found.sum()):
            nudged = (feature + _NUDGE * (1 + 1j) for feature in features)
            near = self._value(known | dict(zip(self.features, nudged, strict=True)), variables)
            found = np.where(~np.isfinite(found) & (np.abs(near) < _VANISHES), 0, found)
        return found

    def reduce(self, values: Array, weights: Array) -> Array:
        """Reduces the values that `at` gave to one number for each sample."""
        if self.kind == INTEGRAL:
            return np.asarray(np.ascontiguousarray(values) @ weights)
        self.require_real(values)
        return EXTREMES[self.kind](values, axis=1)

    def require_real(self, values: Array) -> None:
        if np.iscomplexobj(values):
            self.formula.refuse(self.tree, f"{self.kind} needs a real formula. Use re(), im() or abs().")

    def of_states(self, states: Array, variables: Variables) -> Array:
        return self.reduce(self.at(slice(None), self.features_of(states), variables), self.domain.weights)
