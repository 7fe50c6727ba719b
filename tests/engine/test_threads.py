import threading
import time
from contextlib import contextmanager
from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wavedenoise.engine.threads import Threads


class Log:
    def __init__(self):
        self.events, self.busy, self.most_busy, self.held, self.most_held = [], 0, 0, 0, 0
        self.lock = threading.Lock()

    @contextmanager
    def step(self, *event, held=0):
        with self.lock:
            self.busy += 1
            self.held += held
            self.most_busy, self.most_held = max(self.most_busy, self.busy), max(self.most_held, self.held)
        time.sleep(0.0002)
        yield
        with self.lock:
            self.busy -= 1
            self.events.append(event)


class Parcel:
    def __init__(self, log, index, steps, independent=False, action=lambda: None):
        self.log, self.index, self.steps, self.independent, self.action = (
            log,
            index,
            steps,
            independent,
            action,
        )

    def load(self):
        with self.log.step("load", self.index, held=1):
            return [partial(self.compute, step) for step in range(self.steps)]

    def compute(self, step):
        with self.log.step("compute", self.index, step):
            self.action()

    def store(self):
        with self.log.step("store", self.index, held=-1):
            pass


@given(st.lists(st.tuples(st.integers(0, 4), st.booleans()), max_size=8), st.integers(1, 4))
def test_each_step_runs_once_in_order_within_the_threads_and_the_memory(shapes, threads):
    log = Log()
    Threads(lambda: threads).run(Parcel(log, index, *shape) for index, shape in enumerate(shapes))
    assert [event[1] for event in log.events if event[0] == "store"] == list(range(len(shapes)))
    for index, (steps, _) in enumerate(shapes):
        own = [event for event in log.events if event[1] == index]
        assert (own[0], own[-1]) == (("load", index), ("store", index))
        assert sorted(own[1:-1]) == [("compute", index, step) for step in range(steps)]
    assert log.most_busy <= threads
    assert log.most_held <= threads + 1


def test_threads_granted_midway_join_in():
    log, granted, meeting = Log(), [1], threading.Barrier(3, timeout=20)
    first = Parcel(log, 0, 1, action=lambda: granted.append(3))
    Threads(lambda: granted[-1]).run([first, Parcel(log, 1, 3, action=meeting.wait)])
    assert log.most_busy == 3


def test_a_step_can_spread_its_work_over_the_idle_threads():
    threads, meeting, results = Threads(lambda: 2), threading.Barrier(2, timeout=20), []

    def square(number):
        meeting.wait()
        return number**2

    threads.run([Parcel(Log(), 0, 1, action=lambda: results.extend(threads.spread(square, range(4))))])
    assert results == [0, 1, 4, 9]


@pytest.mark.parametrize("threads", [1, 3])
def test_an_error_stops_every_thread_and_reaches_the_caller(threads):
    log, before = Log(), threading.active_count()
    parcels = [Parcel(log, index, 2, action=lambda index=index: 1 / (index - 2)) for index in range(20)]
    with pytest.raises(ZeroDivisionError):
        Threads(lambda: threads).run(parcels)
    assert ("store", 2) not in log.events
    assert ("load", 10) not in log.events
    assert threading.active_count() == before
