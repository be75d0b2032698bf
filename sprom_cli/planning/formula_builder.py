"""From the formulas of a built-in equation, or of ``kind: custom``, to a Model."""

import hashlib
from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.config.data.files import describe_data, read_data
from sprom_cli.config.loading import Origin
from sprom_cli.config.model_schema import RESERVED_NAMES, GroundState, GroundStateInitial
from sprom_cli.config.schema import Config
from sprom_cli.errors import InputError, suggest
from sprom_cli.formulas.energy import SAMPLE, TIME, energy_formula, parse_energy, state_names
from sprom_cli.formulas.features import AXES
from sprom_cli.formulas.formula import NOISE, Formula, names_in, plain_text, substituted
from sprom_cli.models.equations import EQUATIONS
from sprom_cli.models.formula_model import FormulaModel
from sprom_cli.models.formula_terms import Density, DensityOnGrid
from sprom_cli.models.initial import ground_state
from sprom_cli.models.initial.from_formulas import FormulaStates, Part
from sprom_cli.models.initial.noise import NoiseDraws
from sprom_cli.models.model import Model
from sprom_cli.planning.builders import ModelBuilder, Names, in_order_of_need, stacked_table
from sprom_cli.planning.coefficients import coefficients_of, distances_from_mean, normalised
from sprom_cli.planning.ground_builder import GROUND, GroundStateBuilder
from sprom_cli.space.grid import DIRICHLET, NEUMANN, Grid


class FormulaBuilder(ModelBuilder):
    """`stored` is the data as a result holds it, in place of the files. A `tolerance` replaces the config's."""

    grid: Grid
    _names: Names
    _table: Array

    def __init__(
        self, config: Config, origin: Origin, stored: Mapping[str, Array] | None = None, tolerance: float | None = None
    ):
        super().__init__(config, origin)
        self._tolerance = tolerance or config.solver.tolerance
        self._seeds_samples = config.sampling is not None and config.sampling.seed is not None
        self._stored, self._fields = stored or {}, tuple(self.config.fields or ())
        self._one_sample, self._observables = config.sampling is None, config.output.observables or {}

    @cached_property
    def data(self) -> dict[str, Array]:
        found = dict(self._stored)
        for name, location in (self.config.data or {}).items():
            if name not in found:
                with self.blaming(key := f"model.data.{name}"):
                    found[name] = read_data(location, name, self.grid, self.origin.notes)
                self.origin.read[key] = describe_data(location, name, found[name], self.grid)
        return dict(sorted(found.items()))

    @cached_property
    def _definitions(self) -> dict[str, str]:
        """The formulas of ``model.let``, each written out."""
        given, written = self.config.let or {}, dict[str, str]()
        for name in in_order_of_need(given, self.origin, "model.let"):
            with self.blaming(f"model.let.{name}"):
                written[name] = substituted(given[name], written)
        return written

    def written_out(self, key: str, text: str) -> str:
        if not (definitions := self._definitions):
            return text
        with self.blaming(key):
            return substituted(text, definitions)

    @cached_property
    def _energy(self) -> str:
        if self.config.kind == "custom":
            return self.written_out("model.energy", self.config.energy or "")
        return self.written_out("model.kind", EQUATIONS[self.config.kind].energy_in(len(self.grid.shape)))

    @property
    def _ground(self) -> GroundState | None:
        return self.config.initial.ground_state if isinstance(self.config.initial, GroundStateInitial) else None

    def _by_part(self, key: str, given: str | dict[str, str]) -> dict[str, tuple[str, str]]:
        """For u, for q and p, or for each field: its key in the config, and its formula."""
        if isinstance(given, str):
            return {"u": (key, self.written_out(key, given))}
        keys = {part: f"{key}.{part}" for part in self._fields or "qp"}
        return {part: (own, self.written_out(own, given.get(part, "0"))) for part, own in keys.items()}

    @cached_property
    def _initial(self) -> dict[str, tuple[str, str]]:
        initial = self.config.initial or ""
        if isinstance(initial, GroundStateInitial):
            return self._by_part(f"{GROUND}.guess", initial.ground_state.guess)
        return self._by_part("model.initial", initial)

    @cached_property
    def _masses(self) -> list[tuple[str, str]]:
        return [] if self._ground is None else list(self._by_part(f"{GROUND}.mass", self._ground.mass).values())

    @property
    def _texts(self) -> list[str]:
        return [self._energy, *(text for _, text in (*self._initial.values(), *self._masses))]

    @property
    def _timed(self) -> bool:
        return TIME in self.added and TIME in names_in(self._energy)

    @cached_property
    def identity(self) -> str:
        identity = f"({[plain_text(text) for text in self._texts]}, {list(self._initial)}, {self.grid.tag})"
        digests = [(name, array.shape, hashlib.sha256(array.data).hexdigest()) for name, array in self.data.items()]
        replaced = None if self._ground is None else ["ground state", *sorted((self._ground.replaced or {}).items())]
        # Stored results that took the state as zero beyond a wall are wrong, and must not pass for this model's.
        reflected = (
            self.grid.boundary == DIRICHLET and not self.grid.spectral and self._bare(self.grid).looks_past_walls
        )
        return (
            identity
            + "reflected" * reflected
            + "".join(repr(part) for part in (self._fields, digests, replaced, self.added) if part)
            + self._noise.identity
        )

    @cached_property
    def _noise(self) -> NoiseDraws:
        initial = self.config.initial or ""
        given = initial.ground_state.guess if isinstance(initial, GroundStateInitial) else initial
        texts = [given] if isinstance(given, str) else [given.get(part, "0") for part in self._initial]
        return NoiseDraws.of(texts if NOISE in self._read else [], self.config.let or {}, self.config.noise_seed or 0)

    @cached_property
    def _read(self) -> set[str]:
        return set().union(*map(names_in, self._texts))

    @property
    def _own_data(self) -> dict[str, Array]:
        return {name: array for name, array in self.data.items() if array.ndim > len(self.grid.shape)}

    def used_names(self) -> set[str]:
        numbered = {SAMPLE} if NOISE in self._read or self._own_data else set()
        return self._read - {*RESERVED_NAMES, NOISE, *self._fields, *self.data} | numbered

    def _numbered(self, table: dict[str, Array], count: int) -> dict[str, Array]:
        """The table with a column of sample numbers. A block of a run brings its own."""
        if SAMPLE not in table:
            if count == 1 and self._one_sample:  # then the data tell how many there are
                count = max(map(len, self._own_data.values()), default=1)
            table = {name: np.broadcast_to(column, count) for name, column in table.items()} | {
                SAMPLE: np.arange(count)
            }
            for name, array in self._own_data.items():
                if len(array) != count:
                    problem = f"has {len(array)} samples along its first axis, but the run has {count}"
                    raise self.origin.error(
                        f"model.data.{name}", f"{problem}. Make those equal, or give one array for all"
                    )
        if any(not 0 <= table[SAMPLE].min() <= table[SAMPLE].max() < len(array) for array in self._own_data.values()):
            raise self.origin.error(
                "sampling.file", f"its column '{SAMPLE}' does not number the samples of the data. Rename it"
            )
        return table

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
        self._density, self._parts = self._parsed_energy(), self._parsed_start()
        self._mass_formulas = self._parsed_masses()
        return self._names, self._table

    def _parsed_energy(self) -> Density:
        dimensions, others = len(self.grid.shape), [*self._names, *self.data]
        for name, text in (self.config.let or {}).items():
            with self.blaming(f"model.let.{name}"):
                energy_formula(text, dimensions, [*others, *self._definitions, NOISE, TIME], self._fields)
        with self.blaming("model.energy"):
            energy = parse_energy(self._energy, dimensions, [name for name in others if name != SAMPLE], self._fields)
        for name in energy.names & self.data.keys():
            if np.iscomplexobj(self.data[name]):
                raise self.origin.error(
                    f"model.data.{name}", "is complex, but an energy takes real data. Give its two parts apart"
                )
        return Density(energy, self._names, self._fields, self.data, self._timed)

    def _parsed_start(self) -> list[Part]:
        names = [*AXES[: len(self.grid.shape)], *(name for name in self._names if name != SAMPLE), *self.data]
        parts = []
        for number, (part, (key, text)) in enumerate(self._initial.items()):
            component = "" if self._fields or part == "u" else part
            with self.blaming(key):
                formula = Formula(text, [*names, *[NOISE] * (NOISE in self._read)])
                if component and any(node.text == "I" for node in formula.tree.walk()):
                    raise InputError(
                        "q and p are real, so they cannot contain I. Write one formula for q + ip instead."
                    )
            parts.append(Part(formula, 0 if component else number, component, self._noise.keys_of(number)))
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

    def notes(self, names: Names) -> list[str]:
        energy, notes = self._density.energy, []
        moving = energy.names & set(state_names([*names, *self.data], self._fields))
        if moving in ({"q"}, {"p"}):
            (present,), (absent,) = moving, {"q", "p"} - moving
            problem = f"has no {absent}, so {present} never moves: the equations are q' = dH/dp and p' = -dH/dq"
            notes.append(("model.energy", f"{problem}. A first-order equation such as KdV is not of that form"))
        notes += [
            ("model.energy", f"does not contain {name}, which so never moves")
            for name in self._fields
            if name not in moving
        ]
        read = self._read.union(*(names_in(self.written_out("output", text)) for text in self._observables.values()))
        notes += [(f"model.data.{name}", "is not used by the model") for name in self.data if name not in read]
        nodes = (node for formula in (energy, *(part.formula for part in self._parts)) for node in formula.tree.walk())
        if any(node.kind == "call" and node.text == "sinc" for node in nodes):
            notes.append(("model", "sinc(x) is sin(x)/x here. For MATLAB's or NumPy's, write sinc(pi*x)"))
        if self._timed:
            notes.append(
                ("model.energy", "depends on the time t, so H is not conserved: its drift is that change, and no error")
            )
        jumps = (node for node in energy.tree.walk() if node.kind == "call" and node.text in ("step", "sign"))
        if self._timed and any(part.text == TIME for node in jumps for part in node.walk()):
            problem = "jumps in time, so steps lose their order, and the error may be larger than its estimate"
            notes.append(
                ("model.energy", f"{problem}. Smooth the jump with tanh, or let time.steps put a step's end on it")
            )
        if NOISE in self._read and self._seeds_samples and self.config.noise_seed is None:
            notes.append(("sampling.seed", "seeds the parameter values only. For other noise, set model.noise_seed"))
        if NOISE not in self._read and self.config.noise_seed is not None:
            notes.append(("model.noise_seed", "is not used, since the initial state has no noise()"))
        model = self.build(names)
        if isinstance(model, FormulaModel) and isinstance(model.initial_states, ground_state.GroundStates):
            notes += [(GROUND, text) for text in self._ground_builder.notes(model.initial_states)]
        return [self.origin.describe(*note) for note in notes]

    @property
    def energy(self) -> Formula:
        return self._density.energy

    @property
    def formulas(self) -> list[Formula]:
        """All the formulas that decide a solution."""
        return [self.energy, *(part.formula for part in self._parts), *self._mass_formulas]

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
        return self.grid.size * (len(self._fields) or 1)

    @property
    def is_continuous(self) -> bool:
        """Whether it is defined between the points too."""
        return not self.data and NOISE not in self._read

    def initial_formulas(self) -> dict[str, Formula]:
        """The initial formulas by their key in the config. A ground state's guess is left out: it need not suit the
        grid."""
        pairs = zip(self._initial.values(), self._parts, strict=True)
        return {key: part.formula for (key, _), part in pairs if self._ground is None}

    def refined(self, axis: int) -> "FormulaBuilder":
        """The builder for the coarsest grid that is finer along `axis` and includes the present points."""
        factor = 3 if self.grid.boundary == NEUMANN else 2
        shape = tuple(points * (factor if along == axis else 1) for along, points in enumerate(self.grid.shape))
        finer = copy(self)
        finer.grid, finer._built = replace(self.grid, shape=shape), {}
        return finer

    def _bare(self, grid: Grid) -> FormulaModel:
        """The model whose initial state is the formulas themselves, even if they are a ground state's guess."""
        start = FormulaStates(grid, len(self._fields) or 1, self._parts, self._names, self.data)
        with self.blaming("model.energy"):
            return FormulaModel(DensityOnGrid(grid, self._density), start)

    @property
    def _ground_builder(self) -> GroundStateBuilder:
        replaced = (self._ground and self._ground.replaced) or {}
        return GroundStateBuilder(self.origin, self._names, self.added, self._table, self._mass_formulas, replaced)

    def _build(self, names: Names) -> Model:
        model, ground = self._bare(self.grid), self._ground_builder
        if self._ground is None:
            return model
        columns = ground.columns_read(self.formulas, self._own_data)
        start = ground.start(model, columns, self._fields, self.is_lattice, self._tolerance)
        return FormulaModel(DensityOnGrid(self.grid, self._density), start)
