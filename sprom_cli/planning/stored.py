"""The config, the model and the plan of a stored result."""

import re
from pathlib import Path

from sprom_cli.arrays import Array
from sprom_cli.config.loading import Origin, validate
from sprom_cli.config.schema import Config
from sprom_cli.config.yaml_reader import parse_yaml
from sprom_cli.errors import InputError
from sprom_cli.formulas.formula import plain_text
from sprom_cli.models.problem import Problem
from sprom_cli.planning.dependencies import Dependencies, signatures_agree
from sprom_cli.planning.earlier_reading import EarlierEquationBuilder
from sprom_cli.planning.equation_builder import EquationBuilder, formula_builder
from sprom_cli.planning.formula_builder import CORRECTED
from sprom_cli.planning.plan import Plan
from sprom_cli.planning.python_builder import PythonBuilder
from sprom_cli.solvers.registry import scheme_named
from sprom_cli.store.result import Result


def _as_read(formulas: object) -> object:
    """Normalises stored formulas, since a spelling that is refused today may have been accepted then."""
    if isinstance(formulas, dict):
        return {key: _as_read(value) for key, value in formulas.items()}
    return plain_text(formulas) if isinstance(formulas, str) else formulas


def stored_config(result: Result) -> Config:
    data = parse_yaml(result.config, str(result.path))[0]
    data["model"] |= {key: _as_read(data["model"][key]) for key in ("energy", "initial", "let") if key in data["model"]}
    return validate(data, Origin(str(result.path)))


def _with_model_found(config: Config, result: Result) -> Config:
    """The file of a Python model may have been copied along, into the run's folder."""
    file, _, class_name = (config.model.path or "").rpartition(":")
    beside = result.path.with_name(Path(file).name) if file and config.model.kind == "python" else None
    if beside is None or not beside.exists():
        return config
    model = config.model.model_copy(update={"path": f"{beside.absolute()}:{class_name}"})
    return config.model_copy(update={"model": model})


def _is_of_earlier_reading(result: Result, stored: Config, origin: Origin) -> bool:
    """Whether an earlier release made the result, and put its equation on the grid in another way."""
    builder = formula_builder(stored, origin, result.data, stored.solver.tolerance)
    names, values = builder.bind(result.parameters, result.attributes["samples"])
    former = Dependencies(stored, builder.identity.replace(CORRECTED, ""), names, values, builder.signature)
    return former.identity == result.attributes["identity"]


def stored_plan(result: Result, config: Config | None = None, table: dict[str, Array] | None = None) -> Plan:
    """The run's plan, perhaps with another `config` of the same model or another `table`.

    A Python model must be the one that was run.
    """
    stored = stored_config(result)
    config, origin = _with_model_found(config or stored, result), Origin(str(result.path))
    changed = InputError(
        f"{result.path}: its model {config.model.path}, or that model's data, has changed since the run, so it would "
        "give other numbers. Restore it; or export --what states or fields, which need no model."
    )
    builder = (
        PythonBuilder(config, origin)
        if config.model.kind == "python"
        else formula_builder(config, origin, result.data, stored.solver.tolerance)
    )
    if isinstance(builder, PythonBuilder) and result.attributes.get("model_source") not in (
        None,
        builder.source_digest,
    ):
        raise changed  # before any of it is run
    count = len(next(iter(table.values()))) if table else result.attributes["samples"]
    names, values = builder.bind(table or result.parameters, count)
    if isinstance(builder, EquationBuilder) and builder.is_corrected and _is_of_earlier_reading(result, stored, origin):
        builder = EarlierEquationBuilder(config, origin, result.data, stored.solver.tolerance)
        builder.bind(table or result.parameters, count)
    if not table and not signatures_agree(result.model_signature, builder.signature):
        raise changed
    return Plan(config, origin, builder, names, values)


def explicit_config(result: Result) -> Config:
    """The config with the settings that a tolerance chose. Over blocks, it takes the highest order and most steps."""
    data, origin = stored_config(result).as_data(), Origin(str(result.path))
    data.pop("blocks", None)
    data["output"] |= {"records": len(result.series["time"]) - 1, "epsilon_rank": False}
    documents = (parse_yaml(text, origin.source)[0] for text in re.split(r"(?m)^--- .*$", result.choices))
    choices = [validate(data | chosen, origin) for chosen in documents if chosen] or [validate(data, origin)]
    config = max(choices, key=lambda config: scheme_named(config.solver.full_scheme).order)
    time = {"steps": result.attributes["steps"]}
    if len(choices) > 1:  # each block has divided its steps in its own way
        times = [choice.time for choice in choices]
        substeps = max(max(own.substeps or [1]) for own in times)
        time["substeps"] = [substeps] if substeps > 1 else None
        time["sample_tolerance"] = min(filter(None, (own.sample_tolerance for own in times)), default=None)
    return config.model_copy(update={"time": config.time.model_copy(update=time)})


def stored_problem(result: Result, time: float | None) -> Problem:
    """The model and the table, with the clock at the time of a snapshot."""
    plan = stored_plan(result)
    model = plan.builder.build(plan.names)
    return Problem(model, model.at(plan.values, result.snapshot_times[result.snapshot_index(time)]))


def require_own_run(result: Result) -> None:
    """Refuses an unfinished run, and a folder of predictions."""
    folder = result.path.parent
    if result.status != "complete":
        raise InputError(f"{folder}: is {result.status}, not complete. Finish it with `sprom run` first.")
    if result.is_prediction:
        raise InputError(f"{folder}: holds predictions. Name the run that made them.")
