"""Helper processes that end with the process they work for, even if that one is killed."""

import contextlib
import os
import sys
import threading
import time

_PAUSE = 0.5
"""Seconds between two looks at the parent."""


def end_with(parent: int) -> None:
    """End this process soon after the one with this id."""
    threading.Thread(target=_watch, args=(parent,), name="bgasp-lifetime", daemon=True).start()


def _watch(parent: int) -> None:
    if sys.platform == "win32":
        import _winapi

        handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
        _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        # An orphan is adopted at once. Signal 0 only asks whether a process exists, and finds a
        # parent that ended before this began, or that started this through a launcher.
        first = os.getppid()
        with contextlib.suppress(OSError):
            while os.getppid() == first:
                os.kill(parent, 0)
                time.sleep(_PAUSE)
    os._exit(1)
