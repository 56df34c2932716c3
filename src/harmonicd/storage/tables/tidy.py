"""Windows and aggregates as one tidy table: a row for each quantity, channel and order.

The columns do not depend on the channels, the mode or the highest order, so that tables from
different benches can be put together.
"""

from collections.abc import Iterable, Sequence
from typing import Any, Final

import numpy as np
import pyarrow as pa

from harmonicd.client import Aggregate, Spectrum, Window

from .choice import Choice, Chosen, Heading, heading
from .metered import Tabled, metered_rows, spectrum_rows
from .table_file import TIME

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

    def __init__(self, choice: Choice) -> None:
        self._choice: Final = choice
        self._clear()

    @property
    def full(self) -> bool:
        return len(self._values[0]) >= _BATCH_ROWS or len(self._records) >= _BATCH_RECORDS

    def add(self, record: Window | Aggregate | Spectrum | Tabled) -> None:
        if isinstance(record, Window | Aggregate):
            self._add(heading(record), self._choice.quantities(record), record.band_centres_hz)
            return
        if isinstance(record, Spectrum):
            entry, chosen, lines_hz = spectrum_rows(record)
            self._add(entry, filter(self._choice.takes, chosen), lines_hz)
            return
        for entry, chosen in metered_rows(record):
            self._add(entry, filter(self._choice.takes, chosen), ())

    def _add(self, entry: Heading, chosen: Iterable[Chosen], centres_hz: Sequence[float]) -> None:
        for channel, quantity, unit, found in chosen:
            if isinstance(found[0], list):
                length, axis = len(found[0]), "band" if quantity in ("bands", "line") else "order"
                if axis == "band":
                    self._bands.append((len(self._values[0]), centres_hz[:length]))
                for column, more in zip(self._values, found, strict=True):
                    column.extend(more if more and len(more) == length else [np.nan] * length)
            else:
                length, axis = 1, ""
                for column, one in zip(self._values, found, strict=True):
                    column.append(one)
            label = self._labels.setdefault((channel, quantity, unit, axis), len(self._labels))
            self._runs.append((len(self._records), label, length))
        self._records.append(entry)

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
        for name, kind in _RECORD_COLUMNS.items():
            columns[name] = _spread([getattr(entry, name) for entry in self._records], kind, record)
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
        self._records: list[Heading] = []
        self._labels: dict[tuple[str | None, str, str | None, str], int] = {}
        self._runs: list[tuple[int, int, int]] = []  # record, label, number of rows
        self._bands: list[tuple[int, Sequence[float]]] = []
        self._values: list[list[float | None]] = [[] for _ in _VALUE_COLUMNS]


def _spread(values: Sequence[object], kind: pa.DataType, indices: Any) -> pa.Array:
    return pa.DictionaryArray.from_arrays(indices, pa.array(values, kind))
