"""From the formulas of a built-in equation, or of ``kind: custom``, to a Model."""

import hashlib
from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.codegen.rate_formulas import Dynamics
from sprom_cli.config.loading import Origin
from sprom_cli.config.schema import Config
from sprom_cli.errors import suggest
from sprom_cli.formulas.cell_means import jumps_in_space, with_cell_means
from sprom_cli.formulas.energy import SAMPLE, TIME, energy_formula, parse_energy
from sprom_cli.formulas.features import AXES
from sprom_cli.formulas.formula import (
    FUNCTIONS,
    GRID_DELTA,
    NOISE,
    NON_LOCAL,
    Formula,
    Node,
    names_in,
    plain_text,
    tree_of,
)
from sprom_cli.formulas.non_local import (
    has_non_local,
    local_and_non_local,
    outside_symbols,
    require_valid_operators,
    wave_number_names,
)
from sprom_cli.formulas.subformulas import without_operators
from sprom_cli.formulas.trees import text_of
from sprom_cli.models.equations import EQUATIONS
from sprom_cli.models.formula_model import FormulaModel
from sprom_cli.models.formula_terms import Density, DensityOnGrid
from sprom_cli.models.initial import ground_state
from sprom_cli.models.initial.from_formulas import FormulaStates, InitialStates, Part
from sprom_cli.models.model import Model, Rate
from sprom_cli.planning.absorbing import AbsorbingLayer
from sprom_cli.planning.builders import Names, stacked_table
from sprom_cli.planning.coefficients import coefficients_of, distances_from_mean, normalised
from sprom_cli.planning.formula_notes import noise_notes, spelling_notes
from sprom_cli.planning.formula_texts import FormulaTexts
from sprom_cli.planning.ground_builder import GROUND, GroundStateBuilder
from sprom_cli.planning.law import Law
from sprom_cli.planning.operators import operator_notes, require_data_in_place
from sprom_cli.space.grid import DIRICHLET, NEUMANN

CORRECTED = " as typed "
"""In the identity of a model that `is_corrected`."""
_TYPICAL_SAMPLES, _SOME_TIME = 5, 0.618
"""An absorbing layer is made for the median of so many samples, at this share of the run."""


class FormulaBuilder(FormulaTexts):
    """A `tolerance` replaces the config's."""

    _names: Names
    _table: Array
    _axis_of_cell_means: int | None = None

    def __init__(
        self, config: Config, origin: Origin, stored: Mapping[str, Array] | None = None, tolerance: float | None = None
    ):
        super().__init__(config, origin, stored)
        self._tolerance = tolerance or config.solver.tolerance
        self._seeds_samples = config.sampling is not None and config.sampling.seed is not None
        self._end = config.time.end
        assert config.grid is not None
        self._layer = AbsorbingLayer(self.grid, config.grid.absorbing) if config.grid.absorbing else None
        self._given_absorption = config.grid.absorption
        self._observables = config.output.observables or {}

    @cached_property
    def identity(self) -> str:
        identity = f"({[plain_text(text) for text in self._texts]}, {list(self._initial)}, {self.grid.tag})"
        digests = [(name, array.shape, hashlib.sha256(array.data).hexdigest()) for name, array in self.data.items()]
        replaced = None if self._ground is None else ["ground state", *sorted((self._ground.replaced or {}).items())]
        # Stored results that took the state as zero beyond a wall are wrong, and must not pass for this model's.
        reflected = self.grid.boundary == DIRICHLET and not self.grid.spectral and self._local_model().looks_past_walls
        return (
            identity
            + "reflected" * reflected
            + CORRECTED * self.is_corrected
            + "".join(repr(part) for part in (self.field_names, digests, replaced, self.added) if part)
            + self._noise.identity
            + "".join(f" imprint on {name}" for name in self._imprint)
            + (repr(("absorbing", self._layer.width, self._absorption)) if self._layer else "")
        )

    def bind(self, table: dict[str, Array], count: int) -> tuple[Names, Array]:
        for name, key in self.config.own_names:
            if name in table:
                raise self.origin.error(
                    f"model.{key}.{name}", "is also a column of sampling.file. Rename one of the two"
                )
        if self.config.kind in EQUATIONS:
            defined = {*self._definitions, *self.data}
            self._require(
                tuple(name for name in EQUATIONS[self.config.kind].parameters if name not in defined), tuple(table)
            )
        used = self.used_names()
        self.added = tuple(name for name in (SAMPLE, TIME) if name in used and (name == SAMPLE or name not in table))
        if SAMPLE in self.added:
            table = self._numbered(table, count)
            count = len(table[SAMPLE])
        if TIME in self.added:
            table = table | {TIME: np.zeros(count)}
        self._names, self._table = tuple(table), stacked_table(table, count)
        self._parse()
        self._require_suitable_data()
        return self._names, self._table

    def _parse(self) -> None:
        self._law, self._parts = self._parsed_law(), self._parsed_start(self._initial, 0)
        self._mass_formulas = self._parsed_masses()
        self._imprinted = self._parsed_start(self._imprint, len(self._initial))

    def _parsed_law(self) -> Law:
        dimensions, others = len(self.grid.shape), [*self._names, *self.data]
        for name, text in (self.config.let or {}).items():
            with self.blaming(f"model.let.{name}"):
                energy_formula(
                    self._on_grid(text), dimensions, [*others, *self._definitions, NOISE, TIME], self.field_names
                )
        with self.blaming(self._key):
            energy = parse_energy(
                self._law_texts[0], dimensions, [name for name in others if name != SAMPLE], self.field_names
            )
            local, non_local = (
                map(text_of, local_and_non_local(energy.tree)) if has_non_local(energy.tree) else (energy.text, "0")
            )
        dynamics = Dynamics(local, non_local, ("0",) * (len(self.field_names) or 1), tables=self.tables)
        return Law(energy, dynamics, self.field_names)

    def _require_suitable_data(self) -> None:
        for key, formula in self._by_key:
            with self.blaming(key):
                require_data_in_place(formula.tree, self.data, self.tables, self.grid)
        for name in self._law.typed.names & self.data.keys():
            if np.iscomplexobj(self.data[name]):
                raise self.origin.error(
                    f"model.data.{name}", f"is complex, but {self._key} takes real data. Give its two parts apart"
                )

    @property
    def _by_key(self) -> list[tuple[str, Formula]]:
        """The law and the initial formulas, each with its key in the config."""
        pairs = zip([*self._initial.values(), *self._imprint.values()], self._parts + self._imprinted, strict=True)
        return [(self._key, self._law.typed), *((key, part.formula) for (key, _), part in pairs)]

    def _initial_formula(self, key: str, text: str) -> Formula:
        declared = [*(name for name in self._names if name != SAMPLE), *self.data]
        wave_numbers = wave_number_names(len(self.grid.shape), declared)
        names = [*AXES[: len(self.grid.shape)], *declared, *wave_numbers, *[NOISE] * (NOISE in self._read)]
        with self.blaming(key):
            require_valid_operators(formula := Formula(text, names, [*FUNCTIONS, *NON_LOCAL]), wave_numbers, [NOISE])
        return formula

    def _parsed_start(self, given: Mapping[str, tuple[str, str]], before: int) -> list[Part]:
        """So many formulas come `before` those `given`, and have had their noise."""
        parts = []
        for number, (part, (key, text)) in enumerate(given.items()):
            component, formula = "" if self.field_names or part == "u" else part, self._initial_formula(key, text)
            if component and any(node.text == "I" for node in outside_symbols(formula.tree)):
                raise self.origin.error(
                    key, "q and p are real, so they cannot contain I. Write one formula for q + ip instead."
                )
            parts.append(Part(formula, 0 if component else number, component, self._noise.keys_of(before + number)))
        return parts

    def _parsed_masses(self) -> list[Formula]:
        for name in (self._ground and self._ground.replaced) or ():
            if name not in self._names:
                raise self.origin.error(f"{GROUND}.with.{name}", f"is no parameter. {suggest(name, self._names)}")
        formulas = []
        for key, text in self._masses:
            with self.blaming(key):
                formulas.append(Formula(text, self._names))
        return formulas

    def _law_notes(self, names: Names) -> list[str]:
        moving, notes = self._law.typed.names & set(self.states_for(names)), []
        if moving in ({"q"}, {"p"}):
            (present,), (absent,) = moving, {"q", "p"} - moving
            problem = f"has no {absent}, so {present} never moves: the equations are q' = dH/dp and p' = -dH/dq"
            notes.append(
                f"{problem}. A first-order equation such as KdV is not of that form, so give it as model.equation"
            )
        return notes + [
            f"does not contain {name}, which so never moves" for name in self.field_names if name not in moving
        ]

    def _operator_notes(self) -> Iterator[tuple[str, str]]:
        """They are for the first sample, and those on kernels also for the extreme ones."""
        known = {
            **dict(zip(self._names, self._table[0], strict=True)),
            **self.data,
            **({TIME: np.array(self._end)} if self._timed else {}),
        }
        table = {name: self._table[:, place] for place, name in enumerate(self._names) if name not in self.added}
        for key, formula in self._by_key:
            with self.blaming(key):
                notes = list(operator_notes(formula.tree, self.grid, known, table))
            yield from ((key, note) for note in dict.fromkeys(notes))

    def notes(self, names: Names) -> list[str]:
        notes = [*((self._key, note) for note in self._law_notes(names)), *self._operator_notes()]
        read = self._read.union(*(names_in(self.written_out("output", text)) for text in self._observables.values()))
        notes += [(f"model.data.{name}", "is not used by the model") for name in self.data if name not in read]
        notes += spelling_notes(formula for _, formula in self._by_key)
        if self._timed:
            notes.append(
                (self._key, "depends on the time t, so H is not conserved: its drift is that change, and no error")
            )
        notes += noise_notes(NOISE in self._read, self._seeds_samples, self.config.noise_seed is not None)
        model = self.build(names)
        if model.may_decay and not self._timed:
            key = self._key if self._law.dynamics.has_rest else "grid.absorbing"
            notes.append((key, "has terms that do not conserve H, so its drift is that change, and no error"))
        if isinstance(model, FormulaModel) and isinstance(model.initial_states, ground_state.GroundStates):
            notes += [(GROUND, text) for text in self._ground_builder.notes(model.initial_states, model.rate)]
        return [self.origin.describe(*note) for note in notes]

    def _at_one_point(self, formula: Formula) -> Formula:
        wave_numbers = wave_number_names(len(self.grid.shape), [*self._names, *self.data])
        return formula.with_tree(without_operators(formula.tree, [*wave_numbers, *self.tables]))

    @cached_property
    def dynamics(self) -> Formula:
        """The energy or the equations without their operators, so that each part has a value at a single point."""
        return self._at_one_point(self._law.typed)

    @property
    def _before_imprint(self) -> list[Formula]:
        return [self.dynamics, *(self._at_one_point(part.formula) for part in self._parts), *self._mass_formulas]

    @property
    def formulas(self) -> list[Formula]:
        """All the formulas that decide a solution, in the form of `dynamics`."""
        return [*self._before_imprint, *(self._at_one_point(part.formula) for part in self._imprinted)]

    @property
    def has_delta(self) -> bool:
        return any(GRID_DELTA in text for text in self._texts)

    @property
    def law_tree(self) -> Node:
        return self._law.typed.tree

    @property
    def has_jump(self) -> bool:
        return any(jumps_in_space(formula.tree, self._names) for _, formula in self._by_key)

    def equations(self, model: Model) -> list[str]:
        non_local = self._law.dynamics.non_local
        return [*model.equations(), *[f"and the terms from the non-local energy {non_local}"] * (non_local != "0")]

    def at_points(self, columns: Mapping[str, Array], points: Indices) -> dict[str, Array]:
        """The coordinates and the data at `points`, which has a row for each sample of the `columns` or one for all."""
        found = {name: line[points] for name, line in zip(AXES, self.grid.coordinates(), strict=False)}
        for name, array in self.data.items():
            rows = array.reshape(-1, self.grid.size)
            found[name] = rows[columns[SAMPLE].astype(np.intp) if name in self._own_data else 0, points]
        return found

    def coefficients(self, names: Names, values: Array) -> Iterator[Array]:
        columns = {name: column for name, column in zip(names, values.T, strict=True) if name not in self.added}
        yield from coefficients_of(self.formulas, columns)
        for distances in self._data_distances:
            yield from normalised(distances[values[:, names.index(SAMPLE)].astype(np.intp)])

    @cached_property
    def _data_distances(self) -> list[Array]:
        return list(map(distances_from_mean, self._own_data.values()))

    def size(self, names: Names) -> int:
        return self.grid.size * (len(self.field_names) or 1)

    @property
    def is_continuous(self) -> bool:
        """Whether it is defined between the points too."""
        return not self.data and NOISE not in self._read

    def initial_formulas(self) -> dict[str, Formula]:
        """The initial formulas by their key in the config. A ground state's guess is left out: it need not suit the
        grid."""
        pairs = zip(self._initial.values(), self._parts, strict=True)
        return {
            key: part.formula
            for (key, _), part in pairs
            if self._ground is None and not has_non_local(part.formula.tree)
        }

    def _on_grid(self, text: str, is_law: bool = False) -> str:
        text = super()._on_grid(text, is_law)
        if (axis := self._axis_of_cell_means) is None:
            return text
        tree = tree_of(plain_text(text))
        averaged = with_cell_means(tree, axis, self.grid.spacings[axis], [*self._names, TIME])
        return text if averaged == tree else text_of(averaged)

    def refined(self, axis: int, takes_cell_means: bool = False) -> "FormulaBuilder":
        """The builder for the coarsest grid that is finer along `axis` and includes the present points.

        If it `takes_cell_means` of the jumps along that axis, it has them where they were typed.
        """
        factor = 3 if self.grid.boundary == NEUMANN else 2
        shape = tuple(points * (factor if along == axis else 1) for along, points in enumerate(self.grid.shape))
        _ = self._absorption  # both grids must have the same layer
        finer = copy(self)
        finer.grid, finer._built = replace(self.grid, shape=shape), {}
        finer._axis_of_cell_means = axis if takes_cell_means else None
        if self.has_delta or (takes_cell_means and self.has_jump):  # their weights depend on the grid
            for written in ("_law_texts", "_initial", "_imprint", "dynamics"):
                vars(finer).pop(written, None)
            finer._parse()
        return finer

    def _local_model(self, start: InitialStates | None = None) -> FormulaModel:
        """Without a `start`, its initial state is the formulas themselves, even if they are a ground state's guess."""
        law, grid = self._law, self.grid
        start = start or FormulaStates(grid, len(law.fields) or 1, self._parts, self._names, self.data)
        density = Density(law.local_energy, self._names, law.fields, self.data, self._timed)
        with self.blaming(self._key):
            return FormulaModel(DensityOnGrid(grid, density), start)

    def _whole_model(self, start: InitialStates | None = None, absorption: float = 0.0) -> FormulaModel:
        local = self._local_model(start)
        with self.blaming(self._key):
            return self._law.completed(local, self._layer, absorption)

    @cached_property
    def _absorption(self) -> float:
        if self._layer is None or self._given_absorption:
            return self._given_absorption or 0.0
        model, rows = self._whole_model(), np.linspace(0, len(self._table) - 1, _TYPICAL_SAMPLES).astype(np.intp)
        with self.blaming("grid.absorbing"):
            return self._layer.strength_for(
                model, model.at(self._table[rows], _SOME_TIME * self._end), self._law.kinds_in(model)
            )

    def grid_choices(self) -> dict[str, float]:
        return {"absorption": self._absorption} if self._layer else {}

    @property
    def _ground_builder(self) -> GroundStateBuilder:
        replaced = (self._ground and self._ground.replaced) or {}
        masses = self._mass_formulas
        return GroundStateBuilder(
            self.origin, self._names, self.added, self._table, masses, replaced, self._end, self._search_advice
        )

    @property
    def _search_advice(self) -> str:
        return ""

    def _typed_rate(self, model: Model) -> Rate | None:
        """What a ground state must stand still under, if the law is an equation."""
        return None

    def _build(self, names: Names) -> Model:
        if self._ground is None:
            return self._whole_model(absorption=self._absorption)
        # An absorbing layer stands for open space, so it takes no part in the search.
        model, ground = self._whole_model(), self._ground_builder
        columns = ground.columns_read(self._before_imprint, self._own_data)
        # A field that the imprint does not name stays as it is.
        unnamed = set(range(model.fields)) - {part.field for part in self._imprinted}
        parts = [*self._imprinted, *(Part(Formula("1"), field) for field in sorted(unnamed))]
        imprint = FormulaStates(self.grid, model.fields, parts, self._names, self.data) if self._imprinted else None
        rate = self._typed_rate(model)
        start = ground.start(model, columns, self.field_names, self.is_lattice, self._tolerance, imprint, rate)
        return self._whole_model(start, self._absorption)
