"""Generated kernels on disk, so that sympy and numba run once for each energy."""

import hashlib
import importlib.util
import os
import sys
import uuid
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from types import ModuleType

from sprom_cli import jit
from sprom_cli.models.formula import Formula

_GENERATORS = ("base.py", "codegen.py", "symbolic.py", "energy.py", "formula.py", "grid.py", "marching.py", "../jit.py")


@cache
def _generator_digest() -> str:
    folder = Path(__file__).parent
    return hashlib.sha256(b"".join((folder / name).read_bytes() for name in _GENERATORS)).hexdigest()


def import_file(name: str, path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise ImportError(f"{path} is not a Python file")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module


def load_kernels(
    formula: Formula, parameters: Sequence[str], dimensions: int, periodic: bool, for_splitting: bool
) -> ModuleType:
    identity = (_generator_digest(), formula.text, tuple(parameters), dimensions, periodic, for_splitting)
    name = "sprom_kernels_" + hashlib.sha256(repr(identity).encode()).hexdigest()[:24]
    if name in sys.modules:
        return sys.modules[name]
    path = jit.kernel_folder() / f"{name}.py"
    if not path.exists():
        from sprom_cli.models.codegen import kernel_source

        draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
        with draft.open("w", encoding="utf-8") as stream:
            stream.write(kernel_source(formula, parameters, dimensions, periodic, for_splitting))
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    return import_file(name, path)
