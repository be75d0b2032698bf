"""The schemes by name. No other module knows one."""

from sprom_cli.arrays import Array
from sprom_cli.integrators.scheme import Scheme
from sprom_cli.integrators.schemes import (
    ExponentialScheme,
    FourthOrderSplitting,
    FourthOrderVerlet,
    RungeKuttaScheme,
    TimedSplitting,
    VerletScheme,
)
from sprom_cli.models.model import Model
from sprom_cli.solvers.guided.scheme import guiding_obstacle
from sprom_cli.solvers.paper.reducing_scheme import ReducingScheme
from sprom_cli.solvers.paper.scheme import PaperScheme
from sprom_cli.solvers.paper.split_scheme import SplitScheme

DEFAULT = PaperScheme("midpoint")
"""It steps every model."""
SCHEMES: dict[str, Scheme] = {
    scheme.name: scheme
    for scheme in (
        SplitScheme("split"),
        DEFAULT,
        FourthOrderSplitting("split4"),
        TimedSplitting("split4_timed"),
        VerletScheme("verlet"),
        FourthOrderVerlet("verlet4"),
        ExponentialScheme("etdrk4"),
        RungeKuttaScheme("rk4"),
    )
}
"""Among the schemes that reduce, the fastest comes first."""
GUIDED = "guided"
"""It has no steps of its own: its guides and riders take those of one of the `SCHEMES`."""


def scheme_named(name: str | None) -> Scheme:
    return DEFAULT if name is None else SCHEMES[name]


def reducing_schemes() -> dict[str, ReducingScheme]:
    return {name: scheme for name, scheme in SCHEMES.items() if isinstance(scheme, ReducingScheme)}


def reducing_scheme(name: str | None) -> ReducingScheme:
    return DEFAULT if name is None else reducing_schemes()[name]


def default_for_guides(model: Model, values: Array) -> Scheme:
    """The first scheme that riders can follow. If there is none, the last, whose obstacle tells why."""
    *others, last = (one for one in SCHEMES.values() if isinstance(one, ExponentialScheme) == bool(model.semilinear))
    return next((one for one in others if not guiding_obstacle(one, one.problem(model, values).model)), last)


def fastest_for(model: Model, values: Array) -> ReducingScheme:
    """The fastest scheme for an adaptive basis. If none suits, the default, whose obstacle tells why."""
    schemes = reducing_schemes().values()
    return next((one for one in schemes if not one.reduction_obstacle(one.problem(model, values).model)), DEFAULT)
