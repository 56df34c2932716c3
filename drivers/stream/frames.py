"""From a stream's bytes to its frames, and what a way of keeping them aligned offers."""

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
        """Of a frame, in bytes."""
        return self.value_bytes * self.columns

    def read(self, held: bytearray, count: int, offset: int = 0) -> Floats:
        """(columns, count) from this byte on."""
        return decode(held[offset : offset + count * self.size], self.dtype, self.columns)


class Taken(NamedTuple):
    """Frames that have been taken from the front of the bytes held."""

    frames: Floats
    lost: int = 0
    """The frames that are missing before them."""
    misaligned: bool = False


class Aligner(Protocol):
    """A stream has no marks between its frames, so after a loss its columns may have shifted."""

    @property
    def needs(self) -> int:
        """The frames that must be held for `take` to give any."""

    def restart(self, new_connection: bool) -> None:
        """The next bytes do not follow the last ones."""

    def take(self, held: bytearray, most: int, ended: bool) -> Taken:
        """Up to about `most` frames. With `ended`, no more bytes come."""
