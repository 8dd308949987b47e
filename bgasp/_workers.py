"""Threads and progress bars for long work."""

import contextlib
import ctypes
import functools
import itertools
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

_RUNS_WORTH_THREADS, _TILES_WORTH_A_THREAD = 700, 4
_lock = threading.Lock()
_holders: dict[bool, list[Any]] = {True: [], False: []}


def cores() -> int:
    """Return how many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def _controller(numpys_own: bool) -> Any:
    """Return the controller of the BLAS that NumPy's wheel brings, or of every other."""
    # The controller only finds libraries that are loaded, and SciPy has a BLAS of its own.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    every = ThreadpoolController().select(user_api="blas")
    paths = [each.filepath for each in every.lib_controllers]
    own = [path for path in paths if {"numpy", "numpy.libs"} & set(Path(path).parts[-3:-1])]
    return every.select(filepath=[path for path in paths if (path in own) == numpys_own])


@contextlib.contextmanager
def _one_thread(numpys_own: bool) -> Iterator[None]:
    """Limit a BLAS. The setting belongs to the process, so the last thread out restores it."""
    holders = _holders[numpys_own]
    with _lock:
        holders.append(holders[0] if holders else _controller(numpys_own).limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            limiter = holders.pop()
            if not holders:
                limiter.restore_original_limits()


@contextlib.contextmanager
def _one_thread_in_all() -> Iterator[None]:
    with _one_thread(True), _one_thread(False):
        yield


def blas_threads(
    runs: int = 0, points: int | None = None
) -> contextlib.AbstractContextManager[None]:
    """Use one BLAS thread for small matrices, on which more are slower; then restore the setting.

    Large matrices keep SciPy's threads, but not NumPy's, which would spin on the same cores. Work
    on a handful of ``points`` takes less time than changing the setting.
    """
    if points is not None and points <= 4:
        return contextlib.nullcontext()
    return _one_thread_in_all() if runs < _RUNS_WORTH_THREADS else _one_thread(True)


def share_tiles(work: Callable[[int], None], starts: range, runs: int, workers: int) -> None:
    """Work on each tile of a prediction, in threads if the tiles are many and BLAS has none."""
    count = min(workers, len(starts) // _TILES_WORTH_A_THREAD) if runs < _RUNS_WORTH_THREADS else 1

    def share(own: range) -> None:
        for start in own:
            work(start)

    if count < 2:
        share(starts)
    else:
        map_in_threads(share, [starts[i::count] for i in range(count)], count, "", False)


def keeping_thread_state(callback: Callable[[T], R], calls: int) -> Callable[[T], R]:
    """Keep a foreign thread's Python state alive from the first of a callback's calls to the last.

    Python would make and destroy one for every call from that thread, mapping and unmapping memory
    each time, which stalls the other threads too. If the calls stop early, a few kilobytes leak.
    """
    counter, states = itertools.count(1), {}

    def wrapped(argument: T) -> R:
        call, thread = next(counter), threading.get_ident()
        if call == 1:
            states[thread] = ctypes.pythonapi.PyGILState_Ensure()
        if call == calls and thread in states:
            ctypes.pythonapi.PyGILState_Release(states.pop(thread))
        return callback(argument)

    return wrapped


def is_watched() -> bool:
    """Say whether standard error is a terminal or a notebook."""
    in_notebook = any(name in sys.modules for name in ("ipykernel", "marimo"))
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


def track(items: Iterable[T], total: int | None, label: str, progress: bool | None) -> Iterable[T]:
    """Show a bar on standard error: always if ``progress``, and if None once the work is slow."""
    if not (is_watched() if progress is None else progress):
        return items
    from tqdm import tqdm

    return tqdm(items, desc=label, total=total, leave=False, delay=0 if progress else 1.0)


def map_in_threads(
    function: Callable[[T], R], items: Sequence[T], workers: int, label: str, progress: bool | None
) -> list[R]:
    """Apply a function whose heavy parts release the GIL, and keep the order of the items."""
    if len(items) == 1:
        return [function(items[0])]
    if workers == 1:
        return [function(item) for item in track(items, len(items), label, progress)]
    pool = ThreadPoolExecutor(workers)
    try:
        return list(track(pool.map(function, items), len(items), label, progress))
    finally:
        pool.shutdown(cancel_futures=True)
