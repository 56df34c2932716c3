"""Threads for work that frees the GIL."""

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
    """With no threads, the caller does the work. None of them outlasts the context."""
    if not threads:
        yield run_now
        return
    pool = ThreadPoolExecutor(threads, name := f"harmonicd-{next(_NUMBERS)}")

    def begin(work: Callable[[], _Item], /) -> Callable[[], _Item]:
        try:
            future = pool.submit(work)
        except RuntimeError:
            if threading.main_thread().is_alive():
                raise
            return work  # Pools take nothing more once the main thread has ended.
        # Work that no thread has taken up by the time it is needed is done by the one that waits.
        return lambda: work() if future.cancel() else future.result()

    try:
        yield begin
    finally:
        # An abandoned generator may be collected by a thread of its own pool.
        inside = threading.current_thread().name.startswith(f"{name}_")
        pool.shutdown(wait=not inside, cancel_futures=True)
