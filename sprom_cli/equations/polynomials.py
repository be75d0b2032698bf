"""Polynomials in the variables of a system and their derivatives, with complex coefficients.

Whatever is no polynomial counts as one more unknown, so all arithmetic is exact up to round-off, and always ends.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum

from sprom_cli.arrays import ROUND_OFF

_MOST_PRODUCTS = 20_000
_MOST_TERMS = 140
"""Of a product of two sums; enough for the square of 16 densities. With more, the term stays as typed."""
_MOST_DERIVED_TERMS = 1500
"""The search for H takes each derivative many times over, and no H that sympy can handle needs a longer one."""
Orders = tuple[int, int, int]
UNDERIVED: Orders = (0, 0, 0)


class TooLongError(Exception):
    """Multiplied out, a formula would be too long."""


class Kind(IntEnum):
    COEFFICIENT = 0
    """It does not depend on the state."""
    VARIABLE = 1
    FUNCTION = 2
    """It depends on the state, and is no polynomial in it."""


@dataclass(frozen=True, order=True)
class Atom:
    """The derivative of that `orders` of a formula. Its conjugate is `sign` times the formula `conjugate_text`.

    A function has a `name`, an `argument` and, if it is a power, an `exponent`. A non-local operator differs from its
    adjoint by the factor `adjoint`, which is zero if there is no such factor.
    """

    kind: Kind
    text: str
    orders: Orders = UNDERIVED
    conjugate_text: str = field(default="", compare=False)
    sign: int = field(default=1, compare=False)
    axes: tuple[int, ...] = field(default=(0, 1, 2), compare=False)
    """The axes along which it varies."""
    name: str = field(default="", compare=False)
    argument: "Polynomial | None" = field(default=None, compare=False)
    exponent: "Polynomial | None" = field(default=None, compare=False)
    adjoint: int = field(default=0, compare=False)

    @property
    def conjugate(self) -> "Atom":
        """Without the `sign`."""
        if not self.conjugate_text:
            return self
        return replace(self, text=self.conjugate_text, conjugate_text=self.text, name="")

    @property
    def base(self) -> "Atom":
        return replace(self, orders=UNDERIVED)

    def derived(self, axis: int, count: int = 1) -> "Atom":
        x, y, z = (order + count * (along == axis) for along, order in enumerate(self.orders))
        return replace(self, orders=(x, y, z))


Monomial = tuple[tuple[Atom, int], ...]
"""Atoms in order, with their powers."""


def monomial_of(*factors: tuple[Atom, int]) -> Monomial:
    powers: Counter[Atom] = Counter()
    for atom, power in factors:
        powers[atom] += power
    return tuple(sorted(pair for pair in powers.items() if pair[1]))


def of_kind(monomial: Monomial, *kinds: Kind) -> Monomial:
    return tuple(pair for pair in monomial if pair[0].kind in kinds)


def degree_of(monomial: Monomial) -> int:
    return sum(power for _, power in monomial)


class Polynomial:
    def __init__(self, terms: Iterable[tuple[Monomial, complex]] = ()):
        totals: dict[Monomial, complex] = {}
        sizes: dict[Monomial, float] = {}
        for monomial, number in terms:
            totals[monomial], sizes[monomial] = totals.get(monomial, 0) + number, sizes.get(monomial, 0) + abs(number)
        self.terms: Mapping[Monomial, complex] = {
            monomial: number for monomial, number in totals.items() if not abs(number) <= ROUND_OFF * sizes[monomial]
        }

    @classmethod
    def of(cls, value: Atom | complex) -> "Polynomial":
        return cls([(((value, 1),), 1)] if isinstance(value, Atom) else [((), value)])

    @classmethod
    def total(cls, summands: Iterable["Polynomial"]) -> "Polynomial":
        return cls(term for summand in summands for term in summand)

    def __iter__(self) -> Iterator[tuple[Monomial, complex]]:
        return iter(self.terms.items())

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __add__(self, other: "Polynomial") -> "Polynomial":
        return Polynomial([*self, *other])

    def __sub__(self, other: "Polynomial") -> "Polynomial":
        return self + other * -1

    def __mul__(self, other: "Polynomial | complex") -> "Polynomial":
        other = other if isinstance(other, Polynomial) else Polynomial.of(other)
        if len(self.terms) * len(other.terms) > _MOST_PRODUCTS:
            raise TooLongError
        product = Polynomial((monomial_of(*left, *right), a * b) for left, a in self for right, b in other)
        if len(product.terms) > max(_MOST_TERMS, len(self.terms), len(other.terms)):
            raise TooLongError
        return product

    def __pow__(self, exponent: int) -> "Polynomial":
        """A negative `exponent` needs a single term."""
        if exponent >= 0:
            return self * self ** (exponent - 1) if exponent else Polynomial.of(1)
        ((monomial, number),) = self
        return Polynomial([(tuple((atom, -power) for atom, power in monomial), 1 / number)]) ** -exponent

    def where(self, keeps: Callable[[Monomial], object]) -> "Polynomial":
        return Polynomial(term for term in self if keeps(term[0]))

    @property
    def atoms(self) -> set[Atom]:
        return {atom for monomial in self.terms for atom, _ in monomial}

    @property
    def conjugate(self) -> "Polynomial":
        def of_term(monomial: Monomial, number: complex) -> tuple[Monomial, complex]:
            negated = sum(power for atom, power in monomial if atom.sign < 0) % 2
            return monomial_of(*((atom.conjugate, power) for atom, power in monomial)), number.conjugate() * (
                -1
            ) ** negated

        return Polynomial(of_term(*term) for term in self)

    @property
    def real(self) -> "Polynomial":
        return (self + self.conjugate) * 0.5

    @property
    def is_real(self) -> bool:
        return not self - self.conjugate

    def by(self, atom: Atom) -> "Polynomial":
        """The partial derivative."""
        return Polynomial(
            (monomial_of(*monomial, (atom, -1)), number * power)
            for monomial, number in self
            for own, power in monomial
            if own == atom
        )

    def along(self, axis: int, count: int = 1) -> "Polynomial":
        """The total derivative of that order."""
        if not count:
            return self
        if sum(axis in atom.axes for monomial in self.terms for atom, _ in monomial) > _MOST_DERIVED_TERMS:
            raise TooLongError
        varying = sorted(atom for atom in self.atoms if axis in atom.axes)
        return Polynomial.total(self.by(atom) * Polynomial.of(atom.derived(axis)) for atom in varying).along(
            axis, count - 1
        )

    def variation(self, variable: Atom) -> "Polynomial":
        """The variational derivative of its integral."""
        summands = []
        for atom in sorted(atom for atom in self.atoms if atom.base == variable):
            summand = self.by(atom) * (-1) ** sum(atom.orders)
            for axis, count in enumerate(atom.orders):
                summand = summand.along(axis, count)
            summands.append(summand)
        return Polynomial.total(summands)
