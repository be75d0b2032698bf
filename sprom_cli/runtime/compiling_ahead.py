"""A second process that compiles kernels into the cache before a first run needs them. numba uses only one core."""

import importlib
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from sprom_cli.runtime.cache import PACKAGE
from sprom_cli.runtime.compiler import AnyKernel
from sprom_cli.runtime.process import claim_process, is_claimed
from sprom_cli.runtime.threads import on_any_core, team_size


@contextmanager
def compiling_ahead(kernels: Sequence[AnyKernel]) -> Iterator[None]:
    """The `kernels` are in the order in which the run needs them. The helper begins with the last, and they meet.

    The run never waits for the helper, so nothing is lost if that fails.
    """
    with ExitStack() as stack:
        wanted = kernels if is_claimed() and team_size() > 1 else ()
        if missing := [own.symbol for own in reversed(wanted) if not own.is_cached]:
            quiet = subprocess.DEVNULL
            with suppress(OSError), on_any_core():
                command = [sys.executable, "-m", __name__, *missing]
                helper = stack.enter_context(
                    subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, cwd=PACKAGE.parent)
                )
                stack.callback(helper.kill)
        yield


if __name__ == "__main__":
    claim_process()
    for module, _, name in (symbol.rpartition(".") for symbol in sys.argv[1:]):
        _ = getattr(importlib.import_module(module), name).address
