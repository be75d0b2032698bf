"""The processor that numba compiles for."""

from functools import cache

import llvmlite
import numba
from llvmlite import binding
from numba.core.codegen import get_host_cpu_features


@cache
def cpu_features() -> frozenset[str]:
    chosen = vars(numba.config)["CPU_FEATURES"]
    listed = get_host_cpu_features() if chosen is None else chosen
    return frozenset(feature[1:] for feature in listed.split(",") if feature.startswith("+"))


def has_fused_multiply_add() -> bool:
    return not binding.get_process_triple().startswith("x86") or "fma" in cpu_features()


def describe_target() -> str:
    """All that compiled code depends on, beside its source."""
    name = vars(numba.config)["CPU_NAME"] or binding.get_host_cpu_name()
    return repr((binding.get_process_triple(), name, sorted(cpu_features()), numba.__version__, llvmlite.__version__))
