import threading

import numpy as np
import pytest
from distributed import Client, LocalCluster

from tests.support import cube, mode


@pytest.mark.slow
@pytest.mark.parametrize("adaptive", [False, True], ids=["queued", "adaptive"])
def test_a_prediction_waits_for_a_clusters_first_worker(adaptive):
    X, new = cube(12, 2), cube(2000, 2, seed=1)
    emulator = mode(X, np.sin(4 * X[:, 0]) + X[:, 1])
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **settings) as cluster,
        # This is also how long the client lets data wait for a worker.
        Client(cluster, timeout=3) as client,
    ):
        if adaptive:
            cluster.adapt(minimum=0, maximum=1, interval="200ms", wait_count=100)
        else:
            threading.Timer(5, cluster.scale, [1]).start()
        found = emulator.predict(new, client=client).mean
    assert found == pytest.approx(emulator.predict(new).mean)
