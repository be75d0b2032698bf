"""A config checked against its model and its parameters: all that a run needs, before any work."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sprom_cli.arrays import Array, Indices, no_indices
from sprom_cli.config.loading import ConfigSource, Origin, load_config, validate
from sprom_cli.config.parameters import declared_count, parameter_table
from sprom_cli.config.schema import Config, SampledReference
from sprom_cli.experiment.model_registry import ModelRecipe, recipe_for
from sprom_cli.experiment.resources import require_memory, table_bytes
from sprom_cli.experiment.solver_registry import build_solver
from sprom_cli.models.base import Model
from sprom_cli.reduction.linalg import seeded
from sprom_cli.solvers.base import Problem, Solver

MEASURED_WITHOUT_REFERENCE = 16
EXACT_DRIFT_UP_TO = 256


def digest(*parts: Any) -> str:
    state = hashlib.sha256()
    for part in parts:
        state.update(
            np.ascontiguousarray(part).data if isinstance(part, np.ndarray) and part.size else repr(part).encode()
        )
    return state.hexdigest()


@dataclass(frozen=True)
class Plan:
    """`config` is resolved; `values` is the parameter table ``(p, P)``, with columns `names`."""

    config: Config
    origin: Origin
    recipe: ModelRecipe
    names: tuple[str, ...]
    values: Array
    target: float | None = None
    """The tolerance that chose the config's settings, if one did."""
    held_out: Indices = field(default_factory=no_indices)

    @property
    def count(self) -> int:
        return len(self.values)

    @property
    def parameters(self) -> dict[str, Array]:
        return dict(zip(self.names, self.values.T, strict=True))

    @property
    def steps(self) -> int:
        return self.config.time.steps or 1

    @property
    def dt(self) -> float:
        return self.config.time.end / self.steps

    @property
    def model(self) -> Model:
        # A tolerance tries the split scheme first, so that is the model to check.
        return self.recipe.build(self.names, self.config.solver.scheme != "midpoint")

    def time_at(self, step: int) -> float:
        return self.config.time.end * (step / self.steps)

    @cached_property
    def record_steps(self) -> list[int]:
        intervals = min(self.config.output.records, self.steps)
        return [(2 * self.steps * i + intervals) // (2 * intervals) for i in range(intervals + 1)]

    @cached_property
    def snapshot_records(self) -> list[int]:
        """Evenly spread over the records, ending with the last."""
        last = len(self.record_steps) - 1
        return sorted({round(record) for record in np.linspace(last, 0, self.config.output.snapshots)})

    @cached_property
    def measured(self) -> Indices:
        """The parameters on which error and drift are measured."""
        reference = self.config.reference
        if isinstance(reference, SampledReference) and self.has_reference:
            count, seed = reference.sample, reference.seed
        elif reference == "full" or self.count <= EXACT_DRIFT_UP_TO or self.config.solver.kind == "fom":
            count, seed = self.count, 0
        else:
            count, seed = MEASURED_WITHOUT_REFERENCE, 0
        return (
            np.arange(self.count)
            if count >= self.count
            else np.sort(seeded(8, seed).choice(self.count, count, replace=False))
        )

    @property
    def converged_reference(self) -> bool:
        """Whether the error includes that of the time step, and not only that of the reduction."""
        return self.config.solver.scheme == "split" or (self.config.solver.tolerance or self.target) is not None

    @property
    def has_reference(self) -> bool:
        return self.config.reference != "none" and (self.config.solver.kind != "fom" or self.converged_reference)

    @cached_property
    def identity(self) -> str:
        """Equal for two plans exactly when they give the same result."""
        data = self.config.as_data()
        for key in ("name", "model", "grid", "parameters", "sampling"):
            data.pop(key, None)
        data["output"] = {key: value for key, value in data["output"].items() if key != "checkpoint_seconds"}
        return digest(sorted(data.items()), self.recipe.identity, self.names, self.values)

    def describe_sample(self, sample: int) -> str:
        values = ", ".join(f"{name} = {value:g}" for name, value in zip(self.names, self.values[sample], strict=True))
        return f"parameter sample {sample}" + (f" ({values})" if values else "")

    def solver(self) -> Solver[Any]:
        return build_solver(Problem(self.model, self.values, self.dt), self.config.solver, self.held_out)


def _whole_steps(config: Config, origin: Origin) -> int | None:
    end, dt = config.time.end, config.time.dt
    if dt is None:
        return config.time.steps
    steps = max(1, round(end / dt))
    if not math.isclose(steps * dt, end, rel_tol=1e-9):
        steps = math.ceil(end / dt)
        origin.notes.append(
            origin.describe(
                "time.dt", f"{dt:g} does not divide {end:g}, so the run takes {steps} steps of {end / steps:.6g}"
            )
        )
    return steps


def _check_sizes(config: Config, origin: Origin, count: int, size: int) -> None:
    solver = config.solver
    if config.blocks and config.blocks > count:
        raise origin.error("blocks", f"is more than the {count} parameters. Lower it")
    if solver.rank is None:
        return
    limit = 2 * min(count // (config.blocks or 1), size, solver.training or count)
    rank = solver.rank.initial or 2
    if rank > limit:
        raise origin.error(
            "solver.rank.initial",
            f"2n = {rank} is impossible: n is at most the number of parameters that shape one basis, and the "
            f"number of grid points. Use {limit} or less",
        )
    if isinstance(solver.basis_samples, int) and 2 * solver.basis_samples < rank:
        raise origin.error(
            "solver.basis_samples", f"must be at least n = {rank // 2}, or the basis is undetermined. Raise it"
        )
    if (
        solver.eim
        and solver.eim.dimension
        and solver.eim.dimension > (most := min(size, rank * min(count, 128)) if solver.rank.initial else size)
    ):
        raise origin.error(
            "solver.eim.dimension", f"is more than the rank that the Jacobian can have. Use {most} or less"
        )


def _check_probes(config: Config, origin: Origin) -> None:
    for probe in config.output.probes or [] if config.grid else []:
        domain = config.grid.domain if config.grid else []
        if len(probe) != len(domain) or not all(
            left <= x <= right for x, (left, right) in zip(probe, domain, strict=True)
        ):
            raise origin.error(
                "output.probes",
                f"{probe} is not a point of the domain. Give one coordinate an axis, inside grid.domain",
            )


def resolve(config: Config, origin: Origin, count: int, size: int) -> Config:
    """Fill in the defaults, drop what does not apply, and refuse sizes that cannot be."""
    data = config.as_data()
    data["time"] = {"end": config.time.end, "steps": _whole_steps(config, origin)}
    data["solver"] = config.solver.resolved(
        2 * max(1, min(count // (config.blocks or 1), size, config.solver.training or count))
    )
    if config.sampling and config.sampling.file is None:
        data["sampling"] = {"method": "sobol", "count": count, "seed": 0} | data["sampling"]
    if config.blocks == 1:
        del data["blocks"]
    resolved = validate(data, origin)
    _check_sizes(resolved, origin, count, size)
    _check_probes(resolved, origin)
    return resolved


def make_plan(source: ConfigSource, overrides: Iterable[str] = (), origin: Origin | None = None) -> Plan:
    """`origin` is that of the config which `source` was resolved from, if any."""
    config, own_origin = load_config(source, overrides)
    origin = own_origin if origin is None else replace(origin, notes=list(origin.notes))
    recipe = recipe_for(config, origin)
    key = "sampling.count" if config.sampling else "parameters"
    require_memory(
        table_bytes(declared_count(config) or 0, len(config.parameters)), origin, key, "Use fewer parameter values"
    )
    table = parameter_table(config, recipe.used_names(), origin)
    values = np.column_stack(list(table.values())) if table else np.empty((declared_count(config) or 1, 0))
    recipe.check(tuple(table))
    if unused := sorted(set(table) - recipe.used_names()):
        origin.notes.append(origin.describe(f"parameters.{unused[0]}", "is not used by the model"))
    size = recipe.size(tuple(table))
    return Plan(
        resolve(config, origin, len(values), size),
        origin,
        recipe,
        tuple(table),
        np.ascontiguousarray(values, dtype=float),
    )
