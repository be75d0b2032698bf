"""What the ``model`` and ``grid`` sections have in common, whatever the kind of model."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from graphlib import CycleError, TopologicalSorter

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.config.loading import Origin
from sprom_cli.config.schema import Config
from sprom_cli.errors import InputError
from sprom_cli.formulas.energy import States, states_of_energy
from sprom_cli.formulas.formula import names_in
from sprom_cli.models.model import Model

Names = tuple[str, ...]


def stacked_table(table: Mapping[str, Array], count: int) -> Array:
    return np.column_stack(list(table.values())).astype(float, copy=False) if table else np.empty((count, 0))


def describe_sample(number: int | None, parameters: Mapping[str, float]) -> str:
    values = ", ".join(f"{name} = {value:g}" for name, value in parameters.items())
    return values if number is None else f"sample {number}" + (f" ({values})" if values else "")


def in_order_of_need(formulas: Mapping[str, str], origin: Origin, key: str) -> list[str]:
    """The names of the `formulas`, each after those that it reads."""
    needs = {name: sorted(names_in(text) & set(formulas)) for name, text in formulas.items()}
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as cycle:
        raise origin.error(key, f"{' needs '.join(cycle.args[1][::-1])}. Break that circle") from None


class ModelBuilder(ABC):
    """What can be known of a model before it is built, and how to build it."""

    def __init__(self, config: Config, origin: Origin):
        self.config, self.origin = config.model, origin
        self.grid = None if config.grid is None else config.grid.as_grid()
        self.is_lattice = bool(config.grid and config.grid.lattice)
        self._built: dict[Names, Model] = {}
        self.added: Names = ()
        """The columns that it adds to the user's table."""
        self.field_names: Names = tuple(self.config.fields or ())
        """The names along the axis of fields in a result. There are none if it has no such axis."""

    @contextmanager
    def blaming(self, key: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise self.origin.error(key, error) from None

    def written_out(self, key: str, text: str) -> str:
        """A formula, with the model's definitions in place of their names."""
        return text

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

    def optional_names(self, used: Collection[str]) -> set[str]:
        """Those of the `used` names that have a meaning of their own, unless the table has them."""
        return set()

    def states_for(self, names: Names) -> States:
        """The names by which formulas read the state, if the table has these `names`."""
        return states_of_energy([*names, *self.data], self.field_names)

    def grid_choices(self) -> dict[str, float]:
        """The keys of ``grid`` that it has chosen itself."""
        return {}

    @abstractmethod
    def bind(self, table: dict[str, Array], count: int) -> tuple[Names, Array]:
        """Check the model against the user's `table` of `count` rows. Returns all columns' names, and their values."""

    @abstractmethod
    def size(self, names: Names) -> int: ...

    @abstractmethod
    def _build(self, names: Names) -> Model: ...

    @property
    def former_identities(self) -> list[str]:
        """The identities under which earlier releases stored the same model."""
        return []

    @property
    def is_corrected(self) -> bool:
        """Whether an earlier release put this model on the grid in another way. Its runs have another identity."""
        return False

    @property
    def signature(self) -> Array:
        """Numbers that the model computes, each with its scale. They identify a model with unknown inputs."""
        return np.empty((0, 2))

    @property
    def data(self) -> Mapping[str, Array]:
        return {}

    def coefficients(self, names: Names, values: Array) -> Iterator[Array]:
        """Yields each coefficient of the formulas for all rows of the table, as far as the model has formulas."""
        return iter(())

    def equations(self, model: Model) -> list[str]:
        """The law of motion as text, if the model has formulas."""
        return []

    def notes(self, names: Names) -> list[str]:
        """Notes on whatever the user may have meant otherwise."""
        return []

    def _require(self, required: tuple[str, ...], names: Names) -> None:
        for name in required:
            if name not in names:
                raise self.origin.error("parameters", f"the model needs the parameter '{name}'. Add it")
