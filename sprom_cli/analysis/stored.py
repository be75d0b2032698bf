"""The config and the model of a stored result."""

from sprom_cli.config.loading import Origin, validate
from sprom_cli.config.schema import Config
from sprom_cli.config.yaml_reader import parse_yaml
from sprom_cli.errors import InputError
from sprom_cli.planning.dependencies import probes_agree
from sprom_cli.planning.formula_recipe import FormulaRecipe
from sprom_cli.planning.python_recipe import PythonRecipe
from sprom_cli.solvers.base import Problem
from sprom_cli.store.result import Result


def stored_config(result: Result) -> Config:
    return validate(parse_yaml(result.config, str(result.path))[0], Origin(str(result.path)))


def stored_problem(result: Result, time: float | None) -> Problem:
    """As at the time of a snapshot. A Python model must still be the one that was run."""
    config, origin = stored_config(result), Origin(str(result.path))
    changed = InputError(
        f"{result.path}: its model {config.model.path}, or that model's data, has changed since the run, so it would "
        "give other energies. Restore it; or export --what states or fields, which need no model."
    )
    recipe = (
        PythonRecipe(config, origin) if config.model.kind == "python" else FormulaRecipe(config, origin, result.data)
    )
    if isinstance(recipe, PythonRecipe) and result.attributes.get("model_source") not in (None, recipe.source_digest):
        raise changed  # before any of it is run
    names, values = recipe.bind(result.parameters, result.attributes["samples"])
    if not probes_agree(result.model_probes, recipe.probes):
        raise changed
    model = recipe.build(names)
    return Problem(model, model.at(values, result.snapshot_times[result.snapshot_index(time)]))
