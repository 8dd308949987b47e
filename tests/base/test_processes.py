import os
import threading
import time

import pytest

from bgasp._base.workers import Pool, processes


def where(number):
    time.sleep(0.02)
    return number, os.getpid()


def fail_at_seven(number):
    time.sleep(0.02)
    return 1 / (number - 7)


def test_short_work_starts_no_process(monkeypatch):
    monkeypatch.setattr(processes, "_HELPERS", helpers := processes._Helpers())
    assert Pool(2).map(where, range(6), "") == [(i, os.getpid()) for i in range(6)]
    assert helpers._executor is None


@pytest.mark.slow
def test_long_work_is_shared_in_order_and_what_cannot_travel_is_done_here(monkeypatch):
    monkeypatch.setattr(processes, "_PATIENCE", 0.0)
    pool, places = Pool(2), set()
    for _ in range(300):
        numbers, own = zip(*pool.map(where, range(10), ""), strict=True)
        assert numbers == tuple(range(10))
        if len(places := set(own)) == 2:
            break
    assert len(places) == 2
    locks = [threading.Lock() for _ in range(10)]
    assert pool.map(where, locks, "") == [(each, os.getpid()) for each in locks]
    with pytest.raises(ZeroDivisionError):
        pool.map(fail_at_seven, range(10), "")
