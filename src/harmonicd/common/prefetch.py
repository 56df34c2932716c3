"""Work that is set going before its result is needed. Whoever has threads may lend them to it."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Protocol, TypeVar

_Item = TypeVar("_Item")


class Executor(Protocol):
    def __call__(self, work: Callable[[], _Item], /) -> Callable[[], _Item]:
        """Set the work going, and return what waits for its result, or raises its error."""


def run_now(work: Callable[[], _Item], /) -> Callable[[], _Item]:
    result = work()
    return lambda: result


def prefetch(items: Iterator[_Item], begin: Executor) -> Iterator[_Item]:
    """The same items, none of which is None. The next is drawn while the last is in use."""
    if begin is run_now:
        yield from items
        return
    draw: Callable[[], _Item | None] = partial(next, items, None)
    coming = begin(draw)
    while (item := coming()) is not None:
        coming = begin(draw)
        yield item


def read_ahead(items: Iterable[_Item], count: int) -> Iterator[_Item]:
    """Each item, once so many more are drawn. An error comes after the items before it."""
    drawn: deque[_Item] = deque()
    try:
        for item in items:
            drawn.append(item)
            if len(drawn) > count:
                yield drawn.popleft()
    except Exception:
        yield from drawn
        raise
    yield from drawn
