"""What codegen/rates.py is given, and what it generates.

A plane is the real or the imaginary part of a complex field: of the state, or of the result of an operator.
"""

from typing import NamedTuple

from sprom_cli.codegen.generated import Table
from sprom_cli.formulas.energy import PoissonEntry
from sprom_cli.formulas.features import Feature
from sprom_cli.kernels.point_instructions import PointFunction
from sprom_cli.runtime.compiler import Kernel
from sprom_cli.space.multipliers import Factors


class Dynamics(NamedTuple):
    """``u' = J grad H + f`` as text: the `local` and the `non_local` density of H, and the `rest` f for each field.

    Without entries, the `poisson` operator is the canonical one. `tables` are the data that symbols read.
    The imaginary part of the `real_fields` stays zero, and that of the `waves` is a velocity.
    """

    local: str
    non_local: str
    rest: tuple[str, ...]
    poisson: tuple[PoissonEntry, ...] = ()
    tables: tuple[str, ...] = ()
    real_fields: tuple[int, ...] = ()
    waves: tuple[int, ...] = ()
    commutes_at_walls: bool = False
    """Whether a symbol swaps places with an odd derivative between walls. Only stored runs need that."""

    @property
    def has_rest(self) -> bool:
        return set(self.rest) != {"0"}

    @property
    def is_plain(self) -> bool:
        return self.non_local == "0" and not self.has_rest and not self.poisson


class AtPoints(NamedTuple):
    """A function of one point, which `reads` those planes, and then the profiles and coefficients.

    It gives the `parts` that are not zero, for each of its complex results.
    """

    reads: list[int]
    parts: list[list[int]]
    on_arrays: Table
    traced: PointFunction
    for_riders: tuple[Kernel[..., None], Kernel[..., None]] | None
    """In double and in single precision."""
    operations: int


class RateFormulas(NamedTuple):
    """Rates of change, as linear terms and a chain of operators and functions of one point."""

    of_state: list[tuple[Factors, int, list[int]]]
    """The first planes: those parts of an operator on that field."""
    of_functions: list[tuple[Factors, AtPoints, list[int]]]
    """The further planes: those parts of an operator on a function of earlier planes."""
    last: AtPoints
    targets: list[tuple[int, tuple[tuple[complex, Factors], ...]]]
    """For each result of the `last` function: the field whose rate it adds to, after that sum of operators."""
    diagonal: list[tuple[int, Factors, complex]]
    """The terms that multiply the modes of one field: its number, an operator, and the unit 1 or i."""
    couplings: list[tuple[Feature, Feature, Factors]]
    """The other linear terms: the part that each adds to, and the part of an operator on a field that it takes."""
    factors: Table
    """The real factors of the diagonal terms and the couplings, from the parameters."""
    profiles: Table
    coefficients: Table
    tables: Table
    """The functions of the place that the kernels for riders read."""
    waves: tuple[int, ...]
    """The fields whose q and p may differ widely in size, and so are never transformed together."""
    is_mirrored: bool
    """Whether its planes need values on the walls or beyond them."""


class FurtherFormulas(NamedTuple):
    """The non-local part of H, the rest, and the whole right-hand side as full `steps` and `riders` take it."""

    density: RateFormulas
    gradient: RateFormulas
    rest: RateFormulas
    rotates_phases: bool
    """Whether the non-local energy depends on the moduli alone."""
    steps: RateFormulas | None
    riders: RateFormulas | None
