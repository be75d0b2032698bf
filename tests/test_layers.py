"""Imports run downwards only."""

import ast
from pathlib import Path

import pytest

import sprom_cli

PACKAGE = Path(sprom_cli.__file__).parent
LAYERS = ["cli", "report", "experiment", "config", "store", "solvers", "reduction", "models"]
HOMES = {"h5py": {"store"}, "yaml": {"config"}, "pydantic": {"config"}, "typer": {"cli"}, "rich": {"cli", "report"}}


def imports(layer):
    for path in (PACKAGE / layer).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                yield node.module.split(".")
            elif isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_nothing_above_it(layer):
    names = list(imports(layer))
    assert not {name[1] for name in names if name[0] == "sprom_cli" and name[1:]} & set(LAYERS[: LAYERS.index(layer)])
    assert all(layer in HOMES.get(name[0], {layer}) for name in names)
