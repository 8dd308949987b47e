"""State that a forked child cannot use, since it inherits none of its parent's other threads."""

import os
import threading
import weakref

_LIVE: "weakref.WeakSet[ResetAtFork]" = weakref.WeakSet()


class ResetAtFork:
    """An object whose `after_fork` is called in each forked child."""

    def __init__(self) -> None:
        _LIVE.add(self)

    def after_fork(self) -> None:
        """Give up whatever depends on the parent's threads."""
        raise NotImplementedError


class ForkSafeLock(ResetAtFork):
    """A re-entrant lock, which is free in a forked child if another thread held it."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        super().__init__()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *error: object) -> None:
        self._lock.release()

    def after_fork(self) -> None:
        """Replace the lock, unless it is free or the forking thread has yet to release it."""
        if self._lock.acquire(blocking=False):
            self._lock.release()
        else:
            self._lock = threading.RLock()


def _reset_all() -> None:
    for each in list(_LIVE):
        each.after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_all)
