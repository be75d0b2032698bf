"""sprom: structure-preserving reduced models of parametric Hamiltonian PDEs.

The names in ``__all__`` are public; docs/python.md describes them. They load on first use, so that
``sprom --help`` imports nothing heavy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sprom_cli.errors import InputError, RunError, SpromError, require_supported_system

if TYPE_CHECKING:
    from sprom_cli.analysis.predicted import Prediction
    from sprom_cli.api import Result, load, run
    from sprom_cli.config.schema import Config

__all__ = ["Config", "InputError", "Prediction", "Result", "RunError", "SpromError", "load", "run"]

_HOMES = {"run": "api", "load": "api", "Config": "config.schema", "Result": "api", "Prediction": "analysis.predicted"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'sprom_cli' has no attribute {name!r}")
    require_supported_system()
    return getattr(import_module(f"sprom_cli.{_HOMES[name]}"), name)
