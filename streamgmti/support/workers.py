"""Threads for kernels, which run without the interpreter's lock."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

ItemT = TypeVar("ItemT")
ResultT = TypeVar("ResultT")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """With no `threads`, all work is done at once by the caller. `count` is how many cores they are meant for.

    Work that can be cut at will is cut for the `free_cores`, which their owner lowers while some are busy otherwise.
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
        """Tasks are begun in the order given."""
        if self._pool:
            begun = self._pool.submit(task, *arguments)
            self._unfinished.add(begun)
            begun.add_done_callback(self._unfinished.discard)
            return begun
        done = Future[ResultT]()
        done.set_result(task(*arguments))
        return done

    def share(self, task: Callable[[ItemT], ResultT], items: Sequence[ItemT]) -> list[ResultT]:
        """The results for some items. The caller takes those that no thread has begun."""
        if not self._pool or len(items) < 2:
            return list(map(task, items))
        others = [self._pool.submit(task, item) for item in items[1:]]
        own = {0: task(items[0])}
        for index in range(len(others), 0, -1):
            if others[index - 1].cancel():
                own[index] = task(items[index])
        return [own[index] if index in own else others[index - 1].result() for index in range(len(items))]

    def close(self) -> None:
        """Drop the tasks that have not begun. The threads end after the others."""
        if self._pool:
            self._pool.shutdown(wait=False, cancel_futures=True)
