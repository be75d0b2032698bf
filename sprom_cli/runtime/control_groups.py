"""The limits that containers and job schedulers set, through Linux's control groups."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_OWN, _ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _folders(controller: str) -> Iterator[Path]:
    """The folders of this process's control groups, and of all groups above them."""
    with suppress(OSError, ValueError):
        for line in _OWN.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(group.lstrip("/"))
                yield from (_ROOT / (controllers and controller) / level for level in (own, *own.parents))


def _least(controller: str, *alternatives: tuple[str, ...]) -> float:
    """Each alternative names the files that hold a limit, and then perhaps what to divide it by."""
    least = math.inf
    for folder in _folders(controller):
        for names in alternatives:
            with suppress(OSError, ValueError, ZeroDivisionError):  # also for 'max', which is no limit
                limit, *periods = (int(word) for name in names for word in (folder / name).read_text().split())
                least = min(least, limit / math.prod(periods)) if limit > 0 else least
    return least


def memory_limit() -> float:
    return _least("memory", ("memory.max",), ("memory.limit_in_bytes",))


def cpu_quota() -> float:
    """The CPU quota, in cores."""
    return _least("cpu", ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))
