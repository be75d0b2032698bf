"""From the ``model`` and ``grid`` sections to a Model."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

from sprom_cli.config.loading import Origin
from sprom_cli.config.schema import RESERVED_NAMES, Components, Config
from sprom_cli.config.text import read_bytes
from sprom_cli.errors import InputError
from sprom_cli.models.base import Model
from sprom_cli.models.density import DensityModel
from sprom_cli.models.energy import energy_formula, parse_energy, state_names
from sprom_cli.models.equations import EQUATIONS
from sprom_cli.models.formula import Formula, names_in, plain_text, substituted
from sprom_cli.models.grid import AXES, DIRICHLET, NEUMANN, Grid
from sprom_cli.models.python_model import Definition, PythonModel, load_definition

Names = tuple[str, ...]

_LARGEST_SOURCE = 2**24


class ModelRecipe(ABC):
    """What can be known of a model before it is built, and how to build it."""

    def __init__(self, config: Config, origin: Origin):
        self.config, self.origin = config.model, origin
        self.grid = None
        if (grid := config.grid) is not None:
            domain = tuple((left, right) for left, right in grid.domain)
            self.grid = Grid(tuple(grid.points), domain, grid.boundary, grid.derivatives == "spectral")
        self._built: dict[Names, Model] = {}

    @contextmanager
    def _blaming(self, key: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise self.origin.error(key, error) from None

    def build(self, names: Names) -> Model:
        if names not in self._built:
            self._built[names] = self._build(names)
        return self._built[names]

    @property
    @abstractmethod
    def identity(self) -> str: ...

    @abstractmethod
    def used_names(self) -> set[str]:
        """The parameters that the model reads."""

    @abstractmethod
    def check(self, names: Names) -> None: ...

    @abstractmethod
    def size(self, names: Names) -> int: ...

    @abstractmethod
    def _build(self, names: Names) -> Model: ...

    def notes(self, names: Names) -> list[str]:
        """On what may be meant otherwise."""
        return []

    def _require(self, required: tuple[str, ...], names: Names) -> None:
        for name in required:
            if name not in names:
                raise self.origin.error("parameters", f"the model needs the parameter '{name}'. Add it")


def _initial_key(component: str) -> str:
    return "model.initial" if component == "u" else f"model.initial.{component}"


class FormulaRecipe(ModelRecipe):
    """A built-in equation, or ``kind: custom``."""

    grid: Grid
    _checked: Names = ()

    @cached_property
    def _definitions(self) -> dict[str, str]:
        """Those of ``model.let``, each written out."""
        given, written = self.config.let or {}, dict[str, str]()
        try:
            for name in TopologicalSorter(
                {name: names_in(text) & set(given) for name, text in given.items()}
            ).static_order():
                with self._blaming(f"model.let.{name}"):
                    written[name] = substituted(given[name], written)
        except CycleError as cycle:
            raise self.origin.error("model.let", f"{' needs '.join(cycle.args[1][::-1])}. Break that circle") from None
        return written

    def _written_out(self, key: str, text: str) -> str:
        if not (definitions := self._definitions):
            return text
        with self._blaming(key):
            return substituted(text, definitions)

    @cached_property
    def _energy(self) -> str:
        if self.config.kind == "custom":
            return self._written_out("model.energy", self.config.energy or "")
        return self._written_out("model.kind", EQUATIONS[self.config.kind].energy_in(len(self.grid.shape)))

    @cached_property
    def _initial(self) -> dict[str, str]:
        initial = self.config.initial
        texts = initial.model_dump() if isinstance(initial, Components) else {"u": initial or ""}
        return {component: self._written_out(_initial_key(component), text) for component, text in texts.items()}

    @property
    def identity(self) -> str:
        texts = [plain_text(text) for text in (self._energy, *self._initial.values())]
        return repr((texts, list(self._initial), self.grid)) + ("reflected" if self._wall_rule_matters() else "")

    def _wall_rule_matters(self) -> bool:
        """Stored results that took the state as zero beyond a wall are wrong, and must not pass for this model's."""
        if self.grid.boundary != DIRICHLET or self.grid.spectral:
            return False
        return self._on(self.grid, self._checked).looks_past_walls

    def used_names(self) -> set[str]:
        return set().union(*map(names_in, (self._energy, *self._initial.values()))) - set(RESERVED_NAMES)

    def notes(self, names: Names) -> list[str]:
        energy, initial = self._formulas(names)
        notes, moving = [], energy.names & state_names(names)
        if moving in ({"q"}, {"p"}):
            (present,), (absent,) = moving, {"q", "p"} - moving
            problem = f"has no {absent}, so {present} never moves: the equations are q' = dH/dp and p' = -dH/dq"
            notes.append(
                self.origin.describe(
                    "model.energy", f"{problem}. A first-order equation such as KdV is not of that form"
                )
            )
        if any(
            node.kind == "call" and node.text == "sinc"
            for formula in (energy, *initial.values())
            for node in formula.tree.walk()
        ):
            notes.append(
                self.origin.describe("model", "sinc(x) is sin(x)/x here. For MATLAB's or NumPy's, write sinc(pi*x)")
            )
        return notes

    def _formulas(self, names: Names) -> tuple[Formula, dict[str, Formula]]:
        dimensions, definitions = len(self.grid.shape), self.config.let or {}
        for name, text in definitions.items():
            with self._blaming(f"model.let.{name}"):
                if name in names:
                    raise InputError("is also a column of sampling.file. Rename one of the two.")
                energy_formula(text, dimensions, [*names, *definitions])
        with self._blaming("model.energy"):
            energy = parse_energy(self._energy, dimensions, names)
        initial = {}
        for component, text in self._initial.items():
            with self._blaming(_initial_key(component)):
                initial[component] = Formula(text, [*AXES[:dimensions], *names])
                if component != "u" and any(node.text == "I" for node in initial[component].tree.walk()):
                    raise InputError(
                        "q and p are real, so they cannot contain I. Write one formula for q + ip instead."
                    )
        return energy, initial

    def check(self, names: Names) -> None:
        if self.config.kind in EQUATIONS:
            self._require(
                tuple(name for name in EQUATIONS[self.config.kind].parameters if name not in self._definitions), names
            )
        self._formulas(names)
        self._checked = names

    def size(self, names: Names) -> int:
        return self.grid.size

    def initial_formulas(self, names: Names) -> dict[str, Formula]:
        """By their key in the config."""
        return {_initial_key(component): formula for component, formula in self._formulas(names)[1].items()}

    def refined(self, names: Names, axis: int) -> Model:
        """With the fewest more points along `axis` that include the grid's own."""
        factor = 3 if self.grid.boundary == NEUMANN else 2
        shape = tuple(points * (factor if along == axis else 1) for along, points in enumerate(self.grid.shape))
        return self._on(replace(self.grid, shape=shape), names)

    def _build(self, names: Names) -> Model:
        return self._on(self.grid, names)

    def _on(self, grid: Grid, names: Names) -> DensityModel:
        energy, initial = self._formulas(names)
        with self._blaming("model.energy"):
            return DensityModel(grid, energy, initial, names)


class PythonRecipe(ModelRecipe):
    """A class in the user's own file."""

    @property
    def _location(self) -> tuple[Path, str]:
        file, _, class_name = (self.config.path or "").rpartition(":")
        if not file or not class_name.isidentifier():
            raise self.origin.error("model.path", "must name a file and a class in it, as in my_model.py:MyModel")
        return Path(file), class_name

    @cached_property
    def _source(self) -> bytes:
        file = self._location[0]
        with self._blaming("model.path"):
            return read_bytes(file, _LARGEST_SOURCE)

    @cached_property
    def _definition(self) -> Definition:
        source, (file, class_name) = self._source, self._location
        with self._blaming("model.path"):
            return load_definition(source, file, class_name, self.grid, self.config.options or {})

    @property
    def identity(self) -> str:
        # The arrays are included because the code may read a mesh from another file.
        arrays = self._build(self._declared).fingerprint
        return repr((self._source, self._location[1], self.config.options, self.grid, arrays))

    @property
    def _declared(self) -> Names:
        declared = getattr(self._definition, "parameters", ())
        return (declared,) if isinstance(declared, str) else tuple(declared)

    def used_names(self) -> set[str]:
        return set(self._declared)

    def check(self, names: Names) -> None:
        self._require(self._declared, names)

    def size(self, names: Names) -> int:
        return self.build(names).size

    def _build(self, names: Names) -> PythonModel:
        definition = self._definition
        with self._blaming("model.path"):
            return PythonModel(definition, names, self.grid, str(self._location[0]))


def recipe_for(config: Config, origin: Origin) -> ModelRecipe:
    return (PythonRecipe if config.model.kind == "python" else FormulaRecipe)(config, origin)
