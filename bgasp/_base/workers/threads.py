"""Work that is shared between threads."""

import contextlib
import ctypes
import itertools
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from bgasp._base.workers.blas import RUNS_WORTH_THREADS
from bgasp._base.workers.progress import track

T = TypeVar("T")
R = TypeVar("R")

_TILES_WORTH_A_THREAD = 4


def share_tiles(work: Callable[[int], None], starts: range, runs: int, workers: int) -> None:
    """Work on each tile of a prediction, in threads if the tiles are many and BLAS has none."""
    count = min(workers, len(starts) // _TILES_WORTH_A_THREAD) if runs < RUNS_WORTH_THREADS else 1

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


def finish_lazy_imports() -> None:
    """Load JAX if ArviZ has left it to be loaded at its first use, which SciPy's functions make.

    Before Python 3.12.3, a second thread would meanwhile find that module half made.
    """
    if sys.version_info < (3, 12, 3):
        with contextlib.suppress(Exception):
            hasattr(sys.modules.get("jax"), "Array")


def map_in_threads(
    function: Callable[[T], R], items: Sequence[T], workers: int, label: str, progress: bool | None
) -> list[R]:
    """Apply a function whose heavy parts release the GIL, and keep the order of the items."""
    if len(items) == 1:
        return [function(items[0])]
    if workers == 1:
        return [function(item) for item in track(items, len(items), label, progress)]
    finish_lazy_imports()
    pool = ThreadPoolExecutor(workers)
    try:
        return list(track(pool.map(function, items), len(items), label, progress))
    finally:
        pool.shutdown(cancel_futures=True)
