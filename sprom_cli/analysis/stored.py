"""The config and the model of a stored result."""

from sprom_cli.config.loading import Origin, validate
from sprom_cli.config.schema import Config
from sprom_cli.config.yaml_reader import parse_yaml
from sprom_cli.models.base import Model
from sprom_cli.planning.recipes import recipe_for
from sprom_cli.store.result import Result


def stored_config(result: Result) -> Config:
    return validate(parse_yaml(result.config, str(result.path))[0], Origin(str(result.path)))


def stored_model(result: Result) -> Model:
    return recipe_for(stored_config(result), Origin(str(result.path))).build(tuple(result.parameters))
