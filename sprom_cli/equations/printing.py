"""The text of a polynomial, as a formula."""

from collections.abc import Callable
from fractions import Fraction

from sprom_cli.equations.polynomials import UNDERIVED, Atom, Kind, Monomial, Polynomial
from sprom_cli.formulas.features import AXES
from sprom_cli.formulas.trees import joined

_LARGEST_DENOMINATOR, _ROUNDING = 360, 1e-15
Forward = Callable[[Monomial], tuple[int, ...]]
"""For a monomial: how many derivatives along each axis are written dx. The others are written cx."""


def all_forward(_: Monomial) -> tuple[int, ...]:
    return (2**10,) * len(AXES)


def _derived(atom: Atom, forward: tuple[int, ...]) -> str:
    text = atom.text
    for axis, order, count in zip(AXES, atom.orders, forward, strict=True):
        for taken in range(order):
            text = f"{'d' if taken < count else 'c'}{axis}({text})"
        text = f"fourier(1/(I*k{axis}), {text})" if order < 0 else text
    return text


def _factors(monomial: Monomial, forward: tuple[int, ...]) -> list[tuple[str, int]]:
    """Each variable and its conjugate are joined into a modulus."""
    powers, found = dict(monomial), []
    for atom, _ in monomial:
        is_conjugate = atom.kind == Kind.VARIABLE and atom.text == f"conj({atom.conjugate_text})"
        if atom.kind == Kind.VARIABLE and atom.conjugate_text and not is_conjugate:
            pairs = min(dict(monomial).get(own, 0) for own in (atom, atom.conjugate))
            found.append((f"abs({_derived(atom, forward)})", 2 * pairs))
            powers[atom] -= pairs
            powers[atom.conjugate] = powers.get(atom.conjugate, 0) - pairs
    found += [(_derived(atom, forward), power) for atom, power in powers.items()]
    coefficients = [_derived(atom, forward) for atom, _ in monomial if atom.kind == Kind.COEFFICIENT]
    return sorted((pair for pair in found if pair[1]), key=lambda pair: pair[0] not in coefficients)


def term_text(monomial: Monomial, number: complex, forward: Forward = all_forward) -> str:
    above, below, size = [], [], number.real or number.imag
    if number.real and number.imag:
        above, size = [f"({number.real!r} + {number.imag!r}*I)"], 1.0
    elif number.imag:
        above = ["I"]
    fraction = Fraction(abs(size)).limit_denominator(_LARGEST_DENOMINATOR)
    if abs(fraction - abs(size)) <= _ROUNDING * abs(size) and fraction.numerator <= _LARGEST_DENOMINATOR:
        above, below = (
            [str(fraction.numerator)] * (fraction.numerator != 1) + above,
            [str(fraction.denominator)] * (fraction.denominator != 1),
        )
    else:
        above.insert(0, f"{abs(size):.15g}")
    for text, power in _factors(monomial, forward(monomial)):
        (above if power > 0 else below).append(text if abs(power) == 1 else f"{text}^{abs(power)}")
    return "-" * (size < 0) + "/".join(["*".join(above) or "1", *below])


def text_of_polynomial(polynomial: Polynomial) -> str:
    return joined(term_text(*term) for term in sorted(polynomial, key=lambda term: term[0]))


def real_text(polynomial: Polynomial, forward: Forward) -> list[str]:
    """The summands of a real `polynomial`. A complex term stands for its conjugate too."""
    summands, done = [], set()
    for monomial, number in sorted(polynomial, key=lambda term: all(atom.orders == UNDERIVED for atom, _ in term[0])):
        ((conjugate, _),) = Polynomial([(monomial, number)]).conjugate
        if conjugate == monomial:
            summands.append(term_text(monomial, number, forward))
        elif conjugate not in done:
            summands.append(f"re({term_text(monomial, 2 * number, forward)})")
        done.add(monomial)
    return summands
