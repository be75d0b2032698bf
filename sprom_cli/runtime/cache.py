"""Where compiled and generated code is kept: a folder that is writable even if the install and home are not."""

import atexit
import hashlib
import os
import shutil
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType

PACKAGE = Path(__file__).parents[1]
_SEAL = "\n# sha256 "


def is_usable(folder: Path) -> bool:
    """Whether code may be kept in `folder`. It is made if it is missing, as after the cache has been deleted."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return folder.stat().st_uid == os.getuid()  # code is loaded from here, so another account's will not do
    except OSError:
        return False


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
        if candidate and not candidate.startswith("~") and is_usable(Path(candidate)):
            return Path(candidate).resolve()
    private = tempfile.mkdtemp(prefix="sprom-")
    atexit.register(shutil.rmtree, private, ignore_errors=True)
    return Path(private)


def digest_of_files(paths: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


@cache
def compiled_folder() -> Path:
    """Named after the processor, numba's version and the source of all kernels.

    numba notices a change in a kernel's own file, but not in one that it calls. And it numbers the files of different
    processors as they come, so two that share a folder can overwrite each other's.
    """
    from sprom_cli.runtime.target import describe_target  # which loads numba

    source = digest_of_files(
        [*map(Path(__file__).with_name, ("compiler.py", "linking.py")), *sorted((PACKAGE / "kernels").rglob("*.py"))]
    )
    return kernel_folder() / f"numba-{hashlib.sha256((source + describe_target()).encode()).hexdigest()[:12]}"


def _checksum(text: str) -> str:
    return f"{_SEAL}{hashlib.sha256(text.encode()).hexdigest()}\n"


def _checked_source(path: Path) -> str | None:
    """The stored source, or None if it is missing or damaged."""
    try:
        stored = path.read_text(encoding="utf-8")
    except (OSError, ValueError):
        return None
    text = stored.rpartition(_SEAL)[0]
    return text if stored == text + _checksum(text) else None


def generated_module(key: str, source: Callable[[], str]) -> ModuleType:
    """The module that `key` stands for. Its `source` is asked for only if no process has stored it yet."""
    name = "sprom_kernels_" + hashlib.sha256((compiled_folder().name + key).encode()).hexdigest()[:24]
    if name in sys.modules:
        return sys.modules[name]
    path = kernel_folder() / f"{name}.py"
    if (text := _checked_source(path) if is_usable(path.parent) else None) is None:
        text, draft = source(), path.with_suffix(f".{uuid.uuid4().hex}.tmp")
        with suppress(FileNotFoundError):  # the cache may be deleted at any instant
            with draft.open("w", encoding="utf-8") as stream:
                stream.write(text + _checksum(text))
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(path)
    module = ModuleType(name)
    module.__file__ = str(path)
    exec(compile(text, path, "exec"), vars(module))  # noqa: S102  (sprom's own code; an import would trust a .pyc)
    return sys.modules.setdefault(name, module)
