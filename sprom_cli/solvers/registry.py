"""The schemes by name. No other module knows one."""

from sprom_cli.arrays import Array
from sprom_cli.models.base import Model
from sprom_cli.solvers.paper.scheme import PaperScheme
from sprom_cli.solvers.scheme import Scheme
from sprom_cli.solvers.split.scheme import SplitScheme

DEFAULT: Scheme = PaperScheme("midpoint")
"""It steps every model."""
SCHEMES: dict[str, Scheme] = {scheme.name: scheme for scheme in (SplitScheme("split"), DEFAULT)}
"""The fastest first."""


def scheme_named(name: str | None) -> Scheme:
    return DEFAULT if name is None else SCHEMES[name]


def fastest_for(model: Model, values: Array) -> Scheme:
    return next(scheme for scheme in SCHEMES.values() if scheme.obstacle(scheme.problem(model, values).model) is None)
