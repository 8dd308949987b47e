"""Many independent tasks, all done by helper processes and reported as they finish."""

import itertools
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import TypeVar

from bgasp._base.workers.executors import Executor, start_executor

T = TypeVar("T")
R = TypeVar("R")

_IDLE = 300.0
"""Seconds for which the processes wait for another call."""
_QUEUED_A_PROCESS = 2
_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1"
    for library in ("BLIS", "MKL", "NUMBA", "NUMEXPR", "OMP", "OPENBLAS")
} | {"VECLIB_MAXIMUM_THREADS": "1"}
_SPARE: list[Executor] = []
"""Executors that no call is using. A call takes one out, so that it may kill the processes."""


def _take(count: int, module: str) -> Executor | None:
    while True:
        try:
            spare = _SPARE.pop()
            if spare.is_open and spare.count == count:
                spare.submit(int).result()
                return spare
        except IndexError:
            return start_executor(count, module, _IDLE, _ONE_THREAD)
        except BrokenExecutor:
            # Ctrl-C at a terminal reaches idle processes too.
            pass
        spare.close()


def map_unordered(
    function: Callable[[T], R], items: Sequence[T], workers: int
) -> Generator[R, None, None]:
    """Yield each item's result. An error, or closing the generator, ends the tasks under way."""
    executor = _take(workers, function.__module__) if min(workers, len(items)) > 1 else None
    if executor is None:
        yield from map(function, items)
        return
    futures = (executor.submit(function, item) for item in items)
    try:
        queued: set[Future[R]] = set(itertools.islice(futures, _QUEUED_A_PROCESS * workers))
        while queued:
            done, queued = wait(queued, return_when=FIRST_COMPLETED)
            yield from (each.result() for each in done)
            queued.update(itertools.islice(futures, len(done)))
    except BaseException:
        executor.close(kill=True)
        raise
    _SPARE.append(executor)
