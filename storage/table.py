"""Windows and aggregates as one tidy table: a row for each quantity, channel and order.

The columns do not depend on the channels, the mode or the highest order, so that tables from
different benches can be put together.
"""

import difflib
from collections.abc import Collection, Sequence
from typing import Any, Final

import numpy as np
import pyarrow as pa

from harmonicd.client import Aggregate, Sliding, Window
from harmonicd.errors import HarmonicdError

from .table_file import TIME
from .times import microseconds

_RECORD_COLUMNS: Final = {
    "time": TIME,
    "elapsed_s": pa.float64(),
    "run": pa.string(),
    "interval": pa.string(),
    "seq": pa.int64(),
    "windows": pa.int64(),
    "flagged_windows": pa.int64(),
    "partial": pa.bool_(),
    "flags": pa.string(),
    "mode": pa.string(),
    "edition": pa.string(),
}
_VALUE_COLUMNS: Final = ("value", "smoothed", "min", "max")

# Each quantity with its unit; "=" stands for the channel's own.
_OF_RECORD: Final = {
    "frequency_hz": "Hz",
    "cycles": None,
    "lost_samples": None,
    "distortion_max_order": None,
    "grouping": None,
}
_OF_CHANNEL: Final = {
    **dict.fromkeys(("rms", "dc", "peak"), "="),
    "crest_factor": None,
    **{f"{name}_percent": "%" for name in ("thd", "thdg", "thds", "pwhd", "pwhdg", "pwhds")},
    **{f"{name}_percent": "%" for name in ("thihd_lf", "thihd_hf", "thihd")},
    **dict.fromkeys(("thc_a", "pohc_a", "pwhc_a"), "A"),
    **dict.fromkeys(("harmonic", "group", "subgroup"), "="),
    **dict.fromkeys(("interharmonic_group", "interharmonic_subgroup", "bands"), "="),
    "phase_deg": "deg",
}
_OF_POWER: Final = {
    "active_w": "W",
    "apparent_va": "VA",
    "reactive_var": "var",
    "power_factor": None,
    "displacement_factor": None,
}
_BATCH_ROWS: Final = 100_000
_BATCH_RECORDS: Final = 20_000


class ResultRows:
    """Gathers records, and hands them on as columns. A value that is unknown has no row."""

    SCHEMA: Final = pa.schema(
        {
            **_RECORD_COLUMNS,
            "channel": pa.string(),
            "quantity": pa.string(),
            "harmonic_order": pa.int32(),
            "band_hz": pa.float64(),
            "unit": pa.string(),
            **dict.fromkeys(_VALUE_COLUMNS, pa.float64()),
        }
    )

    def __init__(self, channels: Collection[str] = (), quantities: Collection[str] = ()) -> None:
        known = [*_OF_RECORD, *_OF_CHANNEL, *_OF_POWER]
        for name in quantities:
            if name not in known:
                near = difflib.get_close_matches(name, known, cutoff=0.4) or known
                raise HarmonicdError(f"there is no quantity {name!r}; try {', '.join(near)}")
        self._channels: Final = frozenset(channels)
        self._seen: dict[str, None] = {}
        self._of_record, self._of_channel, self._of_power = (
            {name: unit for name, unit in units.items() if not quantities or name in quantities}
            for units in (_OF_RECORD, _OF_CHANNEL, _OF_POWER)
        )
        self._clear()

    @property
    def full(self) -> bool:
        return len(self._values[0]) >= _BATCH_ROWS or len(self._records) >= _BATCH_RECORDS

    def add(self, record: Window | Aggregate) -> None:
        self._records.append(_describe(record))
        low, high = (record.min, record.max) if isinstance(record, Aggregate) else (None, None)
        self._add_part(None, None, self._of_record, (record, None, low, high), ())
        for field, units in (("channels", self._of_channel), ("power", self._of_power)):
            for name, result in getattr(record, field).items():
                self._seen[name] = None
                if self._channels and name not in self._channels:
                    continue
                extremes = (getattr(end, field, {}).get(name) for end in (low, high))
                sources = (result, result.smoothed, *extremes)
                unit = getattr(result, "unit", None)
                self._add_part(name, unit, units, sources, record.band_centres_hz)

    def check_choice(self) -> None:
        """Raise if a channel that was asked for occurred in no record."""
        if self._seen and (absent := sorted(self._channels - set(self._seen))):
            raise HarmonicdError(
                f"there is no channel {absent[0]!r}; use one of {', '.join(self._seen)}"
            )

    def take(self) -> dict[str, pa.Array]:
        """The rows gathered since the last call."""
        values = np.array(self._values, np.float64)
        rows = np.flatnonzero(~np.isnan(values).all(axis=0))
        record, label, length = np.array(self._runs, np.int32).reshape(-1, 3).T
        run = np.repeat(np.arange(len(length)), length)[rows]
        position = rows - (np.cumsum(length) - length)[run]
        record, label = record[run], label[run]

        labels = list(self._labels)
        columns = {}
        for index, (name, kind) in enumerate(_RECORD_COLUMNS.items()):
            columns[name] = _spread([entry[index] for entry in self._records], kind, record)
        for index, name in enumerate(("channel", "quantity", "unit")):
            columns[name] = _spread([entry[index] for entry in labels], pa.string(), label)
        axis = np.array([entry[3] for entry in labels], str)[label]
        columns["harmonic_order"] = pa.array(position, pa.int32(), mask=axis != "order")
        band_hz = np.full(values.shape[1], np.nan)
        for offset, centres_hz in self._bands:
            band_hz[offset : offset + len(centres_hz)] = centres_hz
        for name, column in zip(("band_hz", *_VALUE_COLUMNS), (band_hz, *values), strict=True):
            columns[name] = pa.array(column[rows], mask=np.isnan(column[rows]))
        self._clear()
        return columns

    def _clear(self) -> None:
        self._records: list[tuple[object, ...]] = []
        self._labels: dict[tuple[str | None, str, str | None, str], int] = {}
        self._runs: list[tuple[int, int, int]] = []  # record, label, number of rows
        self._bands: list[tuple[int, Sequence[float]]] = []
        self._values: list[list[float | None]] = [[] for _ in _VALUE_COLUMNS]

    def _add_part(
        self,
        channel: str | None,
        own_unit: str | None,
        units: dict[str, str | None],
        sources: tuple[object, ...],
        centres_hz: Sequence[float],
    ) -> None:
        """Add one channel's or phase's quantities, from one source for each value column."""
        for quantity, unit in units.items():
            found: list[Any] = [getattr(source, quantity, None) for source in sources]
            if isinstance(found[0], list):
                length, axis = len(found[0]), "band" if quantity == "bands" else "order"
                if axis == "band":
                    self._bands.append((len(self._values[0]), centres_hz[:length]))
                for column, more in zip(self._values, found, strict=True):
                    column.extend(more if more and len(more) == length else [np.nan] * length)
            elif found[0] is not None or found[1] is not None:
                length, axis = 1, ""
                for column, one in zip(self._values, found, strict=True):
                    column.append(one)
            else:
                continue
            key = (channel, quantity, own_unit if unit == "=" else unit, axis)
            label = self._labels.setdefault(key, len(self._labels))
            self._runs.append((len(self._records) - 1, label, length))


def _describe(record: Window | Aggregate) -> tuple[object, ...]:
    """The values of the record's own columns."""
    if isinstance(record, Window):
        elapsed_s = record.start / record.sample_rate_hz
        extent = (elapsed_s, record.run, "window", record.seq, 1, int(bool(record.flags)), False)
        return (_time(record), *extent, " ".join(record.flags), record.mode, record.edition)
    interval = f"sliding_{record.interval}" if isinstance(record, Sliding) else record.interval
    counts = (record.first_seq, record.windows, record.flagged_windows, record.partial)
    method = (" ".join(record.flags), record.mode, record.edition)
    return (_time(record), None, record.run, interval, *counts, *method)


def _time(record: Window | Aggregate) -> int | None:
    return None if record.time is None else microseconds(record.time)


def _spread(values: Sequence[object], kind: pa.DataType, indices: Any) -> pa.Array:
    return pa.DictionaryArray.from_arrays(indices, pa.array(values, kind))
