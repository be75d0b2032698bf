"""Finds the terms of a system that have the form ``J grad H``, for a given Poisson operator J.

H is guessed by the homotopy formula, and then verified: a term belongs to H only if the equations that follow from H
give back that very term. All other terms are left as they were typed, so a poor guess cannot change the equation.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sprom_cli.equations.polynomials import (
    UNDERIVED,
    Atom,
    Kind,
    Monomial,
    Polynomial,
    TooLongError,
    degree_of,
    monomial_of,
    of_kind,
)
from sprom_cli.equations.potentials import Gradient, energy_of, gradient_of
from sprom_cli.equations.printing import all_forward, real_text
from sprom_cli.formulas.energy import MAX_DIFFERENCES
from sprom_cli.formulas.features import AXES
from sprom_cli.formulas.formula import FOURIER
from sprom_cli.space.grid import DIRICHLET, PERIODIC, Setting

_HIGHEST_COMPLEX_POWER = 8


class BracketRow(NamedTuple):
    """The rate of `target` is `factor` times the gradient by `source`, or the derivative of that `along_x`."""

    target: Atom
    source: Atom
    factor: complex
    along_x: bool = False


class TypedTerm(NamedTuple):
    """One term in the rate of a `variable`. Its `polynomial` is None if that would be too long."""

    variable: Atom
    polynomial: Polynomial | None


def _antiderivative(rate: Polynomial, setting: Setting) -> Polynomial:
    """If `rate` is a derivative by x, what it is the derivative of."""
    summands = []
    for monomial, number in rate:
        varying, term = [pair for pair in monomial if 0 in pair[0].axes], Polynomial([(monomial, number)])
        if (degree := degree_of(tuple(varying))) < 1:
            continue
        (first, _), *others = varying
        if degree == 1 and not others and first.name == FOURIER and not first.orders[0] and setting.spectral:
            summands.append(term.by(first) * Polynomial.of(first.derived(0, -1)))
        for atom, _ in varying:
            for moved in range(atom.orders[0]):
                lower = Polynomial.of(atom.derived(0, -1 - moved))
                summands.append(lower * term.by(atom).along(0, moved) * ((-1) ** moved / degree))
    return Polynomial.total(summands)


def _most_derived(monomial: Monomial) -> tuple[Atom, int] | None:
    """A variable with two derivatives more than any other, and the axis along which it has the most to spare."""
    *others, last = sorted(
        (atom for atom, power in of_kind(monomial, Kind.VARIABLE) for _ in range(power)),
        key=lambda own: sum(own.orders),
    )
    if not others or sum(last.orders) - sum(others[-1].orders) < 2:
        return None
    return last, max(range(len(AXES)), key=lambda axis: last.orders[axis] - others[-1].orders[axis])


def _balanced(density: Polynomial) -> Polynomial:
    """Integrates by parts until the derivatives are shared evenly, so that ``-q q_xx`` becomes ``q_x^2``."""
    while moves := {own: move for own in density.terms if (move := _most_derived(own))}:
        moved = (
            Polynomial([(monomial_of(*own, (atom, -1)), -density.terms[own])]).along(axis)
            * Polynomial.of(atom.derived(axis, -1))
            for own, (atom, axis) in moves.items()
        )
        density = Polynomial.total([density.where(lambda own: own not in moves), *moved])
    return density.real


@dataclass(frozen=True)
class HamiltonianPart:
    """The `summands` of H as formulas, and the numbers of the terms that they stand for."""

    summands: list[str]
    terms: set[int]


@dataclass(frozen=True)
class Search:
    bracket: Sequence[BracketRow]
    variables: Sequence[Atom]
    setting: Setting

    def _suits_grid(self, monomial: Monomial) -> bool:
        """Whether an energy may have this summand, and gives the walls the same meaning as the equation does."""
        if any(sum(atom.orders) > MAX_DIFFERENCES * (atom.kind == Kind.VARIABLE) for atom, _ in monomial):
            return False
        if any(atom.conjugate_text and abs(power) > _HIGHEST_COMPLEX_POWER for atom, power in monomial):
            return False
        is_pair = degree_of(of_kind(monomial, Kind.VARIABLE)) == 2
        if self.setting.lattice and not is_pair and any(sum(atom.orders) > 1 for atom, _ in monomial):
            return False  # its gradient would reach further than any term that `needs_product_rule` lets pass
        orders = [sum(atom.orders[axis] * power for atom, power in monomial) for axis in range(len(AXES))]
        vanishes_at_walls = self.setting.boundary == DIRICHLET and sum(orders) == 1
        return self.setting.boundary == PERIODIC or vanishes_at_walls or not any(order % 2 for order in orders)

    def _forward(self, monomial: Monomial) -> tuple[int, ...]:
        """Forward differences keep the second order only in pairs, and with a coefficient that is constant."""
        if self.setting.spectral:
            return all_forward(monomial)
        factors = of_kind(monomial, Kind.VARIABLE)
        is_pair = degree_of(factors) == 2 and not of_kind(monomial, Kind.FUNCTION)
        varying = {axis for atom, _ in of_kind(monomial, Kind.COEFFICIENT) for axis in atom.axes}
        return tuple(
            min(atom.orders[axis] for atom, _ in factors) if is_pair and axis not in varying else 0
            for axis in range(len(AXES))
        )

    def _energy(self, gradient: Gradient) -> tuple[list[str], dict[Atom, Polynomial]]:
        """The summands of the H that comes nearest to having this `gradient`, and the gradient that it has."""
        groups: dict[Monomial, dict[Atom, Polynomial]] = defaultdict(lambda: dict.fromkeys(gradient, Polynomial()))
        for variable, entry in gradient.items():
            for monomial, number in entry:
                cofactor = of_kind(monomial, Kind.COEFFICIENT, Kind.VARIABLE)
                groups[of_kind(monomial, Kind.FUNCTION)][variable] += Polynomial([(cofactor, number)])
        homotopy = Polynomial(
            (
                monomial_of(*monomial, (variable.conjugate, 1)),
                number / (1 + degree_of(of_kind(monomial, Kind.VARIABLE))),
            )
            for variable, entry in groups.pop((), {}).items()
            for monomial, number in entry
        )
        density = _balanced(homotopy.real).where(self._suits_grid)
        summands, found = real_text(density, self._forward), gradient_of(density, gradient)
        for functions, given in groups.items():
            (function, power), *others = functions
            # A derivative commutes with a symbol on a periodic grid, but not with an isolated convolution or at a wall.
            commutes = function.orders == UNDERIVED or (function.name == FOURIER and self.setting.boundary == PERIODIC)
            if not others and commutes and (more := energy_of(function, power, given, self._forward)):
                summands += more
                found = {own: found[own] + given[own] * Polynomial([(functions, 1)]) for own in found}
        return summands, found

    def _attempt(self, rates: Mapping[Atom, Polynomial]) -> tuple[list[str], dict[Atom, Polynomial]]:
        """The summands of H for these `rates`, and what the rates differ by from those of H."""
        gradient = dict.fromkeys(self.variables, Polynomial())
        for row in self.bracket:
            rate = rates[row.target] * (1 / row.factor)
            gradient[row.source] = _antiderivative(rate, self.setting) if row.along_x else rate
        (summands, found), misfits = self._energy(gradient), dict(rates)
        for row in self.bracket:
            misfits[row.target] -= found[row.source].along(0, row.along_x) * row.factor
        return summands, misfits

    def hamiltonian_part(self, terms: Sequence[TypedTerm]) -> HamiltonianPart:
        """Drops the terms that H fails to give back, until it gives back all that are left."""
        kept = {
            number: (term.variable, term.polynomial) for number, term in enumerate(terms) if term.polynomial is not None
        }
        while kept:
            rates = {
                own: Polynomial.total(rate for variable, rate in kept.values() if variable == own)
                for own in self.variables
            }
            try:
                summands, misfits = self._attempt(rates)
            except TooLongError:
                del kept[max(kept, key=lambda number: len(kept[number][1].terms))]
                continue
            if not any(misfits.values()):
                return HamiltonianPart(summands, set(kept))
            wrong = {number for number, (own, rate) in kept.items() if misfits[own].terms.keys() & rate.terms.keys()}
            kept = {number: term for number, term in kept.items() if number not in (wrong or _with_derivatives(kept))}
        return HamiltonianPart([], set())


def _with_derivatives(kept: Mapping[int, tuple[Atom, Polynomial]]) -> set[int]:
    """Whom to drop if H gives terms that were not typed at all. Only derivatives can lead to those."""
    return {number for number, (_, rate) in kept.items() if any(own.orders != UNDERIVED for own in rate.atoms)} or set(
        kept
    )


def brackets_of(
    waves: Sequence[tuple[Atom, Atom]], others: Sequence[Atom], setting: Setting
) -> Iterator[list[BracketRow]]:
    """The Poisson operators that are tried. `waves` are fields of second order, with their velocities."""
    rows = [
        row for field, velocity in waves for row in (BracketRow(field, velocity, 1), BracketRow(velocity, field, -1))
    ]
    rows += [BracketRow(own, own, -1j) for own in others if own.conjugate_text]
    real, is_periodic = [own for own in others if not own.conjugate_text], setting.boundary == PERIODIC
    if len(real) == 2:
        yield [*rows, BracketRow(real[0], real[1], 1), BracketRow(real[1], real[0], -1)]
    yield [*rows, *(BracketRow(own, own, 1, along_x=True) for own in real if is_periodic)]
    if len(real) == 2 and is_periodic:
        yield [*rows, *(BracketRow(one, other, 1, along_x=True) for one, other in (real, real[::-1]))]
