"""Pools of helper processes, which belong to the one process that started them."""

import importlib
import multiprocessing
import os
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import Any

from bgasp._base.workers.forks import ResetAtFork
from bgasp._base.workers.lifetime import end_with

_BEFORE_THE_QUEUES_CLOSE = 20
"""A priority among multiprocessing's finalizers, in which its queues have 10."""
_INHERITED: list[Any] = []


def _prepare(parent: int, module: str) -> None:
    end_with(parent)
    importlib.import_module(module)


class Executor(ResetAtFork):
    """Processes that import a module, work on tasks, and end after so many idle seconds."""

    def __init__(
        self, count: int, module: str, idle: float, environment: Mapping[str, str] | None = None
    ) -> None:
        from multiprocessing.util import Finalize

        # Loky's processes take functions from a notebook, and need no main guard in a script.
        from joblib.externals.loky import ProcessPoolExecutor

        self.count, self.is_open = count, True
        self._pool = ProcessPoolExecutor(
            count, timeout=idle, env=environment, initializer=_prepare,
            initargs=(os.getpid(), module),
        )  # fmt: skip
        # A child of multiprocessing waits for its own children before it runs any exit handler.
        self._at_exit = Finalize(None, self._pool.shutdown, exitpriority=_BEFORE_THE_QUEUES_CLOSE)
        super().__init__()
        self.started = self.submit(os.getpid)
        """Is done once a process can take a task, or has failed to start."""

    def submit(self, function: Callable[..., Any], *arguments: Any) -> "Future[Any]":
        """Queue a task."""
        return self._pool.submit(function, *arguments)

    def close(self, *, kill: bool = False) -> None:
        """End the processes after their tasks, or at once."""
        if self.is_open:
            self.is_open = False
            self._at_exit.cancel()
            self._pool.shutdown(wait=kill, kill_workers=kill)

    def after_fork(self) -> None:
        """Leave the processes to the parent, which has the thread that feeds them."""
        self.is_open = False
        # Collecting the pool would take a lock, which that thread may have held.
        _INHERITED.append(self._pool)


def start_executor(
    count: int, module: str, idle: float, environment: Mapping[str, str] | None = None
) -> Executor | None:
    """Return an `Executor`, or None in a daemon or a sandbox that may have no children."""
    if multiprocessing.current_process().daemon:
        return None
    try:
        return Executor(count, module, idle, environment)
    except (OSError, NotImplementedError):
        return None
