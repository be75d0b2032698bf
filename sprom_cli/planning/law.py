"""A law of motion, from an energy or from equations, and the model that it makes on a grid."""

from collections.abc import Sequence
from typing import NamedTuple

from sprom_cli.codegen.rate_formulas import Dynamics
from sprom_cli.formulas.formula import Formula
from sprom_cli.models.formula_model import FormulaModel
from sprom_cli.models.model import Model
from sprom_cli.planning.absorbing import AbsorbingLayer, FieldKind
from sprom_cli.space.operators import PerField


class Law(NamedTuple):
    """It is as it was `typed`, and as its `dynamics` in the names of the complex `fields`.

    An equation tells the `kinds` of its fields, and an energy does not.
    """

    typed: Formula
    dynamics: Dynamics
    fields: tuple[str, ...]
    kinds: Sequence[FieldKind] = ()

    @property
    def local_energy(self) -> Formula:
        """The typed formula if it is all local, so that errors point into the user's text."""
        local = self.dynamics.local
        return self.typed if local == self.typed.text else Formula.written_by_sprom(local)

    def kinds_in(self, model: Model) -> Sequence[FieldKind]:
        """In an energy, a field is a wave if its derivatives treat q and p differently."""
        if self.kinds:
            return self.kinds
        operators = model.stiff_form.quadratic.operators
        by_field = [one.operators if isinstance(one, PerField) else [one] for one in operators]
        is_complex = (
            all(own[field].complex_linear for own in by_field) if by_field else model.local.rotates_phases
            for field in range(model.fields)
        )
        return [FieldKind.COMPLEX if own else FieldKind.WAVE for own in is_complex]

    def completed(self, local: FormulaModel, layer: AbsorbingLayer | None, absorption: float) -> FormulaModel:
        """The model of the `local` energy with all other terms, and with the `layer` if it has an `absorption`."""
        if self.dynamics.is_plain and not absorption:
            return local
        kinds, rest = self.kinds_in(local), self.dynamics.rest
        if layer and absorption:
            by_field = zip(rest, self.fields or ["(q + I*p)"], kinds, strict=True)
            rest = tuple(own + layer.term(absorption, field, kind) for own, field, kind in by_field)
        real_fields, waves = (
            tuple(field for field, own in enumerate(kinds) if own is kind) for kind in (FieldKind.REAL, FieldKind.WAVE)
        )
        return local.with_dynamics(self.dynamics._replace(rest=rest, real_fields=real_fields, waves=waves))
