"""Reads an iterator ahead of its consumer, with or without threads."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Protocol, TypeVar

_Item = TypeVar("_Item")


class Executor(Protocol):
    def __call__(self, work: Callable[[], _Item], /) -> Callable[[], _Item]:
        """Start the work. The returned function waits for its result, or raises its error."""


def run_now(work: Callable[[], _Item], /) -> Callable[[], _Item]:
    """The `Executor` that uses no threads."""
    result = work()
    return lambda: result


def prefetch(items: Iterator[_Item], executor: Executor) -> Iterator[_Item]:
    """Yield the items, fetching the next while the caller uses the last. None ends them."""
    if executor is run_now:
        yield from items
        return
    fetch: Callable[[], _Item | None] = partial(next, items, None)
    wait_for_next = executor(fetch)
    while (item := wait_for_next()) is not None:
        wait_for_next = executor(fetch)
        yield item


def read_ahead(items: Iterable[_Item], count: int) -> Iterator[_Item]:
    """Yield each item after reading `count` more. An error is raised after the items before it."""
    waiting: deque[_Item] = deque()
    try:
        for item in items:
            waiting.append(item)
            if len(waiting) > count:
                yield waiting.popleft()
    except Exception:
        yield from waiting
        raise
    yield from waiting
