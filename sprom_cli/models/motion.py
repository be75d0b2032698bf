"""The equations of motion of an energy density, as text in the user's own names."""

import re
from collections.abc import Sequence
from functools import partial

import sympy
from sympy import Expr, Symbol

from sprom_cli.models.conversion import to_sympy
from sprom_cli.models.formula import Formula
from sprom_cli.models.grid import AXES, Setting, components_of, field_of, part_of
from sprom_cli.models.symbolic import derivative, feature_symbol, features_in, symbol

_MAX_EXPANDED_OPERATIONS = 200
_DIGITS = 6


def _along(expression: Expr, axis: str, setting: Setting, parameters: int) -> Expr:
    """The total derivative. Forward and central differences both stand for it."""
    total = expression.diff(symbol(f"x{AXES.index(axis)}"))
    for free in expression.free_symbols:
        stem, *derivatives = free.name.split("_")
        is_data = stem[0] in "xc" and int(stem[1:]) >= (setting.dimensions if stem[0] == "x" else parameters)
        if is_data or stem[0] in "qp":
            total += expression.diff(free) * feature_symbol((stem, *sorted([*derivatives, f"d{axis}"])))
    return total.replace(sympy.DiracDelta, lambda *_: sympy.S.Zero)


def _variation(energy: Expr, component: str, setting: Setting, parameters: int) -> Expr:
    total = sympy.S.Zero
    for feature in (one for one in features_in(energy) if one[0] == component):
        term = derivative(energy, feature)
        for _, axis in map(tuple, feature[1:]):
            term = -_along(term, axis, setting, parameters)
        total += term
    return total


def _in_u(gradient: Expr) -> Expr | None:
    """If it can be written with the complex fields, their derivatives and their absolute values alone."""
    if sympy.count_ops(gradient) > _MAX_EXPANDED_OPERATIONS:
        return None
    wholes, conjugates, parts = set(), set(), {}
    for feature in features_in(gradient):
        wholes.add(own := Symbol("_".join([f"u{field_of(feature)}", *feature[1:]])))
        conjugate = Symbol(f"bar{own}") if feature[1:] else Symbol(f"s{field_of(feature)}", positive=True) ** 2 / own
        conjugates.add(conjugate)
        parts[feature_symbol(feature)] = (
            (own - conjugate) / (2 * sympy.I) if part_of(feature) else (own + conjugate) / 2
        )
    found = sympy.expand(gradient.xreplace(parts))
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
    forward = {one: (one[0], *sorted(f"d{axis}" for _, axis in map(tuple, one[1:]))) for one in features_in(energy)}
    energy = energy.xreplace({feature_symbol(old): feature_symbol(new) for old, new in forward.items()})
    text = partial(_text, parameters=parameters, setting=setting)
    for field in range(len(setting.fields) or 1):
        q, p = components_of(field)
        by_q, by_p = (_variation(energy, component, setting, len(parameters)) for component in (q, p))
        if "u" not in parameters and (whole := _in_u(by_q + sympy.I * by_p)) is not None:
            lines.append(f"I*{text(Symbol(f'u{field}'))}_t = {text(whole)}")
        else:
            lines += [f"{text(symbol(q))}_t = {text(by_p)}", f"{text(symbol(p))}_t = {text(-by_q)}"]
    return f"PARTS = ({lines!r},)\n"
