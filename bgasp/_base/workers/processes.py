"""Tasks that hold the GIL too much for threads, shared with other processes or a Dask cluster.

A process takes seconds to start. So this one begins at once, starts others only when the work has
proved long, and hands them tasks once they are ready.
"""

import multiprocessing
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

from bgasp._base.workers.blas import RUNS_WORTH_THREADS, blas_threads
from bgasp._base.workers.executors import Executor, start_executor
from bgasp._base.workers.forks import ForkSafeLock, ResetAtFork
from bgasp._base.workers.progress import track
from bgasp._base.workers.threads import map_in_threads

T = TypeVar("T")
R = TypeVar("R")

_PATIENCE, _IDLE = 1.0, 20.0
"""Seconds of work before processes are started, and of idleness before they end."""
_LEAST_TASKS = 4


def _alone(function: Callable[[T], R], runs: int, item: T) -> R:
    with blas_threads(runs):
        return function(item)


class _Helpers(ResetAtFork):
    """Processes that every fit shares."""

    def __init__(self) -> None:
        self._lock = ForkSafeLock()
        self.after_fork()
        super().__init__()

    def after_fork(self) -> None:
        """Begin with no processes."""
        self._executor: Executor | None = None
        self._count, self._used = 0, -_IDLE

    def ready(self, count: int, module: str, start: bool) -> Executor | None:
        """Return an executor that can take a task at once, if there is one."""
        with self._lock:
            now = time.monotonic()
            if now - self._used > _IDLE or (start and count > self._count):
                if not start:
                    return None
                if self._executor:
                    self._executor.close()
                self._count, self._executor = count, start_executor(count, module, _IDLE)
            self._used, executor = now, self._executor
            is_ready = executor and executor.started.done() and not executor.started.exception()
            return executor if is_ready else None


_HELPERS = _Helpers()


def require_client(client: Any) -> Any:
    """Return an argument that must be a Dask client or None."""
    if client is not None and not all(hasattr(client, name) for name in ("submit", "cancel")):
        raise TypeError(f"client must be a dask.distributed.Client; got {type(client).__name__}")
    return client


def gathered(client: Any, futures: Sequence[Any], label: str, progress: bool | None) -> list[Any]:
    """Return the results of a cluster's tasks, and cancel what an error or an interrupt leaves."""
    try:
        return [each.result() for each in track(futures, len(futures), label, progress)]
    finally:
        client.cancel(futures)


class Pool:
    """Where the tasks of one fit to so many runs are done. That changes none of their results."""

    def __init__(
        self, workers: int = 1, runs: int = 0, client: Any = None, progress: bool | None = False
    ) -> None:
        self._workers, self._runs, self._client, self._progress = workers, runs, client, progress
        self._began = time.monotonic()

    def map(self, function: Callable[[T], R], items: Sequence[T], label: str) -> list[R]:
        """Apply a module's function, or a ``partial`` of one, and keep the order of the items."""
        if self._client is not None and len(items) > 1:
            return self._on_cluster(function, items, label)
        workers = min(self._workers, len(items))
        home = getattr(function, "func", function).__module__
        # Large matrices release the GIL for long enough.
        is_large = self._runs >= RUNS_WORTH_THREADS
        if workers < 2 or is_large or multiprocessing.current_process().daemon:
            return map_in_threads(function, items, max(workers, 1), label, self._progress)
        places = threading.Semaphore(workers - 1)

        def one(number: int) -> R:
            is_long = time.monotonic() - self._began > _PATIENCE
            start = is_long and len(items) - number >= _LEAST_TASKS
            executor = _HELPERS.ready(workers - 1, home, start)
            if executor and places.acquire(blocking=False):
                try:
                    return executor.submit(_alone, function, self._runs, items[number]).result()
                except Exception:
                    # Either the fault was the journey's, or it comes again here with its traceback.
                    pass
                finally:
                    places.release()
            return function(items[number])

        return map_in_threads(one, range(len(items)), workers, label, self._progress)

    def _on_cluster(self, function: Callable[[T], R], items: Sequence[T], label: str) -> list[R]:
        # Dask would search a task's arguments for keys of its own, and does not search a partial.
        tasks = (partial(_alone, function, self._runs, item) for item in items)
        futures = [self._client.submit(task, pure=False) for task in tasks]
        return gathered(self._client, futures, label, self._progress)
