"""The energies of terms that are no polynomials: functions of the state, and non-local operators.

Such a term has an energy if it is ``f(s)`` times the gradient of s, and if sprom knows an integral of f.
"""

from collections.abc import Mapping

from sprom_cli.equations.expansion import POWER
from sprom_cli.equations.polynomials import UNDERIVED, Atom, Kind, Monomial, Polynomial, degree_of, of_kind
from sprom_cli.equations.printing import Forward, real_text, text_of_polynomial
from sprom_cli.formulas.formula import NON_LOCAL

Gradient = Mapping[Atom, Polynomial]
"""By variable: ``dH/dq + i dH/dp`` for a complex one, and the plain variational derivative for a real one."""
_INTEGRALS = {
    **{"sin": "(1 - cos({s}))", "cos": "sin({s})", "exp": "exp({s})", "sinh": "(cosh({s}) - 1)", "cosh": "sinh({s})"},
    **{"tanh": "log(cosh({s}))", "log": "({s})*(log({s}) - 1)"},
}
_HIGHEST_COFACTOR = 2
"""A power of s may be multiplied by a polynomial in s of this degree, as in ``s/(1 + s)``."""


def gradient_of(density: Polynomial, variables: Mapping[Atom, object]) -> dict[Atom, Polynomial]:
    return {own: density.variation(own.conjugate) * (1 + bool(own.conjugate_text)) for own in variables}


def _state_part(monomial: Monomial) -> Monomial:
    return of_kind(monomial, Kind.VARIABLE, Kind.FUNCTION)


def _with_state_part(polynomial: Polynomial, part: Monomial) -> Polynomial:
    return polynomial.where(lambda own: _state_part(own) == part)


def _cofactors(given: Gradient, inner: Polynomial, highest: int) -> list[Polynomial] | None:
    """The c_k, free of the state, for which `given` is the sum of ``c_k s^k`` times the gradient of s."""
    slopes, left, found = gradient_of(inner, given), dict(given), []
    if (variable := next((own for own in given if slopes[own]), None)) is None:
        return None
    for power in range(highest, -1, -1):
        pattern = inner**power * slopes[variable]
        leading = max(map(_state_part, pattern.terms), key=lambda own: (degree_of(own), own))
        if len((divisor := _with_state_part(pattern, leading)).terms) > 1:
            return None
        found.append(_with_state_part(left[variable], leading) * divisor**-1)
        left = {own: left[own] - found[-1] * inner**power * slopes[own] for own in left}
    return found[::-1] if not any(left.values()) and all(own.is_real for own in found) else None


def _new_divisors(cofactor: Polynomial, given: Gradient) -> list[Atom]:
    """The coefficients that an energy would divide by, though the equation does not."""

    def divisors(polynomial: Polynomial) -> set[Atom]:
        return {atom for monomial in polynomial.terms for atom, power in monomial if power < 0}

    return list(divisors(cofactor).difference(*map(divisors, given.values())))


def _integral(function: Atom, power: int, more: int) -> str | None:
    """An integral of ``s^more function(s)^power`` by s."""
    assert function.argument is not None
    inner = text_of_polynomial(function.argument)
    if function.name in NON_LOCAL:
        return f"({inner})*{function.text}/2" if (power, function.adjoint, function.sign) == (1, 1, 1) else None
    if function.exponent is None:
        return _INTEGRALS[function.name].format(s=inner) if power == 1 and function.name in _INTEGRALS else None
    if any(atom.kind != Kind.COEFFICIENT or atom.axes for atom in function.exponent.atoms):
        return None
    raised = function.exponent * power + Polynomial.of(more + 1)
    exponent = text_of_polynomial(raised)
    return f"({inner})^({exponent})/({exponent})" if raised else f"log(abs({inner}))"


def _of_function(function: Atom, power: int, given: Gradient) -> list[str] | None:
    inner = function.argument
    if inner is None or function.conjugate_text or function.orders != UNDERIVED or not inner.is_real:
        return None
    if any(atom.kind == Kind.FUNCTION or atom.orders != UNDERIVED for atom in inner.atoms):
        return None
    cofactors = _cofactors(given, inner, _HIGHEST_COFACTOR * (function.name == POWER))
    summands = []
    for more, cofactor in enumerate(cofactors or ()):
        divisors, is_single = _new_divisors(cofactor, given), sum(map(bool, cofactors or ())) == 1
        # Where a new divisor vanishes, the gradient of a single summand stays finite, but those of several do not.
        if (
            any(atom.axes or not is_single for atom in divisors)
            or (integral := _integral(function, power, more)) is None
        ):
            return None
        if any(atom.orders != UNDERIVED or (atom.axes and function.name in NON_LOCAL) for atom in cofactor.atoms):
            return None
        summands += [_times(cofactor, integral)] * bool(cofactor)
    return summands or None


def _times(cofactor: Polynomial, formula: str) -> str:
    text = text_of_polynomial(cofactor)
    return {"1": formula, "-1": f"-{formula}"}.get(
        text, f"({text})*{formula}" if len(cofactor.terms) > 1 else f"{text}*{formula}"
    )


def _of_dispersion(operator: Atom, given: Gradient, forward: Forward) -> list[str] | None:
    """For a self-adjoint operator on a variable, in that variable's own equation."""
    acting = [(variable, factor) for variable, factor in given.items() if factor]
    if operator.name not in NON_LOCAL or operator.argument is None or len(acting) != 1:
        return None
    ((variable, factor),) = acting
    if operator.argument - Polynomial.of(variable) or any(atom.axes for atom in factor.atoms):
        return None
    force = factor * Polynomial.of(operator)
    if factor - factor.conjugate * (operator.adjoint * (-1) ** sum(operator.orders)):
        return None
    return real_text((Polynomial.of(variable.conjugate) * force).real * 0.5, forward)


def energy_of(function: Atom, power: int, given: Gradient, forward: Forward) -> list[str] | None:
    """The summands of an energy whose gradient is ``function^power`` times the `given` polynomials, if there is one."""
    return (_of_dispersion(function, given, forward) if power == 1 else None) or _of_function(function, power, given)
