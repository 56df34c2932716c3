"""Windows and aggregates as CSV for a spreadsheet: a row for each, a column for each value."""

import csv
import io
from collections.abc import Iterable
from typing import Final

from harmonicd.client import Aggregate, Window
from harmonicd.errors import HarmonicdError
from harmonicd.formatting import csv_cell, inert

from .choice import Choice, Heading, heading


class WideLines:
    """The first record settles the columns. They hold plain values: no smoothing or extremes."""

    def __init__(self, choice: Choice) -> None:
        self._choice: Final = choice
        self._layout: list[tuple[str, list[float] | None]] | None = None

    def add(self, record: Window | Aggregate) -> bytes:
        """The record's line, after the header if it is the first."""
        layout: list[tuple[str, list[float] | None]] = []
        cells: list[object] = [record.time]
        cells += map(csv_cell, heading(record)[1:])
        for channel, name, _, (value, *_) in self._choice.quantities(record):
            stem = name if channel is None else f"{channel}_{name}"
            if isinstance(value, list):
                axis = record.band_centres_hz if name == "bands" else range(len(value))
                layout.append((stem, list(axis[: len(value)])))
                cells += value
            else:
                layout.append((stem, None))
                cells.append(value)
        if self._layout is None:
            self._layout = layout
            return self._header() + _line(cells)
        if layout != self._layout:
            raise HarmonicdError(
                f"the channels, mode or orders change at {record.time}, and --wide has one set of "
                "columns; export the times before and after it apart, or leave out --wide"
            )
        return _line(cells)

    def finish(self) -> bytes:
        """The header, if no record has brought one."""
        return self._header() if self._layout is None else b""

    def _header(self) -> bytes:
        names = list(Heading._fields)
        for stem, axis in self._layout or ():
            names += [stem] if axis is None else (f"{stem}_{place:g}" for place in axis)
        return _line(map(inert, names))


def _line(cells: Iterable[object]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerow(cells)
    return text.getvalue().encode()
