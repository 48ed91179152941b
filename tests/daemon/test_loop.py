"""The loop's tasks, and the workers that they wait for."""

import os
import threading
import time
from functools import partial

import pytest

from simsched.model import SimschedError
from simsched_daemon.loop import Abandoned, Loop, until
from simsched_daemon.workers import Workers
from support.daemon import PATIENCE, is_alive
from support.daemon import until as wait_until


def run(loop, *tasks):
    """Turn the loop until the tasks have ended, and return each one's result or error."""
    results = {}

    async def keep(task):
        try:
            results[task] = await task
        except Exception as error:
            results[task] = error
        loop.after("result", 0)

    loop.after("patience", PATIENCE, partial(pytest.fail, "the loop slept while a task was due"))
    for task in tasks:
        loop.start(keep(task))
    while len(results) < len(tasks):
        loop.turn()
    return [results[task] for task in tasks]


def test_the_loop_does_not_sleep_while_one_task_frees_an_earlier_one():
    passed = [True, *[False] * 20]

    async def pass_on(position):
        await until(lambda: passed[position])
        passed[position + 1] = True

    assert run(Loop(), *map(pass_on, reversed(range(20)))) == [None] * 20
    assert all(passed)


def test_a_wait_says_whether_its_condition_came_true():
    assert run(Loop(), until(lambda: False, 0.01), until(lambda: True, 0)) == [False, True]


def test_no_end_of_a_thread_is_missed():
    loop = Loop()

    async def count():
        return sum([await loop.in_thread(lambda: 1) for _ in range(500)])

    assert run(loop, *(count() for _ in range(8))) == [500] * 8


def test_work_on_a_thread_can_fail_or_be_abandoned():
    loop, release, began = Loop(), threading.Event(), time.monotonic()
    loop.after("look again", 0.02)
    abandoned = loop.in_thread(release.wait, unless=lambda: time.monotonic() > began + 0.01)
    errors = run(loop, abandoned, loop.in_thread(lambda: 1 / 0))
    release.set()
    assert list(map(type, errors)) == [Abandoned, ZeroDivisionError]


def test_an_abandoned_or_dead_worker_makes_room_for_the_next():
    loop = Loop()
    workers = Workers(loop, 1)
    for _ in range(3):
        (first,) = run(loop, workers.run(os.getpid))
        loop.after("unwanted", 0.05)
        tasks = workers.run(partial(time.sleep, 300), lambda: not loop.is_set("unwanted")), workers.run(os.getpid)
        error, second = run(loop, *tasks)
        assert isinstance(error, Abandoned) and second != first
        wait_until(lambda first=first: not is_alive(first))
    error, last = run(loop, workers.run(partial(os._exit, 3)), workers.run(os.getpid))
    assert isinstance(error, SimschedError) and "status 3" in str(error)
    os.kill(last, 9)
