"""The rules of docs/architecture.md: imports run downwards and in no cycle, and each secret has one home."""

import ast
import graphlib
import importlib
import re
from functools import reduce
from pathlib import Path

import pytest

import sprom_cli
from sprom_cli.solvers.registry import SCHEMES
from tests.cases import CONFIGS

PACKAGE = Path(sprom_cli.__file__).parent
PAGE = CONFIGS.parent / "docs/architecture.md"
LAYERS = [
    *("__main__", "cli", "api", "launch", "report", "analysis", "cluster", "runner", "tuning", "families"),
    *("verification", "planning", "config", "store", "stepping", "solvers", "observables", "reduction", "integrators"),
    *(
        "models",
        "codegen",
        "equations",
        "literal",
        "space",
        "formulas",
        "kernels",
        "runtime",
        "tags",
        "randomness",
        "arrays",
        "errors",
    ),
]
HOMES = {
    "h5py": {"store"},
    "yaml": {"config"},
    "pydantic": {"config"},
    "typer": {"cli"},
    "rich": {"cli", "report"},
    "distributed": {"cluster"},
    "sympy": {"formulas", "codegen", "space"},
    "numba": {"kernels", "runtime"},
    "llvmlite": {"kernels", "runtime"},
}
TREES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): ast.parse(path.read_text())
    for path in sorted(PACKAGE.rglob("*.py"))
    if path.stem != "__init__"
}


def imports(module):
    """Also those inside functions, and those for type checkers."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom):
            assert not node.level
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in TREES else node.module for name in names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def layer_of(module):
    return module.split(".")[1]


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_nothing_above_it(layer):
    names = {name for module in TREES if layer_of(module) == layer for name in imports(module)}
    assert not {layer_of(name) for name in names & set(TREES)} & set(LAYERS[: LAYERS.index(layer)])
    assert all(layer in HOMES.get(name.split(".")[0], {layer}) for name in names)


def test_every_module_is_in_a_layer_and_the_docs_list_them_in_order():
    assert set(map(layer_of, TREES)) == set(LAYERS)
    table = PAGE.read_text().partition("## Layers")[2].partition("\n## ")[0]
    first_cells = " ".join(re.findall(r"^\| ([^|]*)", table, re.MULTILINE))
    assert re.findall(r"`(\w+)(?:/|\.py)`", first_cells) == LAYERS[1:]


def test_no_modules_import_each_other_in_a_cycle():
    graph = {module: set(imports(module)) & set(TREES) for module in TREES}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(TREES)  # or CycleError, which names one


def test_the_online_half_of_the_guided_scheme_does_not_need_the_offline_half():
    online = [module for module in TREES if ".guided.online." in module]
    assert online and not any(".guided.offline." in name for module in online for name in imports(module))


def test_a_run_reaches_its_solver_through_its_family():
    outside = [module for module in TREES if layer_of(module) in ("runner", "verification", "planning", "cluster")]
    assert not {module for module in outside if any(".solvers.guided" in name for name in imports(module))}


def modules_with(is_sought):
    return {module for module, tree in TREES.items() if any(map(is_sought, ast.walk(tree)))}


def test_only_the_registry_knows_the_schemes_names():
    name = re.compile(rf"^({'|'.join(SCHEMES)})$|scheme[:=] ?({'|'.join(SCHEMES)})")
    found = modules_with(lambda node: isinstance(node, ast.Constant) and name.search(str(node.value)))
    assert found == {"sprom_cli.solvers.registry"}


def test_there_is_one_time_loop():
    callers = modules_with(lambda node: isinstance(node, ast.Attribute) and node.attr == "advance")
    assert {module for module in callers if layer_of(module) not in ("solvers", "integrators")} == {
        "sprom_cli.stepping.time_loop"
    }


def test_kernels_and_random_streams_are_defined_in_one_place():
    kernels = modules_with(lambda node: isinstance(node, ast.Name) and node.id in ("kernel", "inlined"))
    assert set(map(layer_of, kernels)) == {"kernels"}
    seeded = modules_with(lambda node: isinstance(node, ast.Attribute) and node.attr == "default_rng")
    assert seeded == {
        "sprom_cli.randomness",
        "sprom_cli.config.parameters",
        "sprom_cli.config.sobol",
    }  # the latter by the user's seed


def test_the_docs_map_each_algorithm_to_a_function_that_cites_it():
    rows = re.findall(r"^\| (Algorithm \d)[^|]*\| `([\w/]+)\.py` \| `([\w.]+)`", PAGE.read_text(), re.MULTILINE)
    assert {row[0] for row in rows} == {f"Algorithm {number}" for number in range(1, 5)}
    for algorithm, file, name in rows:
        module = importlib.import_module(f"sprom_cli.{file.replace('/', '.')}")
        assert reduce(getattr, name.split("."), module).__doc__.startswith(algorithm)


def test_every_file_that_the_docs_name_exists():
    named = re.findall(r"`((?:\w+/)+\w+\.py)`", PAGE.read_text())
    assert len(named) > 10
    assert [name for name in named if not (PACKAGE / name).exists() and not (PACKAGE.parent / name).exists()] == []
