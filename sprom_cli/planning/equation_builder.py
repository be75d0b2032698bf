"""From ``model.equation`` to a Model."""

from collections.abc import Collection, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.codegen.rate_formulas import Dynamics
from sprom_cli.config.loading import Origin
from sprom_cli.config.schema import Config
from sprom_cli.equations.as_typed import (
    differentiates_coefficient,
    filters_odd_derivative,
    is_force_that_jumps,
    skips_sites,
)
from sprom_cli.equations.posedness import frozen_values, require_well_posed
from sprom_cli.equations.reading import System, Vocabulary, possible_fields, sides_of, velocity_of
from sprom_cli.equations.structure import Structure
from sprom_cli.errors import suggest
from sprom_cli.formulas.energy import SAMPLE, TIME, States
from sprom_cli.formulas.formula import NOISE, Formula, Node, plain_text, require_one_reading, tree_of
from sprom_cli.formulas.non_local import WAVE_NUMBERS, Symmetry, is_non_local, local_and_non_local
from sprom_cli.formulas.trees import product_of, rewritten, sum_of, text_of
from sprom_cli.literal.evaluator import LiteralEquations
from sprom_cli.models.initial.from_formulas import Part
from sprom_cli.models.model import Model, Rate
from sprom_cli.planning.absorbing import FieldKind
from sprom_cli.planning.builders import Names
from sprom_cli.planning.formula_builder import FormulaBuilder
from sprom_cli.planning.formula_notes import reading_notes
from sprom_cli.planning.ground_builder import GROUND
from sprom_cli.planning.law import Law
from sprom_cli.planning.text_check import Agreement, TextCheck, stand_in
from sprom_cli.randomness import Stream
from sprom_cli.reduction.extremes import extremes
from sprom_cli.space.grid import Grid

_ONLY = "u"
"""The key of an initial formula that names no field."""
_COMPARED_SAMPLES, _LARGE_GRID = 3, 2**16
"""So many extreme samples are compared with the text. On a large grid, one is."""


class EquationBuilder(FormulaBuilder):
    """Which names are fields is known only once the table is, since a parameter may be named like ``c_t``."""

    _key = "model.equation"
    _structure: Structure | None = None
    _is_force_that_jumps = staticmethod(is_force_that_jumps)

    @property
    def structure(self) -> Structure:
        assert self._structure is not None
        return self._structure

    @cached_property
    def _law_texts(self) -> list[str]:
        """The two sides of each equation."""
        with self.blaming(self._key):
            sides = [side.strip() for equation in self.config.equations for side in sides_of(equation)]
        return [self.written_out(self._key, side) for side in sides]

    def written_out(self, key: str, text: str) -> str:
        """Observables may use subscripts and ``laplace`` as the equation does."""
        text = super().written_out(key, text)
        if self._structure is None or not key.startswith("output"):
            return text
        with self.blaming(key):
            require_one_reading(text)
            spelled = self.structure.system.vocabulary.spelled_out(tree := tree_of(plain_text(text)))
        return text if spelled == tree else text_of(spelled)

    def optional_names(self, used: Collection[str]) -> set[str]:
        return possible_fields(used)

    def _by_part(self, key: str, given: str | dict[str, str]) -> dict[str, tuple[str, str]]:
        keyed = (
            {_ONLY: (key, given)}
            if isinstance(given, str)
            else {name: (f"{key}.{name}", given[name]) for name in sorted(given)}
        )
        return {name: (own, self.written_out(own, text)) for name, (own, text) in keyed.items()}

    def _variable_of(self, name: str, key: str, vocabulary: Vocabulary) -> str:
        """The variable that the entry with this `name` and `key` is for."""
        if key.endswith(f".{name}"):
            if name not in vocabulary.variables:
                raise self.origin.error(key, f"unknown key. {suggest(name, vocabulary.variables)}")
            return name
        first, *others = vocabulary.orders
        if others:
            raise self.origin.error(key, f"needs one for each field, as in {{{first}: ..., {others[0]}: ...}}")
        return first

    def _is_complex(self, formula: Formula) -> bool:
        """By the types of its parts, whatever their values."""

        def typed(node: Node) -> Node:
            if not is_non_local(node):
                return node
            is_real = Symmetry.of(node, set(WAVE_NUMBERS) - set(self._names), self.tables).conjugate == 1
            return product_of(("*", own) for own in (node.arguments[-1], *[Node("name", "I", 0)] * (not is_real)))

        tree = rewritten(formula.tree, typed)
        types = {
            node.variable: complex if node.text == NOISE or np.iscomplexobj(self.data.get(node.text, 0)) else float
            for node in tree.walk()
        }
        return bool(np.iscomplexobj(formula.with_tree(tree)({name: np.ones((), kind) for name, kind in types.items()})))

    def _read_system(self) -> System:
        dimensions, known = len(self.grid.shape), [*(name for name in self._names if name != SAMPLE), *self.data]
        with self.blaming(self._key):
            vocabulary = Vocabulary.of(self._law_texts, dimensions, known)
        for name, text in (self.config.let or {}).items() if vocabulary.orders else ():
            with self.blaming(f"model.let.{name}"):
                vocabulary.formula(self._on_grid(text), [*self._definitions, NOISE, TIME])
            if name in vocabulary.orders:
                raise self.origin.error(f"model.let.{name}", "is also a field of the equation. Rename one of the two")
        with self.blaming(self._key):
            return System.read(
                list(zip(self._law_texts[::2], self._law_texts[1::2], strict=True)), self.grid.setting, known
            )

    @cached_property
    def _extreme_values(self) -> Array:
        return self._table[np.union1d(0, extremes(self._table))]

    def _parsed_law(self) -> Law:
        system, complex_starts = self._read_system(), set()
        owners = {name: field for field in system.vocabulary.orders for name in (velocity_of(field), field)}
        for name, (key, text) in (*self._initial.items(), *self._imprint.items()):
            variable, formula = self._variable_of(name, key, system.vocabulary), self._initial_formula(key, text)
            with self.blaming(key):
                complex_starts |= {owners[variable]} if self._is_complex(formula) else set()
        some = self._extreme_values
        columns = {name: column for name, column in zip(self._names, some.T, strict=True) if name not in self.added}
        known = frozen_values(self.grid, columns, self._end)
        jumps = partial(self._is_force_that_jumps, inside=known, edges=np.array(self.grid.domain[0]))
        structure = Structure(system, self.grid.setting, list(self.data), complex_starts, jumps)
        self._structure = structure
        self.field_names = structure.fields if len(structure.fields) > 1 else ()
        with self.blaming(self._key):
            require_well_posed(structure, self.grid, known)
            local, non_local = map(text_of, local_and_non_local(tree_of(structure.energy)))
            rest = tuple(text_of(sum_of(terms)) for terms in structure.rest)
        dynamics = Dynamics(local, non_local, rest, structure.poisson, self.tables)
        typed = sum_of(term for terms in system.rates.values() for term in terms)
        return Law(Formula.written_by_sprom(text_of(typed)), dynamics, structure.fields, self._kinds)

    @cached_property
    def _kinds(self) -> list[FieldKind]:
        states, orders = self.structure.states, self.structure.system.vocabulary.orders

        def kind_of(name: str) -> FieldKind:
            field, part = states[name]
            if part:
                return FieldKind.WAVE if (field, "im") in states.values() else FieldKind.REAL
            return {1: FieldKind.COMPLEX, 2: FieldKind.DISPLACEMENT}.get(orders.get(name, 0), FieldKind.VELOCITY)

        return list(map(kind_of, self.structure.fields))

    def states_for(self, names: Names) -> States:
        """Those of the equation. As in an energy, q and p are the parts of a single field, unless they are taken."""
        parts = {"q": (0, "re"), "p": (0, "im")} if len(self.structure.fields) == 1 else {}
        return {name: own for name, own in parts.items() if name not in self.structure.states} | self.structure.states

    def _parsed_start(self, given: Mapping[str, tuple[str, str]], before: int) -> list[Part]:
        parts, vocabulary = [], self.structure.system.vocabulary
        if self._ground is not None and set(self._kinds) != {FieldKind.COMPLEX}:
            raise self.origin.error(GROUND, "needs complex fields of first order in time. Give a formula instead")
        for number, (name, (key, text)) in enumerate(given.items(), before):
            field, part = self.structure.states[self._variable_of(name, key, vocabulary)]
            component = {"re": "q", "im": "p"}.get(part, "")
            parts.append(Part(self._initial_formula(key, text), field, component, self._noise.keys_of(number)))
        return parts

    def _parsed_masses(self) -> list[Formula]:
        formulas = super()._parsed_masses()
        if self._ground is None or isinstance(self._ground.mass, str):
            return formulas
        if (given := sorted(self._ground.mass)) != sorted(self.structure.fields):
            raise self.origin.error(f"{GROUND}.mass", "must be the whole mass, or one for each field of the equation")
        return [formulas[given.index(name)] for name in self.structure.fields]

    @property
    def _sides(self) -> list[Node]:
        return [tree_of(plain_text(text)) for text in self._law_texts]

    @property
    def _search_advice(self) -> str:
        if self.grid.spectral or not skips_sites(self._law.typed.tree):
            return ""
        return (
            ". By centred differences, a term such as dx(c*u_x) gives the shortest waves no energy, so try "
            "grid.derivatives: spectral"
        )

    def literal(self, with_layer: bool = True) -> LiteralEquations:
        """The equations as they were typed. They owe to the `structure` only where a state holds each field."""
        sides = self._sides
        equations = [Node("chain", "-", 0, pair) for pair in zip(sides[::2], sides[1::2], strict=True)]
        states, losses = self.structure.states, {}
        if self._layer and with_layer:
            damped = (
                name for name, (field, part) in states.items() if (field, "im") not in states.values() or part == "im"
            )
            profile = tree_of(self._layer.profile(self._absorption))
            losses = {name: profile for name in damped if velocity_of(name) not in states}
        return LiteralEquations(equations, self.grid, states, self._names, self.data, self.tables, losses)

    def _forms_on(self, grid: Grid) -> tuple[Model, LiteralEquations]:
        """On another grid, smooth functions stand in for the data."""
        if grid is self.grid:
            return self.build(self._names), self.literal()
        other = copy(self)
        other.grid = grid
        other.data = {name: stand_in(array, grid) for name, array in self.data.items()}
        return other._whole_model(absorption=self._absorption), other.literal()

    @cached_property
    def agreement(self) -> Agreement:
        """How well the model agrees with its text. Raises InputError if it does not."""
        count = _COMPARED_SAMPLES if self.grid.size < _LARGE_GRID else 1
        values = self._extreme_values[Stream.TEXT_CHECK.rows(count, len(self._extreme_values))]
        self.build(self._names)  # its errors name their own keys
        start = self._local_model().initial(values)
        with self.blaming(self._key):
            agreement = TextCheck(self._forms_on, self.grid, values, start, self._end).agreement(self.grid.lattice)
        if agreement is Agreement.NONE:
            raise self.origin.error(
                self._key,
                "the code that sprom has made of it does not give the rates that its text gives, so it is not run. "
                "That is a fault of sprom's; please report it with this config. Another spelling of the equation may "
                "avoid it",
            )
        return agreement

    def _typed_rate(self, model: Model) -> Rate | None:
        """A state of the model stands still under its text only up to the grid's error, unless the two are the same."""
        literal = self.literal(with_layer=False)
        return lambda states, values: (literal if self.agreement is Agreement.EXACT else model).rate(states, values)

    def _law_notes(self, names: Names) -> list[str]:
        sides = [self.structure.system.vocabulary.spelled_out(side) for side in self._sides]
        return list(reading_notes(sum_of(sides), self.grid, self.structure.states, self.agreement))

    @cached_property
    def is_corrected(self) -> bool:
        structure, tree = self.structure, self._law.typed.tree
        if self.grid.lattice and (skips_sites(tree) or differentiates_coefficient(tree, structure.states)):
            return True
        if not self.grid.periodic and filters_odd_derivative(tree):
            return True
        if not structure.keeps_terms_as_typed:
            return False
        setting = structure.setting._replace(lattice=False)
        return structure.energy != replace(structure, setting=setting, is_force_that_jumps=lambda *_: False).energy

    def equations(self, model: Model) -> list[str]:
        return [*self.structure.description(), f"against the text, taken operator by operator: {self.agreement.value}"]


def formula_builder(
    config: Config, origin: Origin, stored: Mapping[str, Array] | None = None, tolerance: float | None = None
) -> FormulaBuilder:
    return (FormulaBuilder if config.model.equation is None else EquationBuilder)(config, origin, stored, tolerance)
