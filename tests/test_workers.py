import pytest
import threadpoolctl

from bgasp._workers import blas_threads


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
