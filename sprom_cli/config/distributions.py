"""The values of a parameter that is given as a range or a distribution."""

import math

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.config.schema import Range

_RAREST = 2.0**-31
"""Half of Sobol's finest step. A share of exactly zero would have an infinite quantile."""


def quantiles(spec: Range, shares: Array) -> Array:
    """The values below which these `shares` of the distribution lie."""
    if spec.law == "uniform":
        assert spec.min is not None and spec.max is not None
        return spec.min + (spec.max - spec.min) * shares
    from scipy import stats  # slow to load

    if spec.law == "loguniform":
        return (
            stats.loguniform.ppf(shares, spec.min, spec.max) if spec.min != spec.max else np.full(len(shares), spec.min)
        )
    logarithmic = spec.law == "lognormal"
    centre, width = (math.log(spec.median or 1), spec.sigma) if logarithmic else (spec.mean or 0, spec.std)
    ends = (
        sign * math.inf if end is None else ((math.log(end) if logarithmic else end) - centre) / (width or 1)
        for sign, end in ((-1, spec.min), (1, spec.max))
    )
    shares = np.clip(shares, _RAREST, 1 - _RAREST)
    standard = stats.norm() if spec.min is None and spec.max is None else stats.truncnorm(*ends)
    values = centre + width * standard.ppf(shares)
    with np.errstate(over="ignore"):
        return np.asarray(np.exp(values) if logarithmic else values)


def spaced(spec: Range) -> Array:
    """`count` values: from end to end, or else each in the middle of an equal share of the distribution."""
    count = spec.count or 1
    if spec.law.endswith("uniform"):
        assert spec.min is not None and spec.max is not None
        return (np.linspace if spec.law == "uniform" else np.geomspace)(spec.min, spec.max, count)
    return quantiles(spec, (np.arange(count) + 0.5) / count)
