"""Helper processes and locks, when their process forks or is killed."""

import contextlib
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from importlib import import_module

import psutil
import pytest

from bgasp._base.workers import ForkSafeLock, map_unordered
from tests.base.parents import place
from tests.support import ROOT

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and POSIX signals")


def program(code):
    return [sys.executable, "-c", f"from tests.base.parents import *; {code}"]


def living(processes, patience):
    """Return those that have not ended after a while."""

    def is_alive(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    end = time.monotonic() + patience
    while (processes := list(filter(is_alive, processes))) and time.monotonic() < end:
        time.sleep(0.05)
    return processes


@pytest.mark.slow
@pytest.mark.parametrize("work", ["fit", "study"])
def test_a_forked_child_starts_and_ends_its_own_helpers(work):
    done = subprocess.run(program(f"again_in_a_fork({work})"), cwd=ROOT, timeout=200)
    assert done.returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "ending"),
    [
        ("fit(); wait()", "terminate"),
        ("fit(); wait()", "kill"),
        ("study(); wait()", "kill"),
        ("first_use()", "kill"),
    ],
)
def test_helpers_end_with_their_parent(code, ending, tmp_path):
    options = {"cwd": ROOT, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}}
    with subprocess.Popen(program(code), stdout=subprocess.PIPE, **options) as parent:
        parent.stdout.readline()
        children = psutil.Process(parent.pid).children(recursive=True)
        getattr(parent, ending)()
    orphans = living(children, 10)
    for each in orphans:
        each.kill()
    assert children
    assert orphans == []


@pytest.mark.slow
def test_a_studys_processes_are_kept_for_the_next_unless_it_is_cut_short():
    def places():
        return set(map_unordered(place, range(20), 2))

    first = places()
    assert len(first | places() | places()) <= 2
    helpers = [psutil.Process(each) for each in first]
    work = map_unordered(time.sleep, [0, 300, 300], 2)
    next(work)
    work.close()
    assert living(helpers, 10) == []

    helper = psutil.Process(min(places()))
    helper.send_signal(signal.SIGKILL)
    assert living([helper], 10) == []
    assert not places() & {helper.pid, os.getpid()}


def take(lock):
    with lock:
        pass


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(
    "name",
    [
        "_base.workers.blas:_lock",
        "_fitting.compiling:_LOCK",
        "_process.traced:_LOCK",
        "_inference.metropolis:_COMPILING",
    ],
)
def test_a_lock_that_another_thread_holds_is_free_in_a_forked_child(name):
    module, _, attribute = name.partition(":")
    lock = getattr(import_module(f"bgasp.{module}"), attribute)
    child = multiprocessing.get_context("fork").Process(target=take, args=(lock,))
    with lock:
        forking = threading.Thread(target=child.start)
        forking.start()
        forking.join()
    child.join(30)
    child.kill()
    assert child.exitcode == 0


def test_the_thread_that_forks_keeps_its_lock():
    with (lock := ForkSafeLock()):
        lock.after_fork()
        assert lock._lock._is_owned()
