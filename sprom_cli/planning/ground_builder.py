"""From ``model.initial.ground_state`` to the initial states that it stands for."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.config.loading import Origin
from sprom_cli.errors import InputError
from sprom_cli.formulas.energy import SAMPLE, TIME
from sprom_cli.formulas.formula import NOISE, Formula, reads
from sprom_cli.formulas.subformulas import folded
from sprom_cli.models.formula_model import FormulaModel
from sprom_cli.models.initial.from_formulas import InitialStates
from sprom_cli.models.initial.ground_state import FIT_ACCURACY, GroundStates, Search
from sprom_cli.models.model import Rate
from sprom_cli.planning.builders import Names, describe_sample

GROUND = "model.initial.ground_state"
_FIT_SHARE = 0.01
"""The error of fitted ground states may be this share of the tolerance."""


@dataclass(frozen=True)
class GroundStateBuilder:
    """`names` are the columns of the `table`, of which sprom has `added` some. `replaced` is the config's ``with``."""

    origin: Origin
    names: Names
    added: Names
    table: Array
    masses: Sequence[Formula]
    replaced: Mapping[str, float]
    duration: float
    advice: str
    """It is added to each refusal."""

    def _describe(self, values: Array) -> str:
        """One row of values, with its number if it is a row of the table."""
        own = {name: value for name, value in zip(self.names, values, strict=True) if name not in self.added}
        rows = np.flatnonzero((self.table == values).all(axis=1))
        return describe_sample(int(rows[0]) if len(rows) else None, own)

    def _refusal(self, values: Array, problem: str) -> InputError:
        return self.origin.error(GROUND, f"for {self._describe(values)}, {problem}{self.advice}")

    def _masses_of(self, values: Array) -> Array:
        found = (formula.of(self.names, *values.T).real for formula in self.masses)
        return np.column_stack([np.broadcast_to(mass, len(values)) for mass in found])

    def columns_read(self, formulas: Sequence[Formula], own_data: Collection[str]) -> list[int]:
        """The columns that matter at t = 0. The strength of a shaking that starts from rest, say, does not."""
        known = {**self.replaced, **({TIME: 0.0} if TIME in self.added else {})}
        read = set().union(*(reads(folded(formula, known)) for formula in formulas))
        read |= {SAMPLE} if read & {NOISE, *own_data} else set()
        return [column for column, name in enumerate(self.names) if name in read]

    def start(
        self,
        guess: FormulaModel,
        columns: list[int],
        fields: Sequence[str],
        is_lattice: bool,
        tolerance: float | None,
        imprint: InitialStates | None,
        typed_rate: Rate | None,
    ) -> GroundStates:
        """`guess` is the model with the guess as its initial state."""
        replaced = {self.names.index(name): value for name, value in self.replaced.items()}
        search = Search(
            guess, guess.grid, self._masses_of, replaced, fields, is_lattice, self._refusal, self.duration, typed_rate
        )
        # No polynomial in a sample's number fits its noise or its data.
        numbered = SAMPLE in (self.names[column] for column in columns)
        accuracy = None if numbered else min(FIT_ACCURACY, _FIT_SHARE * (tolerance or 1))
        return GroundStates(search, columns, self.table, accuracy, imprint)

    def _describe_some(self, rows: Array) -> str:
        return self._describe(rows[0]) + " and others" * (len(rows) > 1)

    def notes(self, start: GroundStates, rate: Rate) -> Iterator[str]:
        decaying, moving = start.not_stationary(rate)
        if len(decaying):
            yield f"changes its mass, by a gain, a loss or the absorbing layer, for {self._describe_some(decaying)}"
        if len(moving):
            yield (
                f"does not stand still for {self._describe_some(moving)}: a coupling or a drive changes the masses "
                "that were given"
            )
        if len(changed := start.unlike_their_guess()):
            yield (
                f"has other nodes or another winding than its guess, for {self._describe_some(changed)}. "
                "Those are kept only by a symmetry of both the guess and the energy about the centre of the domain"
            )
        if start.solves_each:
            yield "is no smooth function of a few parameters, so it is solved for each sample, which is slow"
