import threading
from contextlib import closing

from streamgmti.support.workers import Workers

# Only a failing test waits this long.
TIMEOUT_S = 60


def test_without_threads_the_caller_does_each_task_at_once():
    workers = Workers(1, 0, "test")
    assert workers.submit(threading.get_ident).result(0) == threading.get_ident()
    assert workers.share(abs, [-1, -2]) == [1, 2]


def test_shared_items_are_worked_on_side_by_side_and_keep_their_order():
    all_at_work = threading.Barrier(3)

    def task(item):
        all_at_work.wait(TIMEOUT_S)
        return -item

    with closing(Workers(3, 2, "test")) as workers:
        assert workers.share(task, [1, 2, 3]) == [-1, -2, -3]


def test_the_caller_takes_the_items_that_a_busy_thread_has_not_begun():
    released = threading.Event()
    with closing(Workers(2, 1, "test")) as workers:
        busy = workers.submit(released.wait, TIMEOUT_S)
        results = workers.share(lambda item: (item, threading.get_ident()), range(4))
        assert workers.running == 1
        released.set()
        assert busy.result()
    assert results == [(item, threading.get_ident()) for item in range(4)]


def test_closing_drops_the_tasks_that_have_not_begun():
    released = threading.Event()
    workers = Workers(2, 1, "test")
    workers.submit(released.wait, TIMEOUT_S)
    queued = workers.submit(abs, 1)
    workers.close()
    released.set()
    assert queued.cancelled()
