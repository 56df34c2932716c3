"""Threads for work that frees the GIL."""

import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from .ahead import Begin, at_once

_Item = TypeVar("_Item")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


@contextmanager
def thread_pool(threads: int) -> Iterator[Begin]:
    """With no threads, the caller does the work. None of them outlasts the context."""
    if not threads:
        yield at_once
        return
    pool = ThreadPoolExecutor(threads, "harmonicd")

    def begin(work: Callable[[], _Item], /) -> Callable[[], _Item]:
        future = pool.submit(work)
        # Work that no thread has taken up by the time it is needed is done by the one that waits.
        return lambda: work() if future.cancel() else future.result()

    try:
        yield begin
    finally:
        pool.shutdown(cancel_futures=True)
