"""Windows and aggregates as CSV for a spreadsheet: a row for each, a column for each value."""

import csv
import io
from collections.abc import Iterable
from typing import Final

from harmonicd.client import Aggregate, Window
from harmonicd.common.formatting import csv_cell, inert
from harmonicd.diagnostics import HarmonicdError, Setting
from harmonicd.quantities import BY_NAME

from .choice import Choice, Heading, heading

WIDE: Final = Setting("wide", True)


class WideLines:
    """Turns records into CSV lines. The first record decides the columns.

    An aggregate's extremes follow the plain values. Extremes by order are written only if the user
    names quantities, since Excel has only 16,384 columns.
    """

    def __init__(self, choice: Choice) -> None:
        self._choice: Final = choice
        self._layout: list[tuple[str, list[float] | None, str]] | None = None

    def add(self, record: Window | Aggregate) -> bytes:
        """The record's line, after the header if it is the first."""
        layout: list[tuple[str, list[float] | None, str]] = []
        cells = [record.time, *map(csv_cell, heading(record)[1:])]
        chosen = list(self._choice.quantities(record))
        for place, suffix in (0, ""), (2, "_min"), (3, "_max"):
            for channel, name, _, values in chosen:
                stem = name if channel is None else f"{channel}_{name}"
                listed, value = isinstance(values[0], list), values[place]
                if suffix and (name not in BY_NAME or (listed and not self._choice.has_names)):
                    continue
                if listed:
                    count = len(values[0])
                    axis = record.band_centres_hz[:count] if name == "bands" else range(count)
                    layout.append((stem, list(axis), suffix))
                    cells += value if value and len(value) == count else [None] * count
                else:
                    layout.append((stem, None, suffix))
                    cells.append(value)
        if self._layout is None:
            self._layout = layout
            return self._header() + _line(cells)
        if layout != self._layout:
            raise HarmonicdError(
                f"the channels, mode or orders change at {record.time}, and a wide table has one "
                "set of columns; write the times before and after it separately, or leave out ",
                WIDE,
            )
        return _line(cells)

    def finish(self) -> bytes:
        """The header, if there was no record to write it with."""
        return self._header() if self._layout is None else b""

    def _header(self) -> bytes:
        names = list(Heading._fields)
        for stem, axis, suffix in self._layout or ():
            names += [stem + suffix] if axis is None else [f"{stem}_{x:g}{suffix}" for x in axis]
        return _line(map(inert, names))


def _line(cells: Iterable[object]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerow(cells)
    return text.getvalue().encode()
