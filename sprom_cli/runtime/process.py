"""Settings that affect a whole process. sprom changes them only in a process that it started itself."""

import atexit
import ctypes
import gc

_TRIM_THRESHOLD, _MMAP_MAX = -1, -4
_OBJECTS_A_COLLECTION = 200_000

_claimed = False


def keep_freed_memory() -> None:
    """glibc returns large arrays to the system at once, so that every step would fault them in again."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_TRIM_THRESHOLD, 2**29)
        mallopt(_MMAP_MAX, 0)


def claim_process() -> None:
    """For the ``sprom`` command, which shares its process with nobody."""
    global _claimed
    _claimed = True
    # The libraries' half a million objects never die, and looking through them would take a third of the start.
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    atexit.register(gc.freeze)
    keep_freed_memory()


def is_claimed() -> bool:
    return _claimed
