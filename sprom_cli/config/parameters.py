"""The table of parameter values that a config describes."""

import math
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.config.distributions import quantiles, spaced
from sprom_cli.config.formula_places import FORMULA_KEYS, words_in
from sprom_cli.config.loading import Origin
from sprom_cli.config.schema import Config, Range, SamplingConfig
from sprom_cli.config.sobol import sobol_points
from sprom_cli.config.tables.files import describe_table, read_table
from sprom_cli.config.tables.layout import Wanted
from sprom_cli.equations.reading import fields_among
from sprom_cli.formulas.energy import SAMPLE, STATE, TIME
from sprom_cli.formulas.formula import FOURIER
from sprom_cli.formulas.non_local import WAVE_NUMBERS
from sprom_cli.observables.integrands import SPECTRUM
from sprom_cli.store.files import replacing

Spec = float | list[float] | Range


def _length(spec: Spec) -> int:
    if isinstance(spec, Range):
        return spec.count or 1
    return len(spec) if isinstance(spec, list) else 1


def declared_count(config: Config) -> int | None:
    """The number of samples, without building the table. None if only its file can tell."""
    return config.sampling.count if config.sampling else math.prod(map(_length, config.parameters.values()))


def _all_combinations(parameters: dict[str, Spec]) -> dict[str, Array]:
    axes = [spaced(spec) if isinstance(spec, Range) else np.atleast_1d(spec) for spec in parameters.values()]
    count, repeats, table = math.prod(map(len, axes)), 1, {}
    for name, axis in zip(parameters, axes, strict=True):
        table[name] = np.tile(np.repeat(axis, count // repeats // len(axis)), repeats)
        repeats *= len(axis)
    return table


def _unit_cube(sampling: SamplingConfig, dimensions: int) -> Array:
    count, generator = sampling.count or 1, np.random.default_rng(sampling.seed or 0)
    if sampling.method == "random" or dimensions == 0:
        return generator.random((count, dimensions))
    if sampling.method != "lhs":
        return sobol_points(count, dimensions, sampling.seed or 0)
    from scipy.stats import qmc

    return qmc.LatinHypercube(dimensions, rng=generator).random(count)


def drawn_from(spec: Spec, shares: Array) -> Array:
    """The parameter's values for `shares` that are uniform between zero and one."""
    if isinstance(spec, Range):
        return quantiles(spec, shares)
    return np.atleast_1d(spec)[(np.size(spec) * shares).astype(int)]


def _sampled(parameters: dict[str, Spec], sampling: SamplingConfig) -> dict[str, Array]:
    cube = _unit_cube(sampling, sum(not isinstance(spec, float) for spec in parameters.values()))
    columns, table = iter(cube.T), {}
    for name, spec in parameters.items():
        table[name] = np.full(len(cube), spec) if isinstance(spec, float) else drawn_from(spec, next(columns))
    return table


def _with_own_meaning(config: Config, used: Collection[str]) -> set[str]:
    """The names that need no column: the time, the state, the fields with their derivatives, and the wave numbers."""
    fields = fields_among(used) if config.model.equation else {STATE}
    has_symbols = words_in(config.as_data(), *FORMULA_KEYS) & {FOURIER, SPECTRUM}
    of_fields = (name for name in used if name in fields or name.rpartition("_")[0] in fields)
    return {TIME, STATE, *of_fields, *(WAVE_NUMBERS if has_symbols else ())} - set(config.parameters)


def _from_file(
    config: Config, sampling: SamplingConfig, used: Collection[str], optional: Collection[str], origin: Origin
) -> dict[str, Array]:
    fixed = {name: spec for name, spec in config.parameters.items() if isinstance(spec, float)}
    names = {*used, *config.parameters}
    required = names - set(fixed) - ({STATE, TIME, SAMPLE, *WAVE_NUMBERS, *optional} - set(config.parameters))
    exact = _with_own_meaning(config, used) - required
    wanted = Wanted(names, required, sampling.columns, sampling.decimal, exact=exact)
    table = read_table(path := Path(sampling.file or ""), wanted, origin.notes)
    origin.read["sampling.file"] = describe_table(path, table)
    for name in sorted(set(table) & set(config.parameters)):
        origin.notes.append(
            origin.describe(f"parameters.{name}", "is replaced by the column of that name in sampling.file")
        )
    if TIME in table.keys() & exact:
        problem = "has a column t, so t is that parameter. If the formulas mean the time, rename the column"
        origin.notes.append(origin.describe("sampling.file", problem))
    count = len(next(iter(table.values())))
    return table | {name: np.full(count, value) for name, value in fixed.items() if name not in table}


def parameter_table(
    config: Config, used: Collection[str], origin: Origin, optional: Collection[str] = ()
) -> dict[str, Array]:
    """One array ``(p,)`` for each parameter.

    `used` are the names that the model reads. The `optional` ones have another meaning if the table lacks them.
    """
    if config.sampling is None:
        return _all_combinations(config.parameters)
    if config.sampling.file is None:
        return _sampled(config.parameters, config.sampling)
    return _from_file(config, config.sampling, used, optional, origin)


def save_table(path: Path, table: Mapping[str, Array]) -> None:
    """Writes the table as a file that ``sampling.file`` can name."""
    with replacing(path) as stream:
        np.save(stream, np.column_stack(list(table.values())).view([(name, float) for name in table])[:, 0])
