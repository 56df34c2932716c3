"""Aggregates, reduced to the values that the supply standards need, and stored many to a record.

Decoding a week of 3 s aggregates takes minutes. Unpacking their condensed form takes under 1 s.
"""

import math
from collections.abc import Sequence
from enum import IntFlag
from typing import Any, Final, NamedTuple

import msgspec
import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from harmonicd.circuit_names import ONLY_CIRCUIT
from harmonicd.client import Aggregate, ChannelResult, Flicker, Unflagged, VoltageEvent, Window
from harmonicd.diagnostics import HarmonicdError
from harmonicd.flags import any_spoils_values, flag_named
from harmonicd.quantities import nearest_system_hz

from ..times import microseconds
from .circuits import stored_topic

LENGTHS_S: Final = {"3s": 3, "10s": 10, "10min": 600, "2h": 7200}
TOP_ORDERS: Final = {"3s": 50, "10s": 0, "10min": 50}
JOINED_S: Final = 300
"""All rows of one stored record begin within this time."""
SIGNALLING_ROWS: Final = "signalling/3s"
"""In place of a topic, it names those aggregates of 3 s that have a carrier of mains signalling."""
_PHASES: Final = 3
# An interval is usable if it has this share of its full length, and this share of good windows.
LEAST_SPAN, _MIN_GOOD_SHARE = 0.9, 0.5
# A record without `unflagged` includes flagged windows in its values, so only very few are allowed.
_MAX_FLAGGED_SHARE: Final = 0.01


class Mark(IntFlag):
    """The supply events during an interval, and whether its values are usable."""

    DIP = 1
    SWELL = 2
    INTERRUPTION = 4
    UNSOUND = 8
    OLD = 16
    """The record is from a release that did not measure events, unbalance or flicker."""


class Condensed(NamedTuple):
    """Rows for aggregates of one interval length, in order of time. NaN means unknown."""

    interval: str
    voltages: tuple[str, ...]
    currents: tuple[str, ...]
    time_us: NDArray[np.int64]
    duration_s: NDArray[np.float32]
    marks: NDArray[np.uint8]
    system: NDArray[np.float32]
    """(rows, 2): the frequency, and the voltages' unbalance in %."""
    levels: NDArray[np.float32]
    """(rows, voltages and currents, 1 + orders + carriers): the RMS value, the subgroups, and a
    voltage's mains signalling. For 2h, Plt."""
    carriers_hz: tuple[float, ...] = ()

    @property
    def layout(self) -> tuple[object, ...]:
        """Only rows with the same layout can be joined."""
        return *self[:3], self.carriers_hz

    def signalling(self, carrier_hz: float) -> NDArray[np.float32]:
        """A carrier's RMS values, (rows, voltages)."""
        if carrier_hz not in self.carriers_hz:
            return np.full((len(self.marks), len(self.voltages)), np.nan, np.float32)
        column = self.carriers_hz.index(carrier_hz) - len(self.carriers_hz)
        return self.levels[:, : len(self.voltages), column]

    def select(self, chosen: NDArray[np.bool_ | np.intp] | slice) -> "Condensed":
        return self._replace(**{name: getattr(self, name)[chosen] for name in _BY_ROW})


_BY_ROW: Final = Condensed._fields[3:-1]


def join(parts: Sequence[Condensed]) -> Condensed:
    """Concatenate parts that have the same `layout`."""
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in _BY_ROW
    }
    return parts[0]._replace(**columns)


def window_s(hz: float | None, edition: str | None) -> float:
    """The length of a window on mains."""
    cycles = 16 if edition == "1.0" else round(nearest_system_hz(hz or 50) / 5)
    return cycles / (hz or 50)


def duration_s(record: Aggregate) -> float:
    return record.windows * window_s(record.frequency_hz, record.edition)


def start_us(
    record: Window | Aggregate | Flicker | VoltageEvent, rate_hz: float | None = None
) -> int:
    """The record's start: in UTC, or from the run's first sample if the source has no clock."""
    if record.time is not None:
        return microseconds(record.time)
    if not isinstance(record, Aggregate):
        return round(record.start / record.sample_rate_hz * 1e6)
    if record.start is None or record.end is None:
        return round(record.first_seq * duration_s(record) / record.windows * 1e6)
    return round(record.start / (rate_hz or (record.end - record.start) / duration_s(record)) * 1e6)


def condense(record: Aggregate | Flicker, time_us: int) -> Condensed | None:
    """The record as one row, or None if the supply standards do not use it."""
    if isinstance(record, Flicker):
        return _condense_flicker(record, time_us) if record.interval == "2h" else None
    if record.interval not in TOP_ORDERS or record.mode != "grid":
        return None
    voltages, currents = (
        tuple(name for name, channel in record.channels.items() if channel.unit == unit)[:_PHASES]
        for unit in "VA"
    )
    values: Aggregate | Unflagged = record.unflagged or record
    doubtful = record.flagged_windows if any_spoils_values(record.flags) else 0
    # The 10 s interval gives only the frequency. A window without lock adds nothing to that.
    excluded = record.unflagged or record.interval == "10s"
    sound = doubtful <= record.windows * (1 - _MIN_GOOD_SHARE if excluded else _MAX_FLAGGED_SHARE)
    marks = _marks(record.events, sound, record.interval, duration_s(record))
    top, names = TOP_ORDERS[record.interval], voltages + currents
    carriers_hz = tuple(record.signalling_hz) if voltages else ()
    levels = [_levels(values.channels[name], top, len(carriers_hz)) for name in names]
    return Condensed(
        *(record.interval, voltages, currents, np.array([time_us])),
        np.array([duration_s(record)], np.float32),
        np.array([marks | Mark.OLD if record.start is None else marks], np.uint8),
        _floats([[values.frequency_hz, _unbalance(values)]]),
        _floats(levels).reshape(1, -1, 1 + top + len(carriers_hz)),
        carriers_hz,
    )


def _floats(rows: object) -> NDArray[np.float32]:
    with np.errstate(over="ignore"):
        return np.array(rows, np.float32)


def _marks(events: list[str], sound: bool, interval: str, span_s: float) -> int:
    whole = span_s >= LEAST_SPAN * LENGTHS_S[interval]
    marks = sum(Mark.__members__.get(kind.upper(), 0) for kind in set(events))
    return marks if sound and whole else marks | Mark.UNSOUND


def _levels(channel: ChannelResult, top: int, carriers: int) -> list[float | None]:
    def filled(values: list[float | None], length: int) -> list[float | None]:
        return [*values[:length], *[None] * (length - len(values))]

    signalling = channel.signalling if channel.unit == "V" else []
    return [channel.rms, *filled(channel.subgroup[1:], top), *filled(signalling, carriers)]


def _unbalance(values: Aggregate | Unflagged) -> float | None:
    """The voltage unbalance in %. If the phase order is reversed, the sequences swap roles."""
    u = values.unbalance and values.unbalance.voltage
    if u and u.negative and u.positive is not None and u.negative > u.positive:
        return 100 * u.positive / u.negative
    return u.negative_percent if u else None


def _condense_flicker(record: Flicker, time_us: int) -> Condensed:
    names = tuple(record.channels)[:_PHASES]
    span_s = (record.end - record.start) / record.sample_rate_hz
    sound = not any(flag_named(name).from_source for name in record.flags)
    return Condensed(
        *("2h", names, (), np.array([time_us]), np.array([span_s], np.float32)),
        np.array([_marks(record.events, sound, "2h", span_s)], np.uint8),
        np.full((1, 2), math.nan, np.float32),
        _floats([[[record.channels[name].plt] for name in names]]).reshape(1, -1, 1),
    )


class _Stored(msgspec.Struct, omit_defaults=True):
    interval: str
    voltages: tuple[str, ...]
    currents: tuple[str, ...]
    time_us: list[int]
    duration_s: list[float]
    marks: list[int]
    values: bytes
    """Little-endian float32, column by column. Before zlib, the bytes are grouped by position."""
    carriers_hz: tuple[float, ...] = ()


def pack(rows: Condensed) -> bytes:
    """Encode rows for storage. 3 s values keep 16 bits of mantissa, an error of up to 0.003 %."""
    table = np.hstack([rows.system, rows.levels.reshape(len(rows.system), -1)])
    planes = np.ascontiguousarray(table.T, "<f4").view(np.uint8).reshape(-1, 4).T.copy()
    if rows.interval == "3s":
        planes[0] = 0
    columns = rows.time_us.tolist(), rows.duration_s.tolist(), rows.marks.tolist()
    values = isal_zlib.compress(planes.data)
    return msgspec.msgpack.encode(_Stored(*rows[:3], *columns, values, rows.carriers_hz))


def unpack(packed: bytes) -> Condensed:
    try:
        stored = msgspec.msgpack.decode(packed, type=_Stored)
        planes = np.frombuffer(isal_zlib.decompress(stored.values), np.uint8).reshape(4, -1)
        table = np.stack(tuple(planes), axis=1).view("<f4").reshape(-1, len(stored.marks)).T
        width = 1 + TOP_ORDERS[stored.interval] + len(stored.carriers_hz)
        shape = len(table), len(stored.voltages + stored.currents), width
        return Condensed(
            *(stored.interval, stored.voltages, stored.currents, np.array(stored.time_us)),
            *(np.array(stored.duration_s, np.float32), np.array(stored.marks, np.uint8)),
            *(table[:, :2], table[:, 2:].reshape(shape)),
        )._replace(carriers_hz=stored.carriers_hz)
    except (ValueError, KeyError, isal_zlib.error) as error:  # type: ignore[misc]
        raise HarmonicdError(
            f"a record of the history is damaged ({error}); judge the times before and after it"
        ) from None


class Piece(NamedTuple):
    """A record of the table `condensed`."""

    time_us: int
    topic: str
    packed: bytes
    has_signalling: bool = False


def as_piece(rows: Condensed, circuit: str = ONLY_CIRCUIT) -> Piece:
    topic = stored_topic(circuit, f"aggregate/{rows.interval}")
    return Piece(int(rows.time_us[0]), topic, pack(rows), bool(rows.carriers_hz))


class Insertion(NamedTuple):
    """A record to insert, and the records that it replaces."""

    added: Piece
    replaced: Sequence[Piece] = ()


class Condenser:
    """Stores each row at once as a single record, and later joins a few minutes of such records."""

    def __init__(self) -> None:
        self._unjoined: Final[dict[tuple[str, str], list[tuple[Condensed, Piece]]]] = {}
        """By circuit and interval."""

    def add(self, record: Aggregate) -> list[Insertion]:
        if not (row := record.time and condense(record, start_us(record))):
            return []
        changes, key = [], (record.circuit, row.interval)
        if unjoined := self._unjoined.get(key):
            first = unjoined[0][0]
            age_us = row.time_us[0] - first.time_us[0]
            if first.layout != row.layout or not 0 < age_us < JOINED_S * 1e6:
                changes = self._join(key)
        self._unjoined.setdefault(key, []).append((row, piece := as_piece(row, record.circuit)))
        return [*changes, Insertion(piece)]

    def finish(self) -> list[Insertion]:
        return [change for key in list(self._unjoined) for change in self._join(key)]

    def _join(self, key: tuple[str, str]) -> list[Insertion]:
        rows, pieces = zip(*self._unjoined.pop(key), strict=True)
        return [Insertion(as_piece(join(rows), key[0]), pieces)] if len(rows) > 1 else []
