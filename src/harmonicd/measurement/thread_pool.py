"""The threads that read, resample and transform a recording, while the caller's does the rest."""

import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Final, TypeVar

from harmonicd.dsp.ahead import Begin, at_once

_MOST_THREADS: Final = 3  # What is left to the caller's then takes the longest.

_Item = TypeVar("_Item")


@contextmanager
def thread_pool(threads: int | None = None) -> Iterator[Begin]:
    """`threads` counts the caller's too. None is one for each core that the process may use."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    threads = threads or min(cores, _MOST_THREADS)
    if threads == 1:
        yield at_once
        return
    pool = ThreadPoolExecutor(threads - 1, "harmonicd")

    def begin(work: Callable[[], _Item], /) -> Callable[[], _Item]:
        future = pool.submit(work)
        # Work that no thread has taken up by the time it is needed is done by the one that waits.
        return lambda: work() if future.cancel() else future.result()

    try:
        yield begin
    finally:
        pool.shutdown(cancel_futures=True)
