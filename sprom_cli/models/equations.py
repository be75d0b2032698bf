"""The built-in equations, as energy densities."""

from collections.abc import Callable
from dataclasses import dataclass

from sprom_cli.formulas.features import AXES


@dataclass(frozen=True)
class Equation:
    """`energy` takes the names of the grid's axes; `parameters` are those that it needs."""

    energy: Callable[[tuple[str, ...]], str]
    parameters: tuple[str, ...] = ()

    def energy_in(self, dimensions: int) -> str:
        return self.energy(AXES[:dimensions])


def _sum(term: str, axes: tuple[str, ...]) -> str:
    return "(" + " + ".join(term.replace("#", axis) for axis in axes) + ")"


def _schroedinger(axes: tuple[str, ...]) -> str:
    return f"{_sum('d#(q)^2 + d#(p)^2', axes)}/2 - gamma*(q^2 + p^2)^2/4"


EQUATIONS = {
    "nls": Equation(_schroedinger, ("gamma",)),
    "gross_pitaevskii": Equation(
        lambda axes: f"{_schroedinger(axes)} + omega^2*{_sum('#^2', axes)}*(q^2 + p^2)/2", ("gamma", "omega")
    ),
    "sine_gordon": Equation(lambda axes: f"p^2/2 + {_sum('d#(q)^2', axes)}/2 + mu*(1 - cos(q))", ("mu",)),
    "shallow_water": Equation(lambda axes: f"(q*{_sum('c#(p)^2', axes)} + q^2)/2"),
}
