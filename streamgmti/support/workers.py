"""Threads for kernels, which run without the interpreter's lock."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

ItemT = TypeVar("ItemT")
ResultT = TypeVar("ResultT")


def usable_cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """A pool of `threads` threads, which is meant for `count` cores.

    With no threads, the caller does each task at once. Work that can be cut at will is cut into `free_cores` parts. The
    pool's owner lowers that number while some cores are busy with other work.
    """

    def __init__(self, count: int, threads: int, name: str) -> None:
        self.count = count
        self.free_cores = count
        self._threads = threads
        self._pool = ThreadPoolExecutor(threads, name) if threads else None
        self._unfinished: set[Future[Any]] = set()

    @property
    def running(self) -> int:
        """How many threads are at work."""
        return min(len(self._unfinished), self._threads)

    def submit(self, task: Callable[..., ResultT], *arguments: Any) -> "Future[ResultT]":
        """Queue a task, or run it now if there are no threads. Tasks are begun in the order given."""
        if self._pool:
            begun = self._pool.submit(task, *arguments)
            self._unfinished.add(begun)
            begun.add_done_callback(self._unfinished.discard)
            return begun
        done = Future[ResultT]()
        done.set_result(task(*arguments))
        return done

    def share(self, task: Callable[[ItemT], ResultT], items: Sequence[ItemT]) -> list[ResultT]:
        """Run a task on each item, and return the results in the items' order.

        The caller takes the first item, and then from the last one back all that no thread has begun. So it never waits
        for a thread that is busy with other work.
        """
        if not self._pool or len(items) < 2:
            return list(map(task, items))

        queued = {index: self._pool.submit(task, items[index]) for index in range(1, len(items))}
        own = {0: task(items[0])}
        for index in reversed(queued):
            if queued[index].cancel():
                own[index] = task(items[index])
        return [own[index] if index in own else queued[index].result() for index in range(len(items))]

    def close(self) -> None:
        """Drop the tasks that have not begun. Each thread ends once its current task is done."""
        if self._pool:
            self._pool.shutdown(wait=False, cancel_futures=True)
