"""Kernels: functions that numba compiles when they are first used, and loads from its cache after that."""

import threading
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba
from llvmlite import binding
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys
from numba.extending import intrinsic

from sprom_cli.runtime.cache import compiled_folder, is_usable
from sprom_cli.runtime.linking import external_type, named_in

P = ParamSpec("P")
R = TypeVar("R")

ROWS = "f8[:, ::1]"
STACK = "f8[:, :, ::1]"
COMPLEX_ROWS = "c16[:, ::1]"
SINGLE_SUFFIX = ":single"

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    # Everything but the flags that assume finite numbers: a blown-up state must stay detectable.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


@dataclass
class Effort:
    """Seconds of wall and CPU time."""

    wall: float = 0.0
    cpu: float = 0.0


compiling = Effort()
"""What this process has spent on compiling and loading kernels, for clocks to take out."""
_one_at_a_time = threading.RLock()


@contextmanager
def counted_as_compiling() -> Iterator[None]:
    with _one_at_a_time:
        # Set, not added to: whatever is compiled meanwhile counts once.
        wall, cpu = compiling.wall - time.perf_counter(), compiling.cpu - time.thread_time()
        yield
        compiling.wall, compiling.cpu = wall + time.perf_counter(), cpu + time.thread_time()


class _CheckedFiles(IndexDataCacheFile):
    """numba's files, with a checksum after each pickle. A damaged one counts as absent, and is compiled again."""

    def _dump(self, content: object) -> bytes:
        data = super()._dump(content)
        return data + zlib.crc32(data).to_bytes(4)

    def _load_data(self, name: str) -> Any:
        data = Path(self._data_path(name)).read_bytes()
        return super()._load_data(name) if data[:-4] and zlib.crc32(data[:-4]).to_bytes(4) == data[-4:] else None

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # noqa: BLE001  (a damaged pickle can raise almost anything)
            return {}


class _QuickCache(FunctionCache):
    def __init__(self, function: Callable[..., Any], precision: str):
        """Each precision has an index of its own. numba numbers the entries of an index without a lock, so two
        processes could give one number to both versions, and leave the code of one under the name of the other."""
        super().__init__(function)
        name = f"{self._impl.filename_base}.{precision}"
        self._cache_file = _CheckedFiles(self.cache_path, name, self._impl.locator.get_source_stamp())

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first import all that it can compile, which takes longer than loading every kernel of a run."""
        rtsys.initialize(context)
        return self._load_overload(signature, context)


class Kernel(Generic[P, R]):
    """Callable from Python and from other kernels, with exactly the types of `signature`.

    In a signature, ``real`` stands for a double, and in the `single` version of the kernel for a single. A kernel
    calls the versions of other kernels that have its own precision.
    """

    def __init__(self, signature: str, function: Callable[P, R], is_single: bool = False):
        self._generic, self._is_single = signature, is_single
        self._precision = "f4" if is_single else "f8"
        self.signature = signature.replace("real", self._precision)
        self.function, self.__doc__ = function, function.__doc__
        self._dispatcher: Any = None

    @cached_property
    def single(self) -> "Kernel[P, R]":
        return Kernel(self._generic, self.function, True) if "real" in self._generic else self

    def in_precision(self, single: bool) -> "Kernel[P, R]":
        return self.single if single else self

    def __call__(self, *arguments: P.args, **named: P.kwargs) -> R:
        return (self._dispatcher or self._compiled())(*arguments, **named)

    @property
    def address(self) -> int:
        """Where its code is, for `call_at`."""
        (result,) = self._compiled().overloads.values()
        return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))

    @property
    def is_cached(self) -> bool:
        """Whether it has been compiled, by this process or by an earlier one."""
        name = f"{Path(self.function.__code__.co_filename).stem}.{self.function.__qualname__}"
        return self._dispatcher is not None or any(compiled_folder().glob(f"*/{name}-*.{self._precision}.*.nbc"))

    @property
    def symbol(self) -> str:
        return f"{self.function.__module__}.{self.function.__qualname__}" + SINGLE_SUFFIX * self._is_single

    @cached_property
    def _numba_type_(self) -> numba.types.Type:
        """numba asks for this when it compiles a kernel that calls this one."""
        return external_type(self.symbol, {own.signature: own.symbol for own in (self, self.single)})

    def _compiled(self) -> Any:
        if self._dispatcher is None:
            with counted_as_compiling():
                self._dispatcher = self._dispatcher or self._compile()
        return self._dispatcher

    def _compile(self) -> Any:
        for called in named_in(self.function):
            if isinstance(called, Kernel):
                version = called.in_precision(self._is_single)
                binding.add_symbol(version.symbol, version.address)
        # A full disk costs the cache, not the run. So does a deleted cache: numba raises a RuntimeError if the file of
        # a generated kernel has gone.
        with suppress(OSError, RuntimeError):
            if is_usable(compiled_folder().parent):
                return self._compile_with_cache()
        return numba.njit(self.signature, **_OPTIONS)(self.function)

    def _compile_with_cache(self) -> Any:
        settings: Any = numba.config
        users_choice, settings.CACHE_DIR = settings.CACHE_DIR, str(compiled_folder())
        try:
            dispatcher: Any = numba.njit(**_OPTIONS)(self.function)
            dispatcher._cache = _QuickCache(self.function, self._precision)
            dispatcher.compile(self.signature)
            dispatcher.disable_compile()
            return dispatcher
        finally:
            settings.CACHE_DIR = users_choice


AnyKernel = Kernel[Any, Any]


def kernel(signature: str) -> Callable[[Callable[P, R]], Kernel[P, R]]:
    return partial(Kernel, signature)


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """A helper that is pasted into the kernels that call it."""
    return cast(Callable[P, R], numba.njit(inline="always")(function))


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """A function that only kernels call. It is compiled and cached with them, for whichever types they pass."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    return cast(Callable[P, R], numba.njit(**options)(function))


def _call_at(_: Any, address: Any, arguments: Any) -> Any:
    """Call a kernel that returns nothing, with a tuple of exactly the types of its signature.

    numba's own function arguments cost 80 microseconds a call, with the GIL held.
    """

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        kinds = list(arguments)
        pointer = builder.inttoptr(values[0], context.call_conv.get_function_type(numba.void, kinds).as_pointer())
        unpacked = [builder.extract_value(values[1], i) for i in range(len(kinds))]
        context.call_conv.call_function(builder, pointer, numba.void, kinds, unpacked)

    return numba.void(address, arguments), emit


call_at = cast(Callable[[int, tuple[object, ...]], None], intrinsic(_call_at))
