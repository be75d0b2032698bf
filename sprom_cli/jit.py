"""Compilation with numba, cached in a folder that is writable even if the install and home are not."""

import atexit
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.extending import intrinsic

# Everything but the flags that assume finite numbers: a blown-up state must stay detectable.
FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_CALLED_FROM_OTHER_FILES = ("jit.py", "reduction/simd.py", "reduction/products.py", "reduction/local_terms.py")


def _usable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    # Code is loaded from here, so another account's folder will not do.
    return folder.stat().st_uid == os.getuid()


@cache
def kernel_folder() -> Path:
    """The first usable folder of: $SPROM_KERNELS, the user's cache, the temporary folder."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    candidates = [
        os.environ.get("SPROM_KERNELS"),
        f"{user_cache}/sprom",
        f"{tempfile.gettempdir()}/sprom-{os.getuid()}",
    ]
    for candidate in candidates:
        if candidate and not candidate.startswith("~") and _usable(Path(candidate)):
            return Path(candidate).resolve()
    private = tempfile.mkdtemp(prefix="sprom-")
    atexit.register(shutil.rmtree, private, ignore_errors=True)
    return Path(private)


@cache
def _numba_folder() -> str:
    """numba notices a change only in a kernel's own file, not in those of the kernels that it calls."""
    package = Path(__file__).parent
    shared = b"".join((package / name).read_bytes() for name in _CALLED_FROM_OTHER_FILES)
    return str(kernel_folder() / f"numba-{hashlib.sha256(shared).hexdigest()[:12]}")


def kernel(signature: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile at import, so that no solver's clock ever includes compilation."""

    def compile_now(function: Callable[..., Any]) -> Callable[..., Any]:
        options: dict[str, Any] = {"nogil": True, "fastmath": FAST_MATH, "error_model": "numpy"}
        settings: Any = numba.config
        users_choice, settings.CACHE_DIR = settings.CACHE_DIR, _numba_folder()
        try:
            return numba.njit(signature, cache=True, **options)(function)
        except OSError:  # a full disk costs the cache, not the run
            return numba.njit(signature, **options)(function)
        finally:
            settings.CACHE_DIR = users_choice

    return compile_now


def address_of(compiled: Any) -> int:
    """Where a kernel's code is, for `call_at`."""
    (result,) = compiled.overloads.values()
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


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


call_at: Callable[[int, tuple[Any, ...]], None] = intrinsic(_call_at)  # type: ignore[assignment]


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper that is pasted into the kernels that call it."""
    return numba.njit(inline="always")(function)
