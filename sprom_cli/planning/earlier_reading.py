"""The discrete equation of a stored run whose release did not let the text win.

Its track and its scheme fit no other model, so predictions, figures and exports take this one.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

from sprom_cli.arrays import Array
from sprom_cli.config.loading import Origin
from sprom_cli.config.schema import Config
from sprom_cli.models.model import Model
from sprom_cli.planning.builders import Names
from sprom_cli.planning.equation_builder import EquationBuilder
from sprom_cli.planning.law import Law
from sprom_cli.planning.text_check import Agreement

EARLIER_READING = (
    "an earlier release made this run, and rewrote its equation into another one on this grid. Run the config again, "
    "with --force, to solve the equation as it was typed"
)


class EarlierEquationBuilder(EquationBuilder):
    is_corrected = False
    _is_force_that_jumps = staticmethod(lambda *_, **__: False)

    def __init__(self, config: Config, origin: Origin, stored: Mapping[str, Array], tolerance: float | None):
        super().__init__(config, origin, stored, tolerance)
        self.grid = replace(self.grid, lattice=False)

    def _parsed_law(self) -> Law:
        law = super()._parsed_law()
        return law._replace(dynamics=law.dynamics._replace(commutes_at_walls=True))

    @cached_property
    def agreement(self) -> Agreement:
        raise self.origin.error(self._key, EARLIER_READING)

    def _typed_rate(self, model: Model) -> None:
        return None

    def _law_notes(self, names: Names) -> list[str]:
        return [EARLIER_READING]
