"""The order in which large launches get a GPU."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from sweep._backends.turns import Turns


def test_the_eldest_goes_first_whenever_it_came():
    turns, served, ages = Turns(1), [], [5, 2, 9, 2, 1]

    def work(began):
        with turns.take(began):
            served.append(began)

    with ThreadPoolExecutor(len(ages)) as pool, turns.take(7):
        for count, began in enumerate(ages, start=1):
            pool.submit(work, began)
            while len(turns.waiting) < count and not served:
                time.sleep(0.001)
        assert not served
    assert served == sorted(ages)


def test_several_go_at_a_time_and_a_failure_gives_its_turn_back():
    turns, both = Turns(2), threading.Barrier(2, timeout=60)
    with pytest.raises(ZeroDivisionError), turns.take(0):
        raise ZeroDivisionError

    def meet(began):
        with turns.take(began):
            return both.wait()

    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(meet, [1, 2])) == [0, 1]
