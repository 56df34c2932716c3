"""Walks the segments of a TDMS file, keeping only the current one in memory.

npTDMS holds every segment's index and reads a whole chunk at once, so its memory grows with the
file. Here a segment is only mapped: where each channel's values lie, and how far apart.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import accumulate
from typing import Any, BinaryIO, Final, TypeAlias

import numpy as np

from harmonicd.common.text_files import decode_text

from ..table import MAX_COLUMNS, MAX_HEADER_BYTES

_MAX_METADATA_BYTES: Final = 16 * MAX_HEADER_BYTES
_MAX_OBJECTS: Final = 64 * MAX_COLUMNS
_LEAD_IN_BYTES: Final = 28
_METADATA, _NEW_LIST, _RAW_DATA, _INTERLEAVED, _BIG_ENDIAN = 2, 4, 8, 32, 64
_NO_DATA, _AS_BEFORE, _DAQMX, _DAQMX_DIGITAL = 0xFFFFFFFF, 0, 0x1269, (0x126A, 0x1369)
_STRING, _TIMESTAMP = 0x20, 0x44
_TYPES: Final = {
    0: "V0", 1: "i1", 2: "i2", 3: "i4", 4: "i8", 5: "u1", 6: "u2", 7: "u4", 8: "u8", 9: "f4",
    10: "f8", 11: "V16", 0x19: "f4", 0x1A: "f8", 0x1B: "V16", 0x21: "?", 0x08000C: "c8",
    0x10000D: "c16",
}  # fmt: skip
_DAQMX_TYPES: Final = dict(enumerate(("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8")))
_PATH_PART: Final = re.compile(rb"/'((?:[^']|'')*+)'")
UNIX_EPOCH_S: Final = 2082844800  # TDMS counts time from 1904.
# Decoding is slow, and a file repeats the same few names and units many times.
decode_cached: Final = lru_cache(MAX_COLUMNS)(decode_text)

ObjectPath: TypeAlias = tuple[str, ...]
"""() is the file, (group,) a group and (group, channel) a channel."""
Properties: TypeAlias = dict[ObjectPath, dict[str, Any]]


class Damaged(Exception):
    """The file breaks the format's rules, or a limit, in the way that the message says."""


@dataclass(slots=True)
class Lane:
    """One channel's values within each chunk of a segment."""

    dtype: np.dtype[Any]
    count: int
    offset: int
    stride: int
    scaler: int | None = None
    """For raw DAQmx data, the number of the scale whose output these values are."""


@dataclass(slots=True)
class Segment:
    """Where a segment's raw data lies in the file. The data is a series of equal chunks."""

    properties: Properties
    """The properties that it sets. Text stays bytes, because later segments replace most of it."""
    lanes: dict[ObjectPath, Lane]
    start: int
    size: int
    chunk_bytes: int
    cut_short: bool

    def count(self, lane: Lane) -> int:
        chunks, rest = divmod(self.size, self.chunk_bytes)
        fitting = (rest - lane.offset - lane.dtype.itemsize) // lane.stride + 1
        return chunks * lane.count + min(lane.count, max(0, fitting))


@dataclass(slots=True)
class _Index:
    dtype: np.dtype[Any]
    count: int
    size: int
    widths: tuple[int, ...] = ()
    scalers: tuple[tuple[int, int, int], ...] = ()
    """The buffer, the offset in its rows and the scale's number of each DAQmx scaler."""


@cache
def _dtype(code: int, order: str) -> np.dtype[Any]:
    if code == _TIMESTAMP:
        fields = [("fraction", order + "u8"), ("seconds", order + "i8")]
        return np.dtype(fields if order == "<" else fields[::-1])
    if code not in _TYPES:
        raise Damaged(f"it has an unknown data type, {code:#x}")
    return np.dtype(order + _TYPES[code])


class _Metadata:
    """Reads the fields of a segment's metadata in turn."""

    def __init__(self, data: bytes, order: str) -> None:
        self._data, self._place, self._order = data, 0, order

    def take(self, size: int) -> bytes:
        self._place += size
        if self._place > len(self._data):
            raise Damaged("its metadata runs past its end")
        return self._data[self._place - size : self._place]

    def numbers(self, codes: str) -> tuple[int, ...]:
        return struct.unpack(self._order + codes, self.take(struct.calcsize("<" + codes)))

    def count(self) -> int:
        return int.from_bytes(self.take(4), "little" if self._order == "<" else "big")

    def string(self) -> bytes:
        return self.take(self.count())

    def value(self) -> Any:
        """A property. A timestamp becomes nanoseconds since 1970."""
        code = self.count()
        if code == _STRING:
            return self.string()
        dtype = _dtype(code, self._order)
        data = self.take(dtype.itemsize)
        if dtype.kind == "V" and code != _TIMESTAMP:
            return None
        value = np.frombuffer(data, dtype)[0]
        if code != _TIMESTAMP:
            return value.item()
        fraction_ns = (int(value["fraction"]) * 10**9 + 2**63) >> 64
        return (int(value["seconds"]) - UNIX_EPOCH_S) * 10**9 + fraction_ns

    def index(self, kind: int) -> _Index:
        code, _, count = self.numbers("IIQ")
        if kind != _DAQMX and kind not in _DAQMX_DIGITAL:
            if code == _STRING:
                return _Index(np.dtype("V0"), count, self.numbers("Q")[0])
            dtype = _dtype(code, self._order)
            return _Index(dtype, count, count * dtype.itemsize)
        scalers = [self.numbers("5I" if kind == _DAQMX else "3IBI") for _ in range(self.count())]
        widths = tuple(self.count() for _ in range(self.count()))
        # Digital lines, and sensors that need several raw values, are not voltages or currents.
        usable = kind == _DAQMX and len(scalers) == 1 and scalers[0][0] in _DAQMX_TYPES
        dtype = np.dtype(self._order + _DAQMX_TYPES[scalers[0][0]] if usable else "V0")
        if not widths or any(scaler[1] >= len(widths) for scaler in scalers):
            raise Damaged("a DAQmx channel lies outside its buffers")
        return _Index(dtype, count, 0, widths, tuple((s[1], s[2], s[4]) for s in scalers))


def walk(file: BinaryIO, size: int) -> Iterator[Segment]:
    """Yield each segment. A header that a crash cut off gives an empty one with `cut_short`."""
    known: dict[ObjectPath, _Index] = {}
    listed: dict[ObjectPath, bool] = {}
    lanes: dict[ObjectPath, Lane] = {}
    place, chunk_bytes, last = 0, 0, (0, b"")
    while place < size:
        file.seek(place)
        lead_in = file.read(_LEAD_IN_BYTES)
        if len(lead_in) < _LEAD_IN_BYTES or not any(lead_in):
            yield Segment({}, {}, place, 0, 1, True)
            return
        if not lead_in.startswith(b"TDSm"):
            raise Damaged(f"no segment begins at byte {place}")
        flags = int.from_bytes(lead_in[4:8], "little")
        order = ">" if flags & _BIG_ENDIAN else "<"
        length, metadata_bytes = struct.unpack(order + "QQ", lead_in[12:])
        start, end = place + _LEAD_IN_BYTES + metadata_bytes, place + _LEAD_IN_BYTES + length
        if metadata_bytes > min(length, _MAX_METADATA_BYTES):
            raise Damaged(f"a segment claims {metadata_bytes} bytes of metadata")
        if start > size:
            yield Segment({}, {}, place, 0, 1, True)
            return
        properties = {}
        # Most writers repeat the same metadata in every segment.
        if flags & _METADATA and (metadata := (flags, file.read(metadata_bytes))) != last:
            last = metadata
            if flags & _NEW_LIST:
                listed = {}
            properties = _read_objects(_Metadata(metadata[1], order), known, listed)
            indices = {path: known[path] for path, has_data in listed.items() if has_data}
            lanes, chunk_bytes = _lay_out(indices, bool(flags & _INTERLEAVED))
        held = min(end, size) - start if flags & _RAW_DATA and chunk_bytes else 0
        yield Segment(properties, lanes if held else {}, start, held, chunk_bytes or 1, end > size)
        place = end


def _read_objects(
    source: _Metadata, known: dict[ObjectPath, _Index], listed: dict[ObjectPath, bool]
) -> Properties:
    properties = {}
    for _ in range(source.count()):
        names = _PATH_PART.findall(source.string())
        path = tuple(decode_cached(name).replace("''", "'") for name in names)
        kind = source.count()
        if kind not in (_NO_DATA, _AS_BEFORE):
            known[path] = source.index(kind)
        elif kind == _AS_BEFORE and path not in known:
            raise Damaged("a channel refers to a layout that was never given")
        listed[path] = kind != _NO_DATA
        if len(known) > _MAX_OBJECTS or len(listed) > _MAX_OBJECTS:
            raise Damaged(f"it has more than {_MAX_OBJECTS} groups and channels")
        properties[path] = {
            decode_cached(source.string()): source.value() for _ in range(source.count())
        }
    return properties


def _lay_out(
    indices: dict[ObjectPath, _Index], interleaved: bool
) -> tuple[dict[ObjectPath, Lane], int]:
    """The lanes that hold numbers or timestamps, and the size of a chunk."""
    lanes, offset = {}, 0
    widths = max((index.widths for index in indices.values()), default=())
    if widths:
        # Raw DAQmx data has one interleaved buffer for each device, one after the other.
        rows = [0] * len(widths)
        for index in indices.values():
            if index.widths != widths:
                raise Damaged("its DAQmx channels disagree on their buffers")
            for buffer, _, _ in index.scalers:
                rows[buffer] = max(rows[buffer], index.count)
        starts = [0, *accumulate(count * width for count, width in zip(rows, widths, strict=True))]
        for path, index in indices.items():
            for buffer, within, scaler in index.scalers[: index.dtype.itemsize]:
                if within + index.dtype.itemsize > widths[buffer]:
                    raise Damaged("a DAQmx channel lies outside its buffer")
                lanes[path] = Lane(
                    index.dtype, index.count, starts[buffer] + within, widths[buffer], scaler
                )
        chunk_bytes = starts[-1]
    else:
        row_bytes = sum(index.dtype.itemsize for index in indices.values())
        if interleaved and len({index.count for index in indices.values()}) > 1:
            raise Damaged("its interleaved channels differ in length")
        for path, index in indices.items():
            item = index.dtype.itemsize
            lanes[path] = Lane(index.dtype, index.count, offset, row_bytes if interleaved else item)
            offset += item if interleaved else index.size
        chunk_bytes = sum(index.size for index in indices.values())
    return {
        path: lane
        for path, lane in lanes.items()
        if lane.count and len(path) == 2 and (lane.dtype.kind in "fiu" or lane.dtype.names)
    }, chunk_bytes
