"""The features of a state: the q or p of one field, or a derivative of it. An energy density is a function of these."""

from typing import NamedTuple

AXES = ("x", "y", "z")


class Derivative(NamedTuple):
    """Along one `axis`: the central difference, or else the forward one. On a spectral grid both are exact."""

    axis: int
    central: bool = False

    @property
    def name(self) -> str:
        return "dc"[self.central] + AXES[self.axis]


DERIVATIVES = {one.name: one for one in (Derivative(axis, central) for central in (False, True) for axis in range(3))}
"""The derivatives by their names in formulas."""


def derivative_names(dimensions: int) -> list[str]:
    return [name for name, derivative in DERIVATIVES.items() if derivative.axis < dimensions]


class Feature(NamedTuple):
    """The `derivatives` of one real `part` of a `field`, where part 0 is q and part 1 is p."""

    field: int = 0
    part: int = 0
    derivatives: tuple[Derivative, ...] = ()

    @property
    def component(self) -> str:
        return "qp"[self.part]

    @property
    def name(self) -> str:
        """Its variable in generated code, such as ``q_dx`` or ``p1``."""
        return "_".join([f"{self.component}{self.field or ''}", *(one.name for one in self.derivatives)])

    def differentiated(self, derivative: Derivative) -> "Feature":
        return self._replace(derivatives=tuple(sorted([*self.derivatives, derivative], key=lambda one: one.name)))

    def order_along(self, axis: int) -> int:
        return sum(derivative.axis == axis for derivative in self.derivatives)

    def half_cells_along(self, axis: int) -> int:
        """How far beside its point it sits: each forward difference moves it by half a cell."""
        return self.derivatives.count(Derivative(axis))


def parts_of(field: int) -> tuple[Feature, Feature]:
    """The q and the p of that field."""
    return Feature(field, 0), Feature(field, 1)
