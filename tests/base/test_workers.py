import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import threadpoolctl

from bgasp import GaSP, nuggets
from bgasp._api.emulator import record_of
from bgasp._base.workers import blas, blas_threads, cores, quota
from bgasp._process.conditioned import DenseConditioned
from tests.support import cube, quiet_fit


def threads():
    found = (each for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas")
    return {each["filepath"]: each["num_threads"] for each in found}


@pytest.fixture
def two_threads():
    with blas_threads():
        pass
    with threadpoolctl.threadpool_limits(2):
        yield threads()


def test_small_matrices_get_one_thread_and_large_ones_one_pool(two_threads):
    with blas_threads(80):
        assert set(threads().values()) == {1}
    with blas_threads(2000):
        assert list(threads().values()).count(2) == 1
        assert not any("numpy.libs" in path for path, count in threads().items() if count == 2)
    assert threads() == two_threads


@pytest.mark.parametrize("sizes", [(80, 2000), (2000, 80)])
def test_overlapping_work_restores_the_setting_in_any_order(two_threads, sizes):
    first, second = map(blas_threads, sizes)
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert (2 in threads().values()) == (sizes[1] == 2000)
    second.__exit__(None, None, None)
    assert threads() == two_threads


def test_a_prediction_that_stops_half_way_holds_no_limit(two_threads):
    X = cube(10, 2)
    predictive = record_of(quiet_fit(X, X.sum(axis=1) ** 2, GaSP(), method="map")).predictive
    next(blocks := iter(predictive.marginals(X, keep=False).blocks()))
    assert threads() == two_threads
    assert not list(blocks)


def test_a_release_that_was_cut_short_is_made_up_for(two_threads, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(blas._Limit, "release", lambda *_: None)
        with blas_threads():
            pass
    with blas_threads():
        pass
    assert threads() == two_threads


@pytest.fixture
def in_thread():
    """Run a function in one of two threads that outlive the call, as a pool's do."""
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        yield lambda which, *call: (first, second)[which].submit(*call).result()


@pytest.fixture
def two_threads_and_no_owner():
    """Set the counts from a thread that ends, which threadpoolctl then forgets."""

    def in_passing_thread(function):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(function).result()

    # Leaving a block gives up any ownership that earlier tests left to this thread.
    with threadpoolctl.threadpool_limits(None), blas_threads():
        pass
    limiter = in_passing_thread(lambda: threadpoolctl.threadpool_limits(2, "blas"))
    assert set(threads().values()) == {2}
    yield
    in_passing_thread(limiter.restore_original_limits)


def test_work_that_overlaps_in_two_threads_restores_the_setting(
    two_threads_and_no_owner, in_thread
):
    works, seen = [blas_threads(), blas_threads()], []
    for which, work in enumerate(works):
        in_thread(which, work.__enter__)
    for which, work in enumerate(works):
        in_thread(which, work.__exit__, None, None, None)
        seen.append(set(threads().values()))
    assert seen == [{1}, {2}]


def test_after_a_fit_a_user_can_set_a_limit_in_another_thread(two_threads_and_no_owner, in_thread):
    def limited():
        with threadpoolctl.threadpool_limits(1):
            return set(threads().values())

    X = cube(10, 2)
    in_thread(0, lambda: quiet_fit(X, np.sin(4 * X[:, 0]), GaSP(), method="map"))
    assert (in_thread(1, limited), set(threads().values())) == ({1}, {2})


def test_a_limit_that_ends_during_the_work_does_not_come_back(two_threads_and_no_owner, in_thread):
    work = blas_threads()
    with threadpoolctl.threadpool_limits(3, "blas"):
        in_thread(0, work.__enter__)
        assert set(threads().values()) == {1}
    in_thread(0, work.__exit__, None, None, None)
    assert set(threads().values()) == {2}


@pytest.mark.parametrize("scope", [threading.local, SimpleNamespace], ids=["thread", "process"])
def test_another_blas_is_restored_whatever_the_scope_of_its_setting(scope, in_thread):
    setting = scope()

    def read():
        return getattr(setting, "count", 8)

    library = SimpleNamespace(
        internal_api="mkl",
        get_num_threads=read,
        set_num_threads=lambda count: setattr(setting, "count", count),
    )
    limit, holders = blas._limit_of(library), [blas._Holder(), blas._Holder()]
    for step, expected in ((limit.take, 1), (limit.release, 8)):
        for which in (0, 1):
            in_thread(which, step, holders[which])
        assert [in_thread(which, read) for which in (0, 1)] == [expected] * 2


V1 = "4:cpuset:/\n3:cpu,cpuacct:/docker/a\n0::/", "cgroup cgroup rw,cpu,cpuacct"
V2 = "0::/pod/a", "cgroup2 cgroup2 rw"


@pytest.mark.parametrize(
    ("kind", "root", "files", "expected"),
    [
        (V2, "/", {"pod/a/cpu.max": "250000 100000"}, 3),
        (V2, "/", {"pod/a/cpu.max": "max 100000", "pod/cpu.max": "200000 100000"}, 2),
        (V2, "/", {"pod/a/cpu.max": "400000 100000", "cpu.max": "5000 100000"}, 1),
        (V2, "/", {"pod/a/cpu.max": "max 100000", "pod/b/cpu.max": "1 1"}, 16),
        (V2, "/", {"pod/a/cpu.max": "6400000 100000"}, 16),
        (V2, "/", {"pod/a/cpu.max": ""}, 16),
        (V2, "/elsewhere", {"cpu.max": "300000 100000"}, 3),
        (V1, "/docker/a", {"cpu.cfs_quota_us": "200000", "cpu.cfs_period_us": "50000"}, 4),
        (V1, "/", {"docker/cpu.cfs_quota_us": "5000", "docker/cpu.cfs_period_us": "1000"}, 5),
        (V1, "/docker/a", {"cpu.cfs_quota_us": "-1", "cpu.cfs_period_us": "100000"}, 16),
        (("nonsense", V2[1]), "/", {}, 16),
    ],
)
def test_cores_are_within_a_containers_quota(tmp_path, monkeypatch, kind, root, files, expected):
    mount = str(tmp_path / "c groups").replace(" ", "\\040")
    written = {f"c groups/{name}": text for name, text in files.items()}
    written["cgroup"] = kind[0]
    written["mountinfo"] = f"1 0 8:1 / / rw - ext4 a rw\n2 1 0:9 {root} {mount} rw a:1 - {kind[1]}"
    for name, text in written.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr(quota, "_PROCESS", tmp_path)
    assert cores() == expected
    monkeypatch.setattr(quota, "_PROCESS", tmp_path / "no such system")
    assert cores() == 16


@pytest.mark.parametrize("settings", [{}, {"nugget": nuggets.LowerBound(5)}], ids=str)
def test_a_large_prediction_is_shared_between_threads_and_stays_the_same(monkeypatch, settings):
    X, new = cube(60, 2), cube(30_000, 2, seed=1)
    Y, seen, mean = np.sin(4 * X), set(), DenseConditioned.mean

    def watched(*arguments):
        seen.add(threading.get_ident())
        return mean(*arguments)

    monkeypatch.setattr(DenseConditioned, "mean", watched)
    model = GaSP(ranges=0.5, shared=True, **settings)
    one, three = (quiet_fit(X, Y, model, method="map", workers=k).predict(new) for k in (1, 3))
    expected = one.mean, one.sd, one.quantile(0.9)
    assert seen == {threading.get_ident()}
    assert np.array_equal((three.mean, three.sd, three.quantile(0.9)), expected)
    assert len(seen) > 1


A_FIT_IMPORTS_ARVIZ = """
import numpy as np, bgasp
X = np.random.default_rng(0).random((20, 2))
emulator = bgasp.fit(X, np.c_[np.sin(4 * X), X.sum(axis=1) ** 2], bgasp.GaSP(), workers=2)
print(np.isfinite(emulator.diagnostics["pareto_k"]).sum())
"""
ARVIZ_CAME_FIRST = """
from bgasp._base.workers import map_in_threads
from scipy.special import logsumexp
import arviz_stats
print(round(sum(map_in_threads(logsumexp, [[1.0, -99.0], [2.0, -99.0]], 2, "", False))))
"""


@pytest.mark.slow
@pytest.mark.parametrize("script", [A_FIT_IMPORTS_ARVIZ, ARVIZ_CAME_FIRST], ids=["fit", "earlier"])
def test_threads_do_not_race_to_finish_arvizs_lazy_imports(script):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "3", done.stderr
