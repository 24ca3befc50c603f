"""Spreads tasks over this machine's cores, or over a Dask cluster."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from surrogate.study.errors import InputError

Task = TypeVar("Task")
Progress = Callable[[str, int, int], None]  # what is being done, how much of it is finished, and of how much


def silent(stage: str, done: int, total: int) -> None:
    """The default `Progress`."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Workers:
    executor: Executor
    slots: Callable[[], int]
    share: Callable[[Any], Any]  # sends an argument that many tasks need to each worker once

    @property
    def local(self) -> bool:
        return isinstance(self.executor, ThreadPoolExecutor)

    def map(self, function: Callable[..., Any], tasks: Iterable[Task], *shared: Any) -> Iterator[tuple[Task, Any]]:
        """Each task and the finished future of function(*shared, task), as they end. Few are in flight at once."""
        waiting = iter(tasks)
        running: dict[Any, Task] = {}
        try:
            while True:
                for task in islice(waiting, max(2 * self.slots() - len(running), 0)):
                    running[self.executor.submit(function, *shared, task)] = task
                if not running:
                    return
                for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future
        finally:
            for future in running:
                future.cancel()


@contextmanager
def workers(scheduler: str | None = None, threads: int | None = None) -> Iterator[Workers]:
    if threads is not None and threads < 1:
        raise InputError(f"the number of threads must be at least 1, but is {threads}.")
    if scheduler is None:
        count = threads or cores()
        pool = ThreadPoolExecutor(count)
        try:
            with threadpool_limits(1):
                yield Workers(pool, lambda: count, lambda value: value)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        return
    try:
        import dask
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install plume-surrogate with its [cluster] extra.") from None
    try:
        client = Client(scheduler, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        yield Workers(
            client.get_executor(pure=False),
            lambda: max(sum(client.nthreads().values()), 1),
            # A task, not scattered data: the scheduler can repeat it when the worker that holds it dies.
            lambda value: client.compute(dask.delayed(value, traverse=False)),
        )
