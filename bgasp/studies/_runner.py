"""Make the fits that a study lacks, here or on a cluster."""

import contextlib
from collections.abc import Generator, Sequence
from typing import TYPE_CHECKING, TypeAlias

from bgasp._base.arguments import whole
from bgasp._base.types import PathLike
from bgasp._base.workers import cores, map_unordered, track
from bgasp.studies._checkpoint import Checkpoint
from bgasp.studies._study import Figures, Key, Study, Task, run

if TYPE_CHECKING:
    from distributed import Client

Finished: TypeAlias = Generator[tuple[Key, Figures], None, None]


def _on_cluster(tasks: Sequence[Task], client: "Client") -> Finished:
    from distributed import as_completed

    # A task travels whole: data scattered to a worker would be lost with that worker.
    waiting = {client.submit(lambda task=task: run(task), pure=False) for task in tasks}
    try:
        for future, fits in as_completed(waiting, with_results=True, loop=client.loop):
            # Dask would work a result out again if it lost the worker that still held it.
            waiting.discard(future)
            future.release()
            yield from fits
    finally:
        client.cancel(list(waiting))


def _locally(tasks: Sequence[Task], workers: int) -> Finished:
    if min(workers, len(tasks)) <= 1:
        for task in tasks:
            yield from task.fits()
        return
    with contextlib.closing(map_unordered(run, tasks, workers)) as results:
        for fits in results:
            yield from fits


def run_replicates(
    study: Study,
    replicates: int,
    workers: int | None,
    client: "Client | None",
    checkpoint: PathLike | None,
    progress: bool | None,
) -> dict[Key, Figures]:
    """Return the figures of every fit, from the checkpoint where it has them."""
    if client is not None and workers is not None:
        raise ValueError("give workers or a client, not both")
    workers = cores() if workers is None else whole("workers", workers, 1)
    numbers = range(whole("replicates", replicates, 1))
    record = None if checkpoint is None else Checkpoint(checkpoint, study)
    done, earlier, tasks = record.done if record else {}, record.earlier if record else set(), []
    for number in numbers:
        for name, scenario in study.scenarios.items():
            left = {k: v for k, v in study.candidates.items() if (name, k, number) not in done}
            if left:
                is_earlier = (name, number) in earlier
                tasks.append(Task(name, scenario, left, study.seed, number, is_earlier))
    work = _locally(tasks, workers) if client is None else _on_cluster(tasks, client)
    with contextlib.closing(work):
        for key, figures in track(work, sum(len(t.candidates) for t in tasks), "Fits", progress):
            done[key] = figures
            if record:
                record.add(key, figures)
    return done
