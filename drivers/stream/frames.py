"""Decodes a stream's bytes to frames, and defines the protocol for keeping them aligned."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def decode(data: bytes | bytearray, dtype: str, columns: int) -> Floats:
    """(columns, n) of whole frames. An integer's full scale is 1."""
    if dtype == "int24":
        padded = np.zeros((len(data) // 3, 4), np.uint8)
        padded[:, 1:] = np.frombuffer(data, np.uint8).reshape(-1, 3)
        return decode(padded.tobytes(), "int32", columns)
    codes = np.frombuffer(data, np.dtype(dtype).newbyteorder("<")).reshape(-1, columns).T
    step = 2.0 ** (1 - 8 * codes.itemsize) if dtype.startswith("int") else 1.0
    with np.errstate(all="ignore"):
        return np.asarray(np.multiply(codes, step, dtype=np.float64))


class FrameFormat(NamedTuple):
    dtype: str
    columns: int

    @property
    def value_bytes(self) -> int:
        return int(self.dtype[-2:]) // 8

    @property
    def size(self) -> int:
        """The size of a frame in bytes."""
        return self.value_bytes * self.columns

    def read(self, held: bytearray, count: int, offset: int = 0) -> Floats:
        """Decode `count` frames from byte `offset`, as (columns, count)."""
        return decode(held[offset : offset + count * self.size], self.dtype, self.columns)

    def remove(self, held: bytearray, count: int) -> Floats:
        """Decode the first `count` frames, and remove them from the buffer."""
        frames = self.read(held, count)
        del held[: count * self.size]
        return frames


class Taken(NamedTuple):
    """Frames that an aligner has removed from the front of the buffer."""

    frames: Floats
    lost: int = 0
    """The number of frames that are missing before these."""
    misaligned: bool = False


class Aligner(Protocol):
    """Cuts bytes into frames. A stream has no frame marks, so a loss can shift its columns."""

    @property
    def needs(self) -> int:
        """The number of frames that `take` needs in the buffer before it returns any."""

    def restart(self, new_connection: bool) -> None:
        """Note that the next bytes do not continue the previous ones."""

    def take(self, held: bytearray, max_frames: int, ended: bool) -> Taken:
        """Remove up to about `max_frames` frames. `ended` means that no more bytes will come."""
