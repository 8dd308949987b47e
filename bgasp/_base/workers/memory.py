"""Memory that worker threads have finished with."""

import ctypes
import sys


def release_freed_memory() -> None:
    """Hand it back to the system, since glibc keeps it in a heap that other threads do not use."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(ctypes.c_size_t(0))
