"""How long a sympy expression is, or would become. Counting is quick, since each shared part is visited once."""

import math
from functools import lru_cache
from typing import NamedTuple

from sympy import Basic

from sprom_cli.formulas.symbolic import is_feature

_MOST_EXPANDED_TERMS = 5000
"""sympy multiplies out so many terms in a few seconds."""
_REMEMBERED = 2**16


@lru_cache(_REMEMBERED)
def length_of(expression: Basic) -> int:
    """Its operations and operands, as sympy walks them: a shared part counts at each use."""
    return 1 + sum(map(length_of, expression.args))


@lru_cache(_REMEMBERED)
def _expanded_terms(expression: Basic) -> int:
    """An upper bound on its terms when multiplied out. It stops counting just beyond the most that are allowed."""
    counts = list(map(_expanded_terms, expression.args))
    if max(counts, default=0) > _MOST_EXPANDED_TERMS:
        return max(counts)
    if expression.is_Add:
        return sum(counts)
    if expression.is_Mul:
        return math.prod(counts)
    if expression.is_Pow and expression.args[1].is_Rational:
        power = min(abs(int(expression.args[1])), _MOST_EXPANDED_TERMS)
        return math.comb(counts[0] + power - 1, power)
    return 1


def expands_quickly(expression: Basic) -> bool:
    return _expanded_terms(expression) <= _MOST_EXPANDED_TERMS


class Lengths(NamedTuple):
    """Of an expression, and of its `first` and `second` derivatives by the state."""

    plain: int
    first: int
    second: int


@lru_cache(_REMEMBERED)
def derivative_lengths(expression: Basic) -> Lengths:
    """Estimated by the product and chain rules. A part without the state counts once, since it is tabulated."""
    if is_feature(expression):
        return Lengths(1, 1, 0)
    parts = [lengths for lengths in map(derivative_lengths, expression.args) if lengths.first]
    if not parts:
        return Lengths(1, 0, 0)
    plain, first, second = map(sum, zip(*parts, strict=True))
    plain += 1
    if expression.is_Add:
        return Lengths(plain, first, second)
    if expression.is_Mul:
        others = len(parts) - 1
        return Lengths(plain, first + others * plain, second + 2 * others * first + others**2 * plain)
    return Lengths(plain, first + plain, second + 2 * first + 2 * plain)
