"""Work at many points, shared between the workers of a Dask cluster."""

import weakref
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bgasp._base.types import Array
from bgasp._base.workers import gathered
from bgasp._predictive.protocol import Predictive

if TYPE_CHECKING:
    from distributed import Client, Future

LEAST_POINTS, _TASKS_A_THREAD, _MOST_POINTS = 250, 4, 100_000
"""The fewest and the most points in one task."""
_SENT: "weakref.WeakKeyDictionary[Predictive, Future]" = weakref.WeakKeyDictionary()


def _sent(predictive: Predictive, client: "Client") -> "Future":
    """Return the workers' copy of a predictive, which keeps its factorisations between calls."""
    future = _SENT.get(predictive)
    if future is None or future.client is not client or future.status != "finished":
        (future,) = client.scatter([predictive.configured(workers=1)], broadcast=True, hash=False)
        _SENT[predictive] = future
    return future


def _apply(work: Callable[..., Array], tables: list[Array], predictive: Predictive) -> Array:
    return work(predictive, *tables)


def on_cluster(
    client: "Client", work: Callable[..., Array], predictive: Predictive, *tables: Array
) -> Array:
    """Return ``work(predictive, *tables)``, whose second axis is the points, in parts."""
    if not client.nthreads():
        # Scattering gives up without a worker. A task waits, and has an adaptive cluster start one.
        gathered(client, [client.submit(int, pure=False)], "Workers", False)
    m, threads = len(tables[0]), max(sum(client.nthreads().values()), 1)
    step = int(np.clip(-(-m // (_TASKS_A_THREAD * threads)), LEAST_POINTS, _MOST_POINTS))
    tasks = (
        partial(_apply, work, [table[i : i + step] for table in tables]) for i in range(0, m, step)
    )
    sent = _sent(predictive, client)
    futures = [client.submit(task, sent, pure=False) for task in tasks]
    return np.concatenate(gathered(client, futures, "Points", None), axis=1)
