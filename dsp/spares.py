"""Working memory that is used again, since fresh pages cost more than the arithmetic on them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Final, Generic, TypeVar

_Item = TypeVar("_Item")


class Spares(Generic[_Item]):
    """Makes as many as are ever borrowed at one time, so each thread has one to itself."""

    def __init__(self, make: Callable[[], _Item]) -> None:
        self._make: Final = make
        self._idle: Final = [make()]

    @contextmanager
    def borrow(self) -> Iterator[_Item]:
        try:
            item = self._idle.pop()
        except IndexError:
            item = self._make()
        yield item
        self._idle.append(item)
