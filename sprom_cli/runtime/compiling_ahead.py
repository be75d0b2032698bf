"""A second process that compiles kernels into the cache before a first run needs them. numba uses only one core."""

import importlib
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from sprom_cli.runtime.cache import PACKAGE, kernel_folder
from sprom_cli.runtime.compiler import SINGLE_SUFFIX, AnyKernel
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
            command, quiet = [sys.executable, "-m", __name__, *missing], subprocess.DEVNULL
            environment = os.environ | {"SPROM_KERNELS": str(kernel_folder())}
            with suppress(OSError), on_any_core():
                helper = subprocess.Popen(
                    command, stdin=quiet, stdout=quiet, stderr=quiet, cwd=PACKAGE.parent, env=environment
                )
                stack.callback(stack.enter_context(helper).kill)
        yield


if __name__ == "__main__":
    claim_process()
    for symbol in sys.argv[1:]:
        module, _, name = symbol.removesuffix(SINGLE_SUFFIX).rpartition(".")
        _ = getattr(importlib.import_module(module), name).in_precision(symbol.endswith(SINGLE_SUFFIX)).address
