"""Joins a recording's blocks into chunks of several windows.

Each stage then runs once a chunk, and finds its own code still in the processor's caches. A chunk
does not change once it is taken in, so one thread can resample it while another goes on.
"""

import weakref
from collections.abc import Iterable, Iterator, Sequence
from typing import Final, NamedTuple

import numpy as np

from .backlog import copy_in
from .compiled import Floats
from .setup import Setup

Blocks = Iterable[tuple[Floats, int, Sequence[int]]]
"""Each is the arguments of `Chain.feed`."""

# Of all channels together. More than the first gains nothing; the second bounds the memory.
_USUAL_SAMPLES, _MOST_SAMPLES = 2**21, 2**22
_SHORTEST_S, _LONGEST_S = 0.3, 3.0
_ROOM_S: Final = 0.4  # For what the chunk before has left over: a window and the look-ahead.


class Chunk(NamedTuple):
    """So many samples from column `at` on, with room before them."""

    storage: Floats
    at: int
    length: int
    first_index: int
    overloaded: Sequence[int]

    @property
    def end_index(self) -> int:
        return self.first_index + self.length

    @property
    def samples(self) -> Floats:
        return self.storage[:, self.at : self.at + self.length]


def chunk_length(setup: Setup) -> int | None:
    """None if a few windows would take too much memory."""
    rate_hz, rows = setup.sample_rate_hz, len(setup.channels)
    length = round(min(max(_USUAL_SAMPLES / rows, _SHORTEST_S * rate_hz), _LONGEST_S * rate_hz))
    return length if length * rows <= _MOST_SAMPLES else None


def chunks(blocks: Blocks, setup: Setup, length: int) -> Iterator[Chunk]:
    """One also ends at a gap, where an overload begins or ends, and before a source's error."""
    room, idle = round(_ROOM_S * setup.sample_rate_hz), list[Floats]()

    def new(rows: int) -> Floats:
        # Fresh pages cost more than to fill them, so the memory comes back when its user is gone.
        memory = idle.pop() if idle else np.empty((rows, room + length))
        weakref.finalize(storage := memory.view(), idle.append, memory)
        return storage

    chunk: Chunk | None = None
    try:
        for samples, index, overloaded in blocks:
            if chunk and (index != chunk.end_index or overloaded != chunk.overloaded):
                yield chunk
                chunk = None
            while samples.shape[1]:
                chunk = chunk or Chunk(new(len(samples)), room, 0, index, overloaded)
                taken = min(samples.shape[1], length - chunk.length)
                copy_in(samples[:, :taken], chunk.storage, room + chunk.length)
                chunk = chunk._replace(length=chunk.length + taken)
                samples, index = samples[:, taken:], index + taken
                if chunk.length == length:
                    yield chunk
                    chunk = None
    except Exception:
        yield from [chunk] if chunk else ()
        raise
    yield from [chunk] if chunk else ()
