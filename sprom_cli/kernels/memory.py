"""The C library's allocator, in a process that is sprom's own."""

import ctypes

_TRIM_THRESHOLD, _MMAP_MAX = -1, -4


def keep_freed_memory() -> None:
    """glibc returns large arrays to the system at once, so that every step would fault them in again."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_TRIM_THRESHOLD, 2**29)
        mallopt(_MMAP_MAX, 0)
