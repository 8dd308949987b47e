"""A limit on BLAS's threads while bgasp works, which leaves their settings as it found them.

Work on fewer than 700 runs holds BLAS at one thread, and the last piece of work to end restores the
count that was found. OpenBLAS is set through its own function, because threadpoolctl 3.8 lets only
one thread set it. Its count belongs to the process, so a ``threadpool_limits`` block that starts in
another thread during a fit, and outlasts it, records one thread and restores that.
"""

import contextlib
import functools
import itertools
import threading
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from bgasp._base.workers.forks import ForkSafeLock

RUNS_WORTH_THREADS = 700
_lock = ForkSafeLock()


class _Holder:
    """One piece of work."""


class _Limit:
    """Holds a library at one thread from the first `take` to the last `release`."""

    def __init__(self, read: Callable[[], int | None], write: Callable[[int], object]) -> None:
        self._read, self._write = read, write
        # A Ctrl-C can cut a release short, so a hold also ends with its holder.
        self._holders, self._found = weakref.WeakSet[_Holder](), 1

    def take(self, holder: _Holder) -> None:
        self._holders.add(holder)
        if (count := self._read() or 1) > 1:
            self._found = count
            self._write(1)

    def release(self, holder: _Holder) -> None:
        self._holders.discard(holder)
        if not self._holders:
            # Any other count was set by the user in the meantime, and stands.
            if self._found > 1 and self._read() == 1:
                self._write(self._found)
            self._found = 1


class _LimitByThread(_Limit, threading.local):
    """Each thread undoes its own change, which is right whether or not others see the setting."""


def _limit_of(library: Any) -> _Limit:
    # From threadpoolctl 3.8, a thread that sets OpenBLAS's one pool owns it, and other threads'
    # calls do nothing. OpenBLAS's own function works in any thread, and makes no owner.
    if library.internal_api == "openblas" and library.threading_layer != "openmp":
        for prefix, suffix in itertools.product(("", "scipy_"), ("", "64_", "_64")):
            if write := getattr(library.dynlib, f"{prefix}openblas_set_num_threads{suffix}", None):
                return _Limit(library.get_num_threads, write)
    return _LimitByThread(library.get_num_threads, library.set_num_threads)


@functools.cache
def _limits() -> list[tuple[_Limit, bool]]:
    """Return each BLAS's limit, and whether it is the BLAS that NumPy's wheel brings."""
    # The controller only finds libraries that are loaded, and SciPy has a BLAS of its own.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return [
        (_limit_of(each), bool({"numpy", "numpy.libs"} & set(Path(each.filepath).parts[-3:-1])))
        for each in ThreadpoolController().select(user_api="blas").lib_controllers
    ]


@contextlib.contextmanager
def _one_thread(in_all: bool) -> Iterator[None]:
    taken, holder = [], _Holder()
    try:
        with _lock:
            for limit, numpys_own in _limits():
                if in_all or numpys_own:
                    taken.append(limit)
                    limit.take(holder)
        yield
    finally:
        with _lock:
            for limit in taken:
                limit.release(holder)


def blas_threads(
    runs: int = 0, points: int | None = None
) -> contextlib.AbstractContextManager[None]:
    """Use one BLAS thread for small matrices, on which more are slower; then restore the setting.

    Large matrices keep SciPy's threads, but not NumPy's, which would spin on the same cores. Work
    on a handful of ``points`` takes less time than changing the setting.
    """
    if points is not None and points <= 4:
        return contextlib.nullcontext()
    return _one_thread(in_all=runs < RUNS_WORTH_THREADS)
