"""An energy density in sympy, separated into its quadratic part and its local terms.

Symbols get generated names (``c0``, ``x0``, ``q_dx``), so nothing a user typed reaches sympy or
the generated code as text.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import sympy
from sympy import Expr, S, Symbol

from sprom_cli.formulas.features import Feature

_MAX_EXPANDED_OPERATIONS = 24
"""Expanding a longer coefficient can take sympy minutes."""
_FEATURES: dict[Symbol, Feature] = {}
"""The feature that each symbol stands for."""


def symbol(name: str) -> Symbol:
    return Symbol(name, real=True)


def feature_symbol(feature: Feature) -> Symbol:
    _FEATURES[found := symbol(feature.name)] = feature
    return found


def is_feature(expression: Expr) -> bool:
    return expression in _FEATURES


def features_in(expression: Expr) -> list[Feature]:
    """In the order of their names. Stored tracks list features in this order, so it must never change."""
    found = (_FEATURES[free] for free in expression.free_symbols if free in _FEATURES)
    return sorted(found, key=lambda feature: feature.name.split("_"))


def is_pointwise(expression: Expr) -> bool:
    return not any(feature.derivatives for feature in features_in(expression))


def components_in(expression: Expr) -> str:
    """Which of q and p it depends on."""
    return "".join(sorted({feature.component for feature in features_in(expression)}, reverse=True))


def derivative(expression: Expr, feature: Feature) -> Expr:
    return expression.diff(feature_symbol(feature)).replace(sympy.DiracDelta, lambda *_: S.Zero)


@dataclass(frozen=True)
class QuadraticEntry:
    """``factor(parameters) * profile(coordinates) * left * right / 2``. If it is `timed`, the factor reads the time."""

    factor: Expr
    profile: Expr
    left: Feature
    right: Feature
    timed: bool = False


def summands(expression: Expr) -> Iterator[Expr]:
    """Multiply coefficients into sums, but never expand a power or a product of features."""
    for term in sympy.Add.make_args(expression):
        coefficient, rest = term.as_independent(*map(feature_symbol, features_in(term)), as_Add=False)
        if features_in(term) and rest.is_Add:
            yield from (coefficient * inner for inner in summands(rest))
        else:
            yield term


def degree(expression: Expr) -> float:
    """The polynomial degree in the features; infinite if it is no polynomial."""
    if not features_in(expression):
        return 0
    if expression.is_Symbol:
        return 1
    if expression.is_Add or expression.is_Mul:
        degrees = [degree(argument) for argument in expression.args]
        return max(degrees) if expression.is_Add else sum(degrees)
    if expression.is_Pow and expression.exp.is_Integer and expression.exp > 0:
        return int(expression.exp) * degree(expression.base)
    return float("inf")


def _separated(coefficient: Expr) -> Iterator[tuple[Expr, Expr] | Expr]:
    """`coefficient` as a sum of (factor, profile) pairs and of terms that do not separate."""
    parameters = [free for free in coefficient.free_symbols if free.name[0] == "c"]
    profile, factor = sympy.factor_terms(coefficient).as_independent(*parameters, as_Add=False)
    if not parameters:
        yield S.One, coefficient
    elif factor.free_symbols <= set(parameters):
        yield factor, profile
    elif coefficient.is_Add:
        for term in coefficient.args:
            yield from _separated(term)
    elif _expands_cheaply(coefficient) and (expanded := sympy.expand(coefficient)).is_Add:
        yield from _separated(expanded)
    else:
        yield coefficient


def _expands_cheaply(expression: Expr) -> bool:
    powers = [power for power in expression.atoms(sympy.Pow) if power.base.has(sympy.Add)]
    plain = all(power.exp == 2 and not power.base.has(sympy.Pow) for power in powers)
    return plain and sympy.count_ops(expression) <= _MAX_EXPANDED_OPERATIONS


class Separation(NamedTuple):
    """An energy as quadratic entries, and the rest, h."""

    entries: list[QuadraticEntry]
    local: Expr


def separate_stiff(energy: Expr, changing: Collection[Symbol] = ()) -> Separation:
    """Quadratic terms without differences stay in h, so a trap or a parametric mass leaves K to a transform."""
    terms = list(summands(energy))
    entries, local = separate(sympy.Add(*(term for term in terms if not is_pointwise(term))), changing)
    return Separation(entries, local + sympy.Add(*filter(is_pointwise, terms)))


def separate_timed(energy: Expr, time: Symbol, changing: Collection[Symbol] = ()) -> Separation:
    """Like `separate_stiff`, but the factors of terms with derivatives may depend on the `time`."""
    entries, local = separate_stiff(energy, [time, *changing])
    terms = list(summands(local))
    if not (timed := [term for term in terms if term.has(time) and not is_pointwise(term)]):
        return Separation(entries, local)
    more, rest = separate(sympy.Add(*timed), changing)
    others = (term for term in terms if term not in timed)
    return Separation([*entries, *(replace(entry, timed=True) for entry in more)], sympy.Add(rest, *others))


def separate(energy: Expr, changing: Collection[Symbol] = ()) -> Separation:
    """Puts all that it can into the quadratic entries. Terms that join fields or have a `changing` symbol stay in h."""
    entries: list[QuadraticEntry] = []
    local = S.Zero
    for term in summands(energy):
        if degree(term) != 2 or term.free_symbols & set(changing) or len({one.field for one in features_in(term)}) > 1:
            local += term
            continue
        features = features_in(term)
        origin = {feature_symbol(feature): S.Zero for feature in features}
        local += term.xreplace(origin)
        local += sum(derivative(term, feature).xreplace(origin) * feature_symbol(feature) for feature in features)
        for left, right in product(features, repeat=2):
            for part in _separated(derivative(derivative(term, left), right)):
                if isinstance(part, tuple):
                    entries.append(QuadraticEntry(part[0], part[1], left, right))
                else:
                    local += part * feature_symbol(left) * feature_symbol(right) / 2
    return Separation([entry for entry in entries if entry.profile != 0], local)
