"""The schemes by name. No other module knows one."""

from sprom_cli.arrays import Array
from sprom_cli.models.base import Model
from sprom_cli.solvers.full.schemes import FourthOrderSplitting, FourthOrderVerlet, RungeKuttaScheme, VerletScheme
from sprom_cli.solvers.guided.scheme import guiding_obstacle
from sprom_cli.solvers.paper.scheme import PaperScheme
from sprom_cli.solvers.scheme import ReducingScheme, Scheme
from sprom_cli.solvers.split.scheme import SplitScheme

DEFAULT = PaperScheme("midpoint")
"""It steps every model."""
SCHEMES: dict[str, Scheme] = {
    scheme.name: scheme
    for scheme in (
        SplitScheme("split"),
        DEFAULT,
        FourthOrderSplitting("split4"),
        VerletScheme("verlet"),
        FourthOrderVerlet("verlet4"),
        RungeKuttaScheme("rk4"),
    )
}
"""Of those that reduce, the fastest first."""
GUIDED = "guided"
"""It has no steps of its own: its guides and riders take those of one of the `SCHEMES`."""


def scheme_named(name: str | None) -> Scheme:
    return DEFAULT if name is None else SCHEMES[name]


def reducing_schemes() -> dict[str, ReducingScheme]:
    return {name: scheme for name, scheme in SCHEMES.items() if isinstance(scheme, ReducingScheme)}


def reducing_scheme(name: str | None) -> ReducingScheme:
    return DEFAULT if name is None else reducing_schemes()[name]


def default_for_guides(model: Model, values: Array) -> Scheme:
    """The first that riders can follow."""
    return next(one for one in SCHEMES.values() if not guiding_obstacle(one, one.problem(model, values).model))


def fastest_for(model: Model, values: Array) -> ReducingScheme:
    """For an adaptive basis. If none suits, the default, whose obstacle tells why."""
    schemes = reducing_schemes().values()
    return next((one for one in schemes if not one.reduction_obstacle(one.problem(model, values).model)), DEFAULT)
