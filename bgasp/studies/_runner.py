"""Run a study's replicates, here or on a cluster."""

import contextlib
from collections.abc import Generator, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from bgasp._base.arguments import warn, whole
from bgasp._base.types import PathLike
from bgasp._base.workers import cores, map_unordered, track
from bgasp.studies._checkpoint import Checkpoint, Study

if TYPE_CHECKING:
    from distributed import Client

Finished = Generator[tuple[int, list[dict[str, Any]]], None, None]


def _on_cluster(study: Study, numbers: Sequence[int], client: "Client") -> Finished:
    from distributed import as_completed

    # The study travels with each task: data scattered to a worker would be lost with that worker.
    futures = client.map(lambda number: study.run(number), numbers, pure=False)
    try:
        for _, result in as_completed(futures, with_results=True, loop=client.loop):
            yield result
    finally:
        client.cancel(futures)


def run_replicates(
    study: Study,
    replicates: int,
    workers: int | None,
    client: "Client | None",
    checkpoint: PathLike | None,
    progress: bool | None,
) -> list[list[dict[str, Any]]]:
    """Return each replicate's figures for each candidate, from the checkpoint where it has them."""
    if client is not None and workers is not None:
        raise ValueError("give workers or a client, not both")
    workers = cores() if workers is None else whole("workers", workers, 1)
    numbers = range(whole("replicates", replicates, 1))
    record = None if checkpoint is None else Checkpoint(checkpoint, study)
    done = dict(record.done) if record else {}
    left = [number for number in numbers if number not in done]
    if client is None:
        work = map_unordered(study.run, left, workers)
    else:
        work = _on_cluster(study, left, client)
    with contextlib.closing(work):
        for number, results in track(work, len(left), "Replicates", progress):
            done[number] = results
            if record:
                record.add(number, results)
    return [done[number] for number in numbers]


def warn_of_failures(name: str, failures: Iterable[str]) -> None:
    """Warn the caller of a study, given a reason or an empty text for each replicate."""
    failures = list(failures)
    if reasons := [each for each in failures if each]:
        warn(
            f"{name} failed in {len(reasons):,} of {len(failures):,} replicates, which its "
            f"figures leave out. The first failure was {reasons[0]}",
            stacklevel=3,
        )
