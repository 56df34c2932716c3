"""What every format's reader offers: named columns, a rate, and the samples in blocks."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final, TypeAlias

import numpy as np
from numpy.typing import NDArray

from harmonicd.dsp.setup import Channel
from harmonicd.errors import HarmonicdError

from ..source import Block

Floats: TypeAlias = NDArray[np.float64]
Blocks: TypeAlias = Generator[Block, None, None]

FORMATS: Final = "delimited text, .lvm, TDMS, COMTRADE, WAV, FLAC, .npy, .mat, HDF5 or SPICE's .raw"
MAX_COLUMNS: Final = 4096
MAX_LINE_BYTES: Final = 2**17
MAX_HEADER_BYTES: Final = 2**20
NO_ZONE: Final = "its clock names no time zone, and is taken as UTC."
_BLOCK_SAMPLES: Final = 2**16
# After each block, a reading thread has to wait for the GIL.
_BLOCK_BYTES: Final = 2**22
_MAX_NOTES: Final = 40


class Unreadable(HarmonicdError):
    """A file that cannot be read as it stands."""

    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(printable(f"{path}: {cause}"))


def printable(text: str) -> str:
    """One line without control characters, since a file's text goes to a terminal."""
    return "".join(char if char.isprintable() else " " for char in text)


def companion(path: Path, suffix: str) -> Path | None:
    """The file of the same name with another extension, in either letter case."""
    for spelling in suffix, suffix.upper():
        if path.with_suffix(spelling).is_file():
            return path.with_suffix(spelling)
    name = (path.stem + suffix).casefold()
    return next((other for other in path.parent.iterdir() if other.name.casefold() == name), None)


def block_samples(row_bytes: int) -> int:
    """How many samples a block may hold when one sample of all its channels takes `row_bytes`."""
    return max(1, min(_BLOCK_SAMPLES, _BLOCK_BYTES // row_bytes))


@dataclass(frozen=True)
class Column:
    """One channel as the file describes it."""

    name: str
    unit: str = ""
    aliases: tuple[str, ...] = ()
    """Other spellings by which the user may choose it."""
    group: str = ""
    """Only where the file has several."""
    phase: str = ""
    delay_s: float = 0.0
    clip: tuple[float, float] | None = None
    """In the file's unit."""
    remark: str = ""
    stored: Channel | None = None
    """All that one of our own captures knows of the channel."""

    @property
    def label(self) -> str:
        return f"{self.group}/{self.name}" if self.group else self.name


@dataclass(frozen=True)
class Timing:
    """Where a file's samples lie in time."""

    rate_hz: float | None
    origin: str = ""
    """Where the rate came from, as it reads after "from"."""
    start_time_ns: int | None = None
    offset_s: float | None = None
    """The first sample's place on the file's own time axis, such as a scope's trigger time."""
    band_hz: float | None = None
    """What unevenly spaced samples support."""

    def lag_s(self, other: "Timing") -> float | None:
        """How much later the other's samples were taken, if both say."""
        if self.start_time_ns is not None and other.start_time_ns is not None:
            return (other.start_time_ns - self.start_time_ns) / 1e9
        if self.offset_s is not None and other.offset_s is not None:
            return other.offset_s - self.offset_s
        return None


class Table(ABC):
    """One file. The constructor reads its header, and nothing is left open between calls."""

    kind: str
    columns: Sequence[Column]

    def __init__(self, path: Path, on_disk: bool = True) -> None:
        self.path: Final = path
        self.files: Final = [path] * on_disk
        """With any that belong to it."""
        self.size_bytes = path.stat().st_size if on_disk else 0
        self.progress = 0.0
        self.needed_from = 0
        """An index before which `blocks` may leave samples out, if it can do so unread."""
        self.notes: list[str] = []
        self.flagged: list[tuple[str, int, int]] = []
        """As in `SourceInfo`."""
        self.analysis: dict[str, Any] = {}
        self._complained = False

    @abstractmethod
    def timing(self, wanted: Sequence[int], given_rate_hz: float | None) -> Timing:
        """The file's own word on time, for these columns. Called once, before `blocks`.

        With a rate given, a file whose times make no sense is read all the same.
        """

    @abstractmethod
    def blocks(self, wanted: Sequence[int]) -> Blocks:
        """The columns in this order and in the file's units, in fresh arrays."""

    def note(self, text: str) -> None:
        """Tell the user something, once however often the file is read."""
        line = printable(f"{self.path.name}: {text}")
        if line not in self.notes and len(self.notes) < _MAX_NOTES:
            self.notes.append(line)

    def complain(self, cause: str) -> None:
        """Note the first damaged place; the flags show the others."""
        if not self._complained:
            self.note(f"{cause}; results that such places touch are flagged.")
        self._complained = True

    def refuse(self, cause: str) -> Unreadable:
        return Unreadable(self.path, cause)

    def check_width(self, columns: int) -> None:
        if columns > MAX_COLUMNS:
            raise self.refuse(
                f"it has {columns} columns, and the limit is {MAX_COLUMNS}; "
                "save one column a channel and one row a sample"
            )
