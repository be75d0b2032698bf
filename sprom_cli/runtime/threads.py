"""One pool of threads for all parallel work.

Kernels and BLAS calls release the GIL, so plain threads suffice. BLAS itself is held to one
thread: the matrices here are too thin for its pool, which would also compete with this one.
Work is divided by the thread count alone, so a rerun adds the same numbers in the same order.
"""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from typing import TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the limit reaches it)
from threadpoolctl import ThreadpoolController

from sprom_cli.runtime.control_groups import cpu_quota
from sprom_cli.runtime.process import is_claimed

T = TypeVar("T")
BLOCK_ENTRIES = 40_000
"""So many complex entries of states, and a few work arrays of that size, stay in the second-level cache."""

_team: ContextVar[tuple[ThreadPoolExecutor | None, int]] = ContextVar("team", default=(None, 1))


def _cores() -> list[int]:
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


_CORES_AT_START = _cores()


def available_cores() -> int:
    return math.ceil(min(len(_cores()) or os.cpu_count() or 1, cpu_quota()))


def _prepare_worker(cores: list[int], libraries: ThreadpoolController) -> None:
    libraries.limit(limits=1)  # MKL and OpenMP keep theirs for each thread
    np.seterr(all="ignore")
    if cores:
        os.sched_setaffinity(0, {cores.pop()})


_blas_lock = threading.Lock()
_blas_users: list[Callable[[], None]] = []
"""For each run that is using BLAS, the function that restores the limits from before the first of them."""


@contextmanager
def _serial_blas(libraries: ThreadpoolController) -> Iterator[None]:
    """OpenBLAS's limit belongs to the process, so it lasts until the last of several concurrent runs ends."""
    with _blas_lock:
        restore = libraries.limit(limits=1).restore_original_limits
        _blas_users.append(_blas_users[0] if _blas_users else restore)
    try:
        yield
    finally:
        with _blas_lock:
            restore = _blas_users.pop()
            if not _blas_users:
                restore()


@contextmanager
def use_threads(count: int | None) -> Iterator[int]:
    """Let `share` use `count` threads (default: every core) inside the block."""
    count = count or available_cores()
    # A woken thread is often queued behind its waker, unless each has a core of its own. Only a
    # run that has its process and all the cores to itself may pin them: a host's children would inherit one core.
    cores, libraries = _cores() if is_claimed() and count == len(_cores()) > 1 else [], ThreadpoolController()
    turn = os.getpid() % max(1, len(cores))  # so that several runs do not all lead from one core
    cores = cores[turn:] + cores[:turn]
    # Solvers test for overflow themselves and say where it happened; NumPy's warnings would not.
    with (
        ThreadPoolExecutor(max(1, count - 1), initializer=_prepare_worker, initargs=(cores[1:], libraries)) as pool,
        _serial_blas(libraries),
        np.errstate(all="ignore"),
    ):
        token = _team.set((pool, count))
        try:
            if cores:
                os.sched_setaffinity(0, cores[:1])
            yield count
        finally:
            _team.reset(token)
            if cores:
                os.sched_setaffinity(0, cores)


@contextmanager
def on_any_core() -> Iterator[None]:
    """Frees the calling thread from its core for a while, so that a process that it starts may use them all."""
    own = _cores()
    try:
        if own:
            os.sched_setaffinity(0, _CORES_AT_START)
        yield
    finally:
        if own:
            os.sched_setaffinity(0, own)


def team_size() -> int:
    """The threads that `share` would use."""
    return _team.get()[1]


def _parts(length: int, grain: int) -> list[slice]:
    count = max(1, min(team_size(), length // max(1, grain)))
    return [slice(*ends) for ends in pairwise(length * i // count for i in range(count + 1))]


def share(work: Callable[[slice], T], length: int, grain: int = 1) -> list[T]:
    """Calls `work` on one contiguous part of ``range(length)`` for each thread. No part is shorter than `grain`."""
    pool, (first, *others) = _team.get()[0], _parts(length, grain)
    if pool is None or not others:
        return [work(first)]
    futures = [pool.submit(work, part) for part in others]
    token = _team.set((None, 1))  # a nested call must not queue behind its own siblings
    try:
        results = [work(first)]
    finally:
        _team.reset(token)
        wait(futures)
    return results + [future.result() for future in futures]


def blocks(part: slice | int, limit: int) -> Iterator[slice]:
    """Cut a slice, or ``range(part)``, into near-equal pieces of at most `limit`."""
    start, stop = (0, part) if isinstance(part, int) else (part.start, part.stop)
    count = -(-(stop - start) // max(1, limit))
    for i in range(count):
        yield slice(start + (stop - start) * i // count, start + (stop - start) * (i + 1) // count)


def each_block(work: Callable[[slice], T], length: int, limit: int, unit: int = 1) -> list[T]:
    """Call `work` on pieces of at most `limit`, which start at multiples of `unit`; results in order.

    Each thread takes the next piece when it is free, so a slow core does not hold up the rest.
    """
    units, limit = -(-length // unit), limit // unit
    pieces = [
        slice(piece.start * unit, min(piece.stop * unit, length))
        for part in _parts(units, limit // 2)
        for piece in blocks(part, limit)
    ]
    queue = deque(enumerate(pieces))
    results: dict[int, T] = {}
    failures: dict[int, Exception] = {}

    def drain(_: slice) -> None:
        while not failures:
            try:
                index, piece = queue.popleft()
            except IndexError:
                return
            try:
                results[index] = work(piece)
            except Exception as error:  # noqa: BLE001  (raised below: the first in order, whichever came first in time)
                failures[index] = error

    share(drain, len(pieces))
    if failures:
        raise failures[min(failures)]
    return [results[index] for index in range(len(pieces))]
