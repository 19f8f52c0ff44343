"""The order in which launches get a GPU and its memory."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from sweep._backends.turns import Turns


def test_the_eldest_goes_first_whenever_it_came():
    turns, served, ages = Turns(), [], [5, 2, 9, 2, 1]

    def work(began):
        with turns.take(began, 1):
            served.append(began)

    with ThreadPoolExecutor(len(ages)) as pool, turns.take(7, 1):
        for count, began in enumerate(ages, start=1):
            pool.submit(work, began)
            while len(turns.waiting) < count and not served:
                time.sleep(0.001)
        assert not served
    assert served == sorted(ages)


def test_several_go_at_a_time_and_a_failure_gives_its_turn_back():
    turns, both = Turns(), threading.Barrier(2, timeout=60)
    with pytest.raises(ZeroDivisionError), turns.take(0, 0.5):
        raise ZeroDivisionError

    def meet(began):
        with turns.take(began, 0.5):
            return both.wait()

    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(meet, [1, 2])) == [0, 1]


def test_a_share_waits_until_it_fits_and_one_beyond_the_whole_until_it_is_alone():
    turns = Turns()

    def held_with(share):
        with turns.take(0, share):
            return list(turns.held)

    with ThreadPoolExecutor(1) as pool:
        for share in (0.8, 3):
            with turns.take(1, 0.25):
                assert held_with(0.75) == [0.25, 0.75]
                later = pool.submit(held_with, share)
                while not turns.waiting and not later.done():
                    time.sleep(0.001)
            assert later.result() == [share]
