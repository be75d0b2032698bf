"""The equations of motion of an energy density, as text in the user's own names."""

import re
from collections.abc import Sequence

import sympy
from sympy import Expr, Symbol

from sprom_cli.models.conversion import to_sympy
from sprom_cli.models.formula import Formula
from sprom_cli.models.grid import AXES, Setting
from sprom_cli.models.symbolic import derivative, feature_symbol, features_in, symbol

_MAX_EXPANDED_OPERATIONS = 200
_DIGITS = 6


def _along(expression: Expr, axis: str) -> Expr:
    """The total derivative. Forward and central differences both stand for it."""
    total = expression.diff(symbol(f"x{AXES.index(axis)}"))
    for feature in features_in(expression):
        total += derivative(expression, feature) * feature_symbol((feature[0], *sorted([*feature[1:], f"d{axis}"])))
    return total


def _variation(energy: Expr, component: str) -> Expr:
    total = sympy.S.Zero
    for feature in (one for one in features_in(energy) if one[0] == component):
        term = derivative(energy, feature)
        for _, axis in map(tuple, feature[1:]):
            term = -_along(term, axis)
        total += term
    return total


def _in_u(gradient: Expr) -> Expr | None:
    """If it can be written with u, its derivatives and ``abs(u)`` alone."""
    if sympy.count_ops(gradient) > _MAX_EXPANDED_OPERATIONS:
        return None
    u, size, conjugates, parts = Symbol("u"), Symbol("size", positive=True), [], {}
    for feature in features_in(gradient):
        own = Symbol("_".join(["u", *feature[1:]]))
        conjugates.append(conjugate := Symbol(f"bar{own}") if feature[1:] else size**2 / u)
        parts[feature_symbol(feature)] = (
            (own + conjugate) / 2 if feature[0] == "q" else (own - conjugate) / (2 * sympy.I)
        )
    found = sympy.expand(gradient.xreplace(parts))
    inverse = any(power.base == u and power.exp.is_negative for power in found.atoms(sympy.Pow))
    return (
        None
        if inverse
        or found.free_symbols & set(conjugates)
        or not found.has(u, *(Symbol(f"u_{'_'.join(f[1:])}") for f in features_in(gradient)))
        else sympy.collect(found, u)
    )


def _text(expression: Expr, parameters: Sequence[str]) -> str:
    def name(match: re.Match[str]) -> str:
        stem, *derivatives = match[0].split("_")
        if stem[1:].isdigit():
            return (parameters if stem[0] == "c" else AXES)[int(stem[1:])]
        return (
            "abs(u)"
            if stem == "size"
            else stem + "_" * bool(derivatives) + "".join(axis for _, axis in map(tuple, derivatives))
        )

    short = expression.xreplace({number: sympy.Float(number, _DIGITS) for number in expression.atoms(sympy.Float)})
    text = sympy.sstr(short, full_prec=False).replace("**", "^").replace("Abs", "abs")
    return re.sub(r"\b([cx]\d+|size|[qpu](_d[xyz])+)\b", name, text)


def source(formula: Formula, parameters: Sequence[str], setting: Setting) -> str:
    """A module whose ``PARTS`` make `Equations`."""
    energy = to_sympy(formula, parameters)
    forward = {one: (one[0], *sorted(f"d{axis}" for _, axis in map(tuple, one[1:]))) for one in features_in(energy)}
    energy = energy.xreplace({feature_symbol(old): feature_symbol(new) for old, new in forward.items()})
    by_q, by_p = (_variation(energy, component) for component in "qp")
    lines = [f"q_t = {_text(by_p, parameters)}", f"p_t = {_text(-by_q, parameters)}"]
    if "u" not in parameters and (whole := _in_u(by_q + sympy.I * by_p)) is not None:
        lines = [f"I*u_t = {_text(whole, parameters)}"]
    return f"PARTS = ({lines!r},)\n"
