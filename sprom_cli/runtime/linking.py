"""Calls from one kernel to another, by the address of its code.

numba would copy the code of each kernel into all that call it, and optimise and compile it there again. That took
a third of a first run's time.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from types import ModuleType
from typing import Any

from numba import types
from numba.core import cgutils, sigutils
from numba.core.registry import cpu_target
from numba.core.typing import signature
from numba.core.typing.templates import make_concrete_template


def _emit_call(symbol: str, context: Any, builder: Any, called: Any, values: Any) -> Any:
    convention, result, arguments = context.call_conv, called.return_type, called.args
    function = cgutils.get_or_insert_function(builder.module, convention.get_function_type(result, arguments), symbol)
    status, value = convention.call_function(builder, function, result, arguments, values)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return value


def external_type(name: str, versions: Mapping[str, str]) -> types.Function:
    """numba's type for a call of a kernel. `versions` gives the symbol of the code for each spelled signature."""
    cases = []
    for spelled, symbol in versions.items():
        arguments, result = sigutils.normalize_signature(spelled)
        cpu_target.target_context.insert_func_defn([(partial(_emit_call, symbol), name, arguments)])
        cases.append(signature(result, *arguments))
    return types.Function(make_concrete_template(name, name, cases))


def named_in(function: Callable[..., Any]) -> Iterator[object]:
    """The globals that a function names, their attributes if they are modules, and those of its compiled helpers."""
    names = function.__code__.co_names
    for value in map(function.__globals__.get, names):
        yield from map(vars(value).get, names) if isinstance(value, ModuleType) else [value]
        if inner := getattr(value, "py_func", None):
            yield from named_in(inner)
