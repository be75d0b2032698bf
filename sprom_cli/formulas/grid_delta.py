"""The weights that stand for Dirac's delta on a grid. They cover the six points around it.

They sum to one, and have no first or second moment, so they sample a smooth function to third order. That is not
enough for a potential, which gives the solution a kink: the grid then misses a part of the wave's response to itself,
and the strength is off by a multiple of the spacing. A fourth difference of the weights makes up for that part. Its
factor depends on the kind of derivative, but not on the strength or on the coefficient of the dispersion.
"""

from collections.abc import Callable
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

Value = TypeVar("Value", bound=Any)
_QUADRATURE_POINTS = 64


class Use(IntEnum):
    SAMPLING, WITH_DIFFERENCES, WITH_SERIES = range(3)


class Operations(NamedTuple):
    """NumPy's, or for an expression those of sympy."""

    modulus: Callable[..., Any] = np.abs
    larger: Callable[..., Any] = np.maximum
    root: Callable[..., Any] = np.sqrt
    floor: Callable[..., Any] = np.floor


_NUMPY = Operations()


@cache
def _means(use: Use) -> list[float]:
    """Over the grid's wave numbers: the symbol of the second difference to the powers 2 to 5, over that of -dx^2."""
    nodes, weights = np.polynomial.legendre.leggauss(_QUADRATURE_POINTS)
    k = np.pi * (nodes + 1) / 2
    second = 4 * np.sin(k / 2) ** 2
    return [
        float(weights @ (second**power / (k**2 if use is Use.WITH_SERIES else second))) / 2 for power in range(2, 6)
    ]


def _correction(product: Value, use: Use, root: Callable[..., Any]) -> Value:
    """The factor of the fourth difference. `product` is that of the distances to the two nearest points.

    The response is the integral of ``|transform of the weights|^2 / symbol of -dx^2`` over the grid's wave numbers. It
    must equal that of ``1 / k^2`` over all wave numbers, which is a quadratic equation for the factor.
    """
    if use is Use.SAMPLING:
        return cast(Value, 0 * product)
    second, third, fourth, fifth = _means(use)
    square, linear = fourth - product * fifth, second - product * (third + product * fourth) / 2
    lacking = product**2 * (3 * second + product * third) / 4 + (use is Use.WITH_SERIES) / np.pi**2
    return cast(Value, lacking / (linear + root(linear**2 + square * lacking)))


def grid_delta(cells: Value, period: Value, use: Value, operations: Operations = _NUMPY) -> Value:
    """The weight of a point so many `cells` away. `period` is that of the axis in cells, or zero between walls."""
    modulus, larger, root, floor = operations
    distance = modulus(cells - period * floor(cells / period + 0.5) if period != 0 else cells)
    own, first, second = (larger(0 * distance, 1 - modulus(distance - offset)) for offset in range(3))
    product = sum(larger(0 * distance, (distance - offset) * (offset + 1 - distance)) for offset in range(3))
    factor = _correction(product, Use(int(use)), root)
    return cast(Value, own + product / 2 * (2 * own - first) + factor * (6 * own - 4 * first + second))
