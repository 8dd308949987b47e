"""Programs that start helper processes, each for a Python of its own."""

import multiprocessing
import os
import sys
import time

from bgasp._base.workers import Pool, map_unordered, processes


def place(_):
    time.sleep(0.02)
    return os.getpid()


def fit():
    """Share tasks as a fit does, until a helper has done one."""
    processes._PATIENCE, pool = 0.0, Pool(2)
    while len(set(pool.map(place, range(10), ""))) < 2:
        pass


def study():
    assert os.getpid() not in set(map_unordered(place, range(10), 2))


def first_use():
    """Stay in the first use's compiling, beside a helper that has an empty cache to fill."""
    from bgasp._fitting import compiling

    compiling.cores = lambda: 2
    with compiling._beside_a_helper():
        wait()


def wait():
    print("ready", flush=True)
    time.sleep(300)


def again_in_a_fork(work):
    # So that a child which waited for its idle helpers to end would not be in time.
    processes._IDLE = 300.0
    work()
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    child.join(90)
    child.kill()
    child.join()
    work()
    sys.exit(child.exitcode)
