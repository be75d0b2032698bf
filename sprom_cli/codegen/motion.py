"""The equations of motion of an energy density, as text in the user's own names."""

import re
from collections.abc import Sequence
from functools import partial

import sympy
from sympy import Expr, Symbol

from sprom_cli.codegen.conversion import to_sympy
from sprom_cli.formulas.features import AXES, Derivative, Feature, parts_of
from sprom_cli.formulas.formula import Formula
from sprom_cli.formulas.sizes import expands_quickly
from sprom_cli.formulas.symbolic import derivative, feature_symbol, features_in, symbol
from sprom_cli.space.grid import Setting

_MAX_EXPANDED_OPERATIONS = 200
_DIGITS = 6


def _along(expression: Expr, axis: int, setting: Setting, parameters: int) -> Expr:
    """The total derivative. Forward and central differences both stand for it."""
    total = expression.diff(symbol(f"x{axis}"))
    for feature in features_in(expression):
        total += expression.diff(feature_symbol(feature)) * feature_symbol(feature.differentiated(Derivative(axis)))
    for free in expression.free_symbols:
        stem, *taken = free.name.split("_")
        if stem[0] in "xc" and int(stem[1:]) >= (setting.dimensions if stem[0] == "x" else parameters):  # data
            total += expression.diff(free) * symbol("_".join([stem, *sorted([*taken, Derivative(axis).name])]))
    return total.replace(sympy.DiracDelta, lambda *_: sympy.S.Zero)


def _variation(energy: Expr, part: Feature, setting: Setting, parameters: int) -> Expr:
    total = sympy.S.Zero
    for feature in (one for one in features_in(energy) if one._replace(derivatives=()) == part):
        term = derivative(energy, feature)
        for axis, _ in feature.derivatives:
            term = -_along(term, axis, setting, parameters)
        total += term
    return total


def _in_u(gradient: Expr) -> Expr | None:
    """The gradient in terms of the complex fields, their derivatives and their moduli; None if that is impossible."""
    if sympy.count_ops(gradient) > _MAX_EXPANDED_OPERATIONS:
        return None
    wholes, conjugates, parts = set(), set(), {}
    for feature in features_in(gradient):
        wholes.add(own := Symbol("_".join([f"u{feature.field}", *(one.name for one in feature.derivatives)])))
        conjugate = (
            Symbol(f"bar{own}") if feature.derivatives else Symbol(f"s{feature.field}", positive=True) ** 2 / own
        )
        conjugates.add(conjugate)
        parts[feature_symbol(feature)] = (own - conjugate) / (2 * sympy.I) if feature.part else (own + conjugate) / 2
    if not expands_quickly(gradient := gradient.xreplace(parts)):
        return None
    found = sympy.expand(gradient)
    inverse = any(power.base in wholes and power.exp.is_negative for power in found.atoms(sympy.Pow))
    return (
        None
        if inverse or found.free_symbols & conjugates or not wholes
        else sympy.collect(found, sorted(wholes, key=str))
    )


def _text(expression: Expr, parameters: Sequence[str], setting: Setting) -> str:
    names = {
        "c": [*parameters, *setting.own],
        "x": [*AXES[: setting.dimensions], *setting.shared],
        "u": setting.fields or "u",
    }

    def name(match: re.Match[str]) -> str:
        kind, number, axes = match[1], int(match[2] or 0), match[3].replace("_d", "")
        plain = names[kind if kind in names else "u"][number] if setting.fields or kind not in "qp" else kind
        outer = {"s": "abs"} | ({"q": "re", "p": "im"} if setting.fields else {})
        plain += f"_{axes}" * bool(axes)
        return f"{outer[kind]}({plain})" if kind in outer else plain

    short = expression.xreplace({number: sympy.Float(number, _DIGITS) for number in expression.atoms(sympy.Float)})
    text = sympy.sstr(short, full_prec=False).replace("**", "^").replace("Abs", "abs")
    return re.sub(r"\b([csux](?=\d)|[qp])(\d*)((?:_d[xyz])*)\b", name, text)


def source(formula: Formula, parameters: Sequence[str], setting: Setting) -> str:
    """A module whose ``PARTS`` make `Equations`."""
    energy, lines = to_sympy(formula, parameters, setting), []
    forward = {
        one: one._replace(derivatives=tuple(sorted(Derivative(axis) for axis, _ in one.derivatives)))
        for one in features_in(energy)
    }
    energy = energy.xreplace({feature_symbol(old): feature_symbol(new) for old, new in forward.items()})
    text = partial(_text, parameters=parameters, setting=setting)
    for field in range(len(setting.fields) or 1):
        q, p = parts_of(field)
        by_q, by_p = (_variation(energy, component, setting, len(parameters)) for component in (q, p))
        if "u" not in parameters and (whole := _in_u(by_q + sympy.I * by_p)) is not None:
            lines.append(f"I*{text(Symbol(f'u{field}'))}_t = {text(whole)}")
        else:
            lines += [f"{text(feature_symbol(q))}_t = {text(by_p)}", f"{text(feature_symbol(p))}_t = {text(-by_q)}"]
    return f"PARTS = ({lines!r},)\n"
