"""Sharing one segment's range among threads. The kernels and FFTW run without the interpreter's lock."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor


class Workers:
    """The calling thread is the first worker."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(count - 1, "worker") if count > 1 else None

    def share(self, task: Callable[[int, range], None], items: int) -> None:
        """Call `task` with each worker's number and its part of the items, and wait for all."""
        parts = [
            range(items * worker // self.count, items * (worker + 1) // self.count) for worker in range(self.count)
        ]
        others = [self._pool.submit(task, *job) for job in enumerate(parts) if job[0] and job[1]] if self._pool else []
        if parts[0]:
            task(0, parts[0])
        for job in others:
            job.result()
