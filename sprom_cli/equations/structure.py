"""A system of equations as ``u' = J grad H(u) + f(u)``, on a state of complex fields."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from sprom_cli.equations.as_typed import hides_derivative_of_coefficient, needs_product_rule
from sprom_cli.equations.expansion import Expansion, variable_atom
from sprom_cli.equations.hamiltonian import BracketRow, HamiltonianPart, Search, TypedTerm, brackets_of
from sprom_cli.equations.polynomials import Atom, Polynomial, TooLongError
from sprom_cli.equations.reading import System, velocity_of
from sprom_cli.formulas.energy import PoissonEntry, States
from sprom_cli.formulas.features import Feature
from sprom_cli.formulas.formula import Node, tree_of
from sprom_cli.formulas.non_local import wave_number_names
from sprom_cli.formulas.trees import call, joined, sum_of, text_of, with_names_replaced
from sprom_cli.space.grid import Setting


@dataclass(frozen=True)
class Structure:
    """`complex_starts` are the fields whose initial condition is complex.

    `is_force_that_jumps` tells that of a term, as in equations/as_typed.py.
    """

    system: System
    setting: Setting
    data: Collection[str]
    complex_starts: Collection[str]
    is_force_that_jumps: Callable[[Node, Expansion], bool]

    def _expansion(self, complex_fields: Collection[str]) -> Expansion:
        vocabulary = self.system.vocabulary
        variables = {
            name: name in complex_fields or name in map(velocity_of, complex_fields) for name in vocabulary.variables
        }
        return Expansion(
            variables, self.data, wave_number_names(vocabulary.dimensions, [*vocabulary.known, *variables])
        )

    @cached_property
    def expansion(self) -> Expansion:
        """A field is complex if it starts so, or if its rate is complex once the other fields are known."""
        complex_fields, orders = set(self.complex_starts), self.system.vocabulary.orders

        def is_complex(field: str) -> bool:
            terms = self.system.rates[velocity_of(field) if orders[field] == 2 else field]
            try:
                return not Polynomial.total(map(self._expansion(complex_fields), terms)).is_real
            except TooLongError:
                names = {node.text for term in terms for node in term.walk()}
                return bool(names & {"I", "fourier", *complex_fields, *map(velocity_of, complex_fields)})

        while found := set(filter(is_complex, set(orders) - complex_fields)):
            complex_fields |= found
        return self._expansion(complex_fields)

    @cached_property
    def atoms(self) -> dict[str, Atom]:
        return {name: variable_atom(name, is_complex) for name, is_complex in self.expansion.variables.items()}

    @cached_property
    def states(self) -> States:
        """A real field of second order shares a complex field with its velocity, and so do q and p."""
        found: States = {}
        orders, variables = self.system.vocabulary.orders, self.expansion.variables
        if orders == {"q": 1, "p": 1} and not any(variables.values()):
            return {"q": (0, "re"), "p": (0, "im")}
        for name, is_complex in variables.items():
            fields = len({field for field, _ in found.values()})
            found[name] = (fields, "") if is_complex else (fields, "re") if name in orders else (fields - 1, "im")
        return found

    @property
    def fields(self) -> tuple[str, ...]:
        """The name of each complex field of the state."""
        return tuple(name for name, (_, part) in self.states.items() if part != "im")

    @cached_property
    def terms(self) -> list[tuple[Node, TypedTerm]]:
        found = []
        for name, terms in self.system.rates.items():
            for node in terms:
                polynomial = None
                with suppress(TooLongError):
                    polynomial = self.expansion(node)
                found.append((node, TypedTerm(self.atoms[name], polynomial)))
        return found

    def _stays_as_typed(self, node: Node) -> bool:
        if hides_derivative_of_coefficient(node, self.expansion):
            return True
        return (needs_product_rule if self.setting.lattice else self.is_force_that_jumps)(node, self.expansion)

    @property
    def keeps_terms_as_typed(self) -> bool:
        return any(term.polynomial and self._stays_as_typed(node) for node, term in self.terms)

    @cached_property
    def _best(self) -> tuple[list[BracketRow], HamiltonianPart]:
        """The Poisson operator that explains the most terms, and its Hamiltonian."""
        orders, atoms = self.system.vocabulary.orders, self.atoms
        terms = [
            term._replace(polynomial=None) if term.polynomial and self._stays_as_typed(node) else term
            for node, term in self.terms
        ]
        waves = [(atoms[field], atoms[velocity_of(field)]) for field in orders if orders[field] == 2]
        first_order = [
            atoms[field] for field in (self.states if len(self.fields) == 1 else orders) if orders.get(field) == 1
        ]
        brackets = brackets_of(waves, first_order, self.setting)
        searches = (Search(rows, list(atoms.values()), self.setting) for rows in brackets)
        found = [(list(search.bracket), search.hamiltonian_part(terms)) for search in searches]
        rows, part = max(found, key=lambda pair: len(pair[1].terms))
        read = set().union(*({node.text for node in tree_of(summand).walk()} for summand in part.summands))
        return [row for row in rows if row.source.text in read], part

    @property
    def poisson(self) -> tuple[PoissonEntry, ...]:
        """It is empty if it is the canonical operator, as far as H is concerned."""
        entries = []
        for row in self._best[0]:
            (target, target_part), (source, source_part) = (self.states[own.text] for own in (row.target, row.source))
            factor = complex(row.factor)
            by_parts = {(0, 0): factor.real, (0, 1): -factor.imag, (1, 0): factor.imag, (1, 1): factor.real}
            if target_part:
                by_parts = {(int(target_part == "im"), int(source_part == "im")): factor.real}
            entries += [
                PoissonEntry(Feature(target, one), Feature(source, other), sign, row.along_x)
                for (one, other), sign in by_parts.items()
                if sign
            ]
        return () if all(entry.is_canonical for entry in entries) else tuple(entries)

    def _rest_of(self, name: str) -> list[Node]:
        numbered = enumerate(self.terms)
        return [
            node
            for number, (node, term) in numbered
            if term.variable.text == name and number not in self._best[1].terms
        ]

    def in_fields(self, node: Node) -> Node:
        """The same formula, in the names of the complex `fields`."""
        wholes = [Node("name", field, 0) for field in self.fields]
        parts: Mapping[str, Node] = {
            name: call(part, wholes[field]) for name, (field, part) in self.states.items() if part
        }
        return with_names_replaced(node, parts)

    @property
    def energy(self) -> str:
        """The density of H, in the names of the complex `fields`."""
        return text_of(self.in_fields(sum_of(map(tree_of, self._best[1].summands))))

    @property
    def rest(self) -> list[list[Node]]:
        """The terms of f for each complex field, in the names of those."""
        found: list[list[Node]] = [[] for _ in self.fields]
        for name, (field, part) in self.states.items():
            for node in map(self.in_fields, self._rest_of(name)):
                # Round-off, and the tables of a symbol, must not make a real field complex.
                real = call("re", node) if part else node
                found[field].append(Node("chain", "*", 0, (Node("name", "I", 0), real)) if part == "im" else real)
        return found

    def description(self) -> list[str]:
        """H, the bracket and the rest, in the user's names."""
        (rows, part), variables = self._best, self.expansion.variables

        def rate_of(name: str) -> str:
            return f"{name}_t" if name in self.system.vocabulary.orders else f"{name}t"

        def equation_of(row: BracketRow) -> str:
            name = row.source.text
            gradient = f"2*dH/dconj({name})" if variables[name] else f"dH/d{name}"
            factor = {1: "", -1: "-", -1j: "-I*"}[row.factor]
            return f"{rate_of(row.target.text)} = {factor}{f'dx({gradient})' if row.along_x else gradient}"

        kinds = [f"{field} ({'complex' if variables[field] else 'real'})" for field in self.system.vocabulary.orders]
        rests = [
            f"{rate_of(name)} += {joined(map(text_of, rest))}" for name in variables if (rest := self._rest_of(name))
        ]
        return [
            f"fields: {', '.join(kinds)}",
            f"H: the integral of {joined(part.summands)}",
            f"bracket: {', '.join(map(equation_of, rows)) or 'none'}",
            f"the rest, which has no H: {'; '.join(rests) or 'nothing'}",
        ]
