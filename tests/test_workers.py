import threading

import numpy as np
import pytest
import threadpoolctl

from bgasp import GaSP, nuggets
from bgasp._numerics.conditional import Conditional
from bgasp._workers import blas_threads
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


@pytest.mark.parametrize("settings", [{}, {"nugget": nuggets.LowerBound(5)}], ids=str)
def test_a_large_prediction_is_shared_between_threads_and_stays_the_same(monkeypatch, settings):
    X, new = cube(60, 2), cube(30_000, 2, seed=1)
    Y, seen, mean = np.sin(4 * X), set(), Conditional.mean

    def watched(*arguments):
        seen.add(threading.get_ident())
        return mean(*arguments)

    monkeypatch.setattr(Conditional, "mean", watched)
    model = GaSP(ranges=0.5, shared=True, **settings)
    one, three = (quiet_fit(X, Y, model, method="map", workers=k).predict(new) for k in (1, 3))
    expected = one.mean, one.sd, one.quantile(0.9)
    assert seen == {threading.get_ident()}
    assert np.array_equal((three.mean, three.sd, three.quantile(0.9)), expected)
    assert len(seen) > 1
