"""A thread pool for work that releases the GIL."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count
from typing import Final, TypeVar

from .prefetch import Executor, run_now

_NUMBERS: Final = count()

_Item = TypeVar("_Item")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


@contextmanager
def thread_pool(threads: int) -> Iterator[Executor]:
    """An `Executor` whose threads end with the context. With none, the caller does the work."""
    if not threads:
        yield run_now
        return
    pool = ThreadPoolExecutor(threads, name := f"harmonicd-{next(_NUMBERS)}")

    def submit(work: Callable[[], _Item], /) -> Callable[[], _Item]:
        try:
            future = pool.submit(work)
        except RuntimeError:
            if threading.main_thread().is_alive():
                raise
            return work  # A pool accepts no work after the main thread has ended.
        # If no thread has started the work when its result is needed, the waiting thread does it.
        return lambda: work() if future.cancel() else future.result()

    try:
        yield submit
    finally:
        # The pool's own thread may garbage-collect this generator, and cannot wait for itself.
        inside = threading.current_thread().name.startswith(f"{name}_")
        pool.shutdown(wait=not inside, cancel_futures=True)
