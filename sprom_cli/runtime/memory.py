"""How much memory this process may use."""

import os
import resource

from sprom_cli.runtime.control_groups import memory_limit


def machine_memory() -> float:
    """In bytes: the least of the machine's, its control group's, and what ``ulimit -v`` or ``-d`` allows."""
    caps = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min(physical, memory_limit(), *(cap for cap in caps if cap > 0))


def readable(size: float) -> str:
    for unit in ("kB", "MB", "GB", "TB"):
        size /= 1000
        if size < 1000:
            return f"{size:.3g} {unit}"
    return f"{size / 1000:.3g} PB"
