"""Reuses working buffers: page faults cost more than the arithmetic on fresh memory."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Final, Generic, TypeVar

_Buffer = TypeVar("_Buffer")


class BufferPool(Generic[_Buffer]):
    """Gives each thread a buffer to itself, and makes another when all are in use."""

    def __init__(self, make: Callable[[], _Buffer]) -> None:
        self._make: Final = make
        self._unused: Final = [make()]

    @contextmanager
    def borrow(self) -> Iterator[_Buffer]:
        try:
            buffer = self._unused.pop()
        except IndexError:
            buffer = self._make()
        yield buffer
        self._unused.append(buffer)
