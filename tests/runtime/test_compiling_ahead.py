"""A helper process compiles kernels into the cache, and a later process links them without compiling."""

import os
import subprocess
import sys

_ASKS = "from sprom_cli.kernels.riding import watch, multiply; print(watch.is_cached, multiply.is_cached)"
_USES = """
import sys
import numpy as np
from sprom_cli.kernels.riding import watch
print(watch(np.eye(1), np.full((1, 1, 1), 3.0), np.ones((1, 1, 1))).ravel(), "numba.np.linalg" in sys.modules)
"""


def test_what_the_helper_compiles_is_loaded_without_the_compiler(tmp_path):
    def python(*arguments):
        environment = os.environ | {"SPROM_KERNELS": str(tmp_path)}
        return subprocess.check_output([sys.executable, *arguments], env=environment, text=True).strip()

    assert python("-c", _ASKS) == "False False"
    python("-m", "sprom_cli.runtime.compiling_ahead", "sprom_cli.kernels.riding.watch")
    assert python("-c", _ASKS) == "True True"
    assert python("-c", _USES) == "[2. 3.] False"
