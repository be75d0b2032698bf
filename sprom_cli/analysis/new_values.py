"""The parameter values for which a run is to predict."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from sprom_cli.arrays import ROUND_OFF, Array
from sprom_cli.config.schema import Range
from sprom_cli.config.tables.files import read_table
from sprom_cli.config.tables.layout import Wanted
from sprom_cli.errors import InputError, suggest
from sprom_cli.formulas.energy import SAMPLE, TIME
from sprom_cli.planning.plan import Plan

Given = Mapping[str, ArrayLike] | str | os.PathLike[str]


def _column(name: str, values: ArrayLike) -> Array:
    try:
        column = np.atleast_1d(values)
    except ValueError:  # the lists have unequal lengths
        column = np.empty(0)
    if column.dtype.kind not in "iuf" or column.ndim != 1 or not len(column):
        raise InputError(f"predict: {name} must be a real number, or a list or 1D array of them.")
    if not np.isfinite(column).all():
        raise InputError(f"predict: {name} is not finite for sample {np.argmin(np.isfinite(column))}. Correct it.")
    return column


class ParameterSpace:
    """What a run's table covers: the ranges that its config declares, or else those of its values."""

    def __init__(self, plan: Plan):
        self._plan = plan
        self._low, self._high = (np.array([end(column) for column in plan.values.T]) for end in (np.min, np.max))
        drawn = plan.config.sampling is not None and not plan.config.has_table
        for column, name in enumerate(plan.names):
            spec = plan.config.parameters.get(name)
            if drawn and isinstance(spec, Range) and spec.law.endswith("uniform"):
                self._low[column], self._high[column] = spec.min, spec.max
        self.varying = [name for name in plan.parameters if self._varies(plan.names.index(name))]
        self._own_data = any(array.ndim > len(plan.model.shape) for array in plan.builder.data.values())

    def _varies(self, column: int) -> bool:
        return bool(self._high[column] > self._low[column])

    def read(
        self, path: Path, notes: list[str], columns: Sequence[str] | None, decimal: str | None
    ) -> dict[str, Array]:
        names = [name for name in self._plan.names if name in self._plan.parameters or name == SAMPLE]
        return read_table(path, Wanted(names, self.varying, columns, decimal, "--"), notes)

    def _numbers(self, columns: Mapping[str, Array], count: int) -> Array:
        """Whose noise and data each new sample takes. Noise is new by default, but data must be some sample's own."""
        if SAMPLE not in columns and not self._own_data:
            return self._plan.count + np.arange(count)
        most = self._plan.count if self._own_data else 2**53
        if (
            SAMPLE not in columns
            or ((columns[SAMPLE] % 1 != 0) | (columns[SAMPLE] < 0) | (columns[SAMPLE] >= most)).any()
        ):
            raise InputError(
                f"predict: each sample has data or noise of its own. Give a column '{SAMPLE}' that says whose to take, "
                f"from 0 to {self._plan.count - 1}."
            )
        return columns[SAMPLE]

    def values(self, given: Mapping[str, ArrayLike]) -> Array:
        """A table like the run's. A parameter that had one value keeps it, unless it is `given`."""
        plan = self._plan
        if not hasattr(given, "items"):
            raise InputError("predict: needs the values by name, as in {'a': [0.1, 0.2]}, or the path of a table.")
        columns = {name: _column(name, values) for name, values in given.items()}
        for name in columns.keys() - (set(plan.names) - ({TIME} & set(plan.builder.added))):
            raise InputError(f"predict: the run has no parameter '{name}'. {suggest(str(name), plan.parameters)}")
        if missing := [name for name in self.varying if name not in columns]:
            raise InputError(f"predict: needs values of {', '.join(missing)} too, since that varies in the run.")
        count = max(map(len, columns.values()), default=1)
        if {len(column) for column in columns.values()} - {1, count}:
            lengths = ", ".join(f"{name} has {len(column)}" for name, column in columns.items())
            raise InputError(f"predict: give each parameter one value, or as many as the others; {lengths}.")
        if SAMPLE in plan.names:
            columns[SAMPLE] = self._numbers(columns, count)
        values = np.empty((count, len(plan.names)))
        for column, name in enumerate(plan.names):
            values[:, column] = columns.get(name, self._low[column])
        return values

    def beyond(self, values: Array) -> Array:
        """Whether each value lies outside the run's range, ``(samples, columns)``."""
        slack = ROUND_OFF * np.maximum(np.abs(self._low), np.abs(self._high))
        own = [name != SAMPLE for name in self._plan.names]
        return np.asarray(((values < self._low - slack) | (values > self._high + slack)) & np.array(own, dtype=bool))

    def describe(self, column: int) -> str:
        name, low, high = self._plan.names[column], self._low[column], self._high[column]
        return f"{name} from {low:.6g} to {high:.6g}" if self._varies(column) else f"{name} = {low:.6g}"
