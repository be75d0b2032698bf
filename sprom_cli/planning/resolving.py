"""From a config as written to a Plan."""

import math
from collections.abc import Iterable
from dataclasses import replace

from sprom_cli.config.loading import ConfigSource, Origin, load_config, validate
from sprom_cli.config.parameters import declared_count, parameter_table
from sprom_cli.config.schema import Config
from sprom_cli.planning.equation_builder import formula_builder
from sprom_cli.planning.formula_notes import jump_notes
from sprom_cli.planning.observing import observed_names
from sprom_cli.planning.plan import Plan
from sprom_cli.planning.python_builder import PythonBuilder
from sprom_cli.planning.resources import require_memory, table_bytes
from sprom_cli.planning.solver_notes import ignored_key_notes, record_notes
from sprom_cli.solvers.paper.parts.sampling import BROAD_SAMPLE
from sprom_cli.solvers.registry import GUIDED

RECORDS = ("output", "records")
"""An origin has a place for this key if the user has typed it. A resolved config no longer tells that."""
_DIVIDES = 1e-9
"""A step typed with nine digits is meant to divide the time."""
_BYTES_A_POINT = 1000
"""The memory with which the strength of an absorbing layer is chosen."""


def _whole_steps(config: Config, origin: Origin) -> int | None:
    end, dt = config.time.end, config.time.dt
    if dt is None:
        return config.time.steps
    steps = max(1, round(end / dt))
    if not math.isclose(steps * dt, end, rel_tol=_DIVIDES):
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
        raise origin.error("blocks", f"is more than the number of samples, {count}. Lower it")
    if solver.guides and max(solver.guides.rows or [0]) >= count // (config.blocks or 1):
        raise origin.error(
            "solver.guides.rows", "counts the rows of the table, or of a block, from 0. Remove those beyond its end"
        )
    if solver.rank is None:
        return
    limit = 2 * min(count // (config.blocks or 1), size, solver.training or count)
    rank = solver.rank.initial or 2
    if rank > limit:
        raise origin.error(
            "solver.rank.initial",
            f"2n = {rank} is impossible: n is at most the number of samples that shape one basis, and the "
            f"number of grid points. Use {limit} or less",
        )
    if isinstance(solver.basis_samples, int) and 2 * solver.basis_samples < rank:
        raise origin.error(
            "solver.basis_samples", f"must be at least n = {rank // 2}, or the basis is undetermined. Raise it"
        )
    if (
        solver.eim
        and solver.eim.dimension
        and solver.eim.dimension > (most := min(size, rank * min(count, BROAD_SAMPLE)) if solver.rank.initial else size)
    ):
        raise origin.error(
            "solver.eim.dimension", f"is more than the rank that the Jacobian can have. Use {most} or less"
        )


def _check_substeps(config: Config, origin: Origin) -> None:
    if config.time.passes_collapses and config.solver.tolerance is None and config.solver.kind != "fom":
        raise origin.error("time.on_collapse", "is for the full model only. Use solver.kind: fom, or a tolerance")
    for key in ("substeps", "sample_tolerance"):
        if getattr(config.time, key) is None:
            continue
        if config.solver.tolerance is not None:
            raise origin.error(f"time.{key}", "is chosen by solver.tolerance. Remove one of the two")
        if config.solver.kind != "fom":
            raise origin.error(f"time.{key}", "is for the full model only. Use solver.kind: fom, or remove it")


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
    data["time"] |= {"dt": None, "steps": _whole_steps(config, origin)}
    data["solver"] = config.solver.resolved(
        2 * max(1, min(count // (config.blocks or 1), size, config.solver.training or count))
    )
    if config.sampling and config.sampling.file is None:
        data["sampling"] = {"method": "sobol", "count": count, "seed": 0} | data["sampling"]
    if config.blocks == 1:
        del data["blocks"]
    resolved = validate(data, origin)
    _check_sizes(resolved, origin, count, size)
    _check_substeps(resolved, origin)
    _check_probes(resolved, origin)
    return resolved


def _note_what_was_typed(plan: Plan, typed: Config, source: ConfigSource) -> None:
    origin = plan.origin
    has_given_riders = typed.solver.guided and typed.solver.tolerance is None
    riders = plan.values[[0, -1]] if has_given_riders else None
    notes = [*ignored_key_notes(typed.solver, plan.config.solver), *jump_notes(plan.substeps.jumps, riders)]
    # A Config is loaded through its data, which spell out every default.
    output = source.output if isinstance(source, Config) else typed.output
    if "records" in output.model_fields_set or RECORDS in origin.places:
        origin.places.setdefault(RECORDS, origin.source)
        notes += record_notes(plan.config)
    origin.notes.extend(origin.describe(*note) for note in notes)


def make_plan(source: ConfigSource, overrides: Iterable[str] = (), origin: Origin | None = None) -> Plan:
    """`origin` is that of the config which `source` was resolved from, if any."""
    config, own_origin = load_config(source, overrides)
    is_as_typed = origin is None
    origin = own_origin if origin is None else replace(origin, notes=list(origin.notes), read={})
    builder = (PythonBuilder if config.model.kind == "python" else formula_builder)(config, origin)
    key = "sampling.count" if config.sampling else "parameters"
    require_memory(
        table_bytes(declared_count(config) or 0, len(config.parameters)), origin, key, "Use fewer parameter values"
    )
    used = builder.used_names() | observed_names(config, builder)
    table = parameter_table(config, used, origin, builder.optional_names(used))
    if unused := sorted(set(table) - used):
        origin.notes.append(origin.describe(f"parameters.{unused[0]}", "is not used by the model"))
    names, values = builder.bind(table, len(next(iter(table.values()))) if table else declared_count(config) or 1)
    size = builder.size(names)
    if config.grid and config.grid.absorbing:
        require_memory(_BYTES_A_POINT * size, origin, "grid.points", "Use fewer")
        config = config.model_copy(update={"grid": config.grid.model_copy(update=builder.grid_choices())})
    plan = Plan(resolve(config, origin, len(values), size), origin, builder, names, values)
    _ = plan.reduced_observables, plan.outcomes  # refuses a wrong formula
    if is_as_typed:
        _note_what_was_typed(plan, config, source)
    if plan.config.solver.scheme != GUIDED or plan.config.solver.kind != "fom":
        return plan
    # A FOM has no riders, so it simply takes the guides' steps.
    solver = plan.config.solver.model_copy(update={"scheme": None if config.solver.tolerance else plan.scheme.name})
    return replace(plan, config=resolve(config.model_copy(update={"solver": solver}), origin, len(values), size))
