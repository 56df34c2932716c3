"""Results as CSV for a spreadsheet: a row for each record, and a column for each value."""

import csv
import io
import re
import struct
from collections.abc import Iterable
from typing import IO, Any, Final, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from harmonicd.client import Aggregate, Window
from harmonicd.columns.block import ResultRow
from harmonicd.common.formatting import csv_cell, inert
from harmonicd.diagnostics import HarmonicdError, Setting
from harmonicd.quantities import BY_NAME

from .choice import RECORD_FIELDS, Choice, Chosen, Heading, axes_hz, heading
from .efficiency import EfficiencyInterval, efficiency_rows
from .metered import BandRecord, band_rows
from .places import TablePlans, as_places, numbers_of

WIDE: Final = Setting("wide", True)
_FIRST_COLUMNS: Final = Heading._fields[:-1]
# A spreadsheet's formulas find a column by its position, so quantities other than these come last.
_LEADING: Final = re.compile(
    r"frequency_hz|cycles|lost_samples|distortion_max_order|grouping|rms|dc|peak|crest_factor"
    r"|(thd|pwhd)[gs]?_percent|thihd_.*|(thc|pohc|pwhc)_a|harmonic|(interharmonic_)?(sub)?group"
    r"|bands|phase_deg|active_wh?|apparent_va|reactive_var|(power|displacement)_factor"
    r"|positive|(negative|zero)(_percent)?"
)
LINE_END: Final = b"\r\n"
_SIZES: Final = struct.Struct("<II")  # Of a spooled line: its bytes, and its cells.


class _Columns(NamedTuple):
    """The column of a value, or the columns of a list by order or band."""

    stem: str
    axis: tuple[float, ...] | None = None
    suffix: str = ""

    @property
    def names(self) -> list[str]:
        if self.axis is None:
            return [self.stem + self.suffix]
        return [f"{self.stem}_{x:g}{self.suffix}" for x in self.axis]


class _ResultPlan(NamedTuple):
    """The cells of all results that have one form."""

    layout: list[_Columns]
    places: NDArray[np.intp]
    """Each cell's index in `numbers_of`."""
    record_fields: dict[int, str]
    """The cells that hold whole numbers or a truth value, and their fields."""


class WideTable:
    """Collects the lines in `spool`, since the last record may still add columns to the header.

    The first record of each circuit decides that circuit's columns. Circuits share the columns that
    have the same name. An aggregate's extremes follow the plain values. Extremes by order are
    written only if the user names quantities, since Excel has only 16,384 columns.
    """

    def __init__(self, choice: Choice, spool: IO[bytes]) -> None:
        self._choice: Final = choice
        self._spool: Final = spool
        self._places: Final[dict[str, int]] = {}
        # By circuit and type of record, or None for efficiencies: the columns, and their places.
        self._layouts: Final[dict[object, tuple[list[_Columns], NDArray[np.intp]]]] = {}
        self._plans: Final = TablePlans(self._plan)

    def add(self, item: ResultRow[Any] | EfficiencyInterval | BandRecord) -> None:
        owner: object
        values: Any
        record = item.head if isinstance(item, ResultRow) else item
        texts: dict[int, object] = {}
        if isinstance(item, ResultRow):
            entry, owner = heading(item.head), record.circuit
            layout, origins, record_fields = self._plans[item]
            values = numbers_of(item)[origins]
            texts = {cell: getattr(record, name, None) for cell, name in record_fields.items()}
        elif isinstance(item, EfficiencyInterval):
            entry, rows = efficiency_rows(item)
            if not (rows := self._choice.among(rows)):
                return
            owner, layout = None, [_Columns("efficiency"), *(_Columns(row.name) for row in rows)]
            values, texts[0] = [None, *(row.values[0] for row in rows)], inert(item.name)
        else:
            entry, rows, centres_hz = band_rows(item)
            if not (rows := self._choice.among(rows)):
                return
            owner = record.circuit, entry.interval
            layout, values = _of_bands(rows, tuple(centres_hz))
        if owner not in self._layouts:
            names = [*(name for columns in layout for name in columns.names), "circuit"]
            self._layouts[owner] = layout, np.array(self._place(names))
        known, places = self._layouts[owner]
        if layout != known:
            raise HarmonicdError(
                f"the channels, mode or orders change at {record.time}, and a wide table has one "
                "set of columns; write the times before and after it separately, or leave out ",
                WIDE,
            )
        cells = np.full(len(self._places), np.nan)
        cells[places[:-1]] = values
        texts[-1] = inert(entry.circuit)
        line = csv_line([record.time, *map(csv_cell, entry[1:-1])])
        line += _joined(cells, {int(places[cell]): text for cell, text in texts.items()})
        self._spool.write(_SIZES.pack(len(line), len(cells)) + line)

    def write(self, file: IO[bytes]) -> None:
        """Write the header and all the lines."""
        names = [*self._places] or ["circuit"]
        file.write(csv_line([*_FIRST_COLUMNS, *map(inert, names)]) + LINE_END)
        self._spool.seek(0)
        while sizes := self._spool.read(_SIZES.size):
            size, cells = _SIZES.unpack(sizes)
            file.write(self._spool.read(size) + b"," * (len(names) - cells) + LINE_END)

    def _place(self, names: list[str]) -> list[int]:
        """Each name's column. If a record has a name twice, the second gets a column of its own."""
        taken: dict[str, int] = {}
        for name in names:
            while name in taken:
                name += "_"
            taken[name] = self._places.setdefault(name, len(self._places))
        return [*taken.values()]

    def _plan(self, numbered: Window | Aggregate) -> _ResultPlan:
        layout, cells, axes, record_fields = [], list[object](), axes_hz(numbered), {}
        chosen = self._choice.quantities(numbered)
        for (channel, name, _, values), place, suffix in _in_order(chosen):
            stem = name if channel is None else f"{channel}_{name}"
            listed, value = isinstance(values[0], list), values[place]
            if suffix and (name not in BY_NAME or (listed and not self._choice.has_names)):
                continue
            if listed:
                count = len(values[0])
                axis = axes[name][:count] if name in axes else range(count)
                layout.append(_Columns(stem, tuple(axis), suffix))
                cells += value if value and len(value) == count else [None] * count
            else:
                layout.append(_Columns(stem, None, suffix))
                if name in RECORD_FIELDS:
                    record_fields[len(cells)] = name
                cells.append(value)
        return _ResultPlan(layout, as_places(cells), record_fields)


def _joined(numbers: NDArray[np.float64], texts: dict[int, object]) -> bytes:
    """The cells, each after a comma. `texts` has those that are not taken from `numbers`."""

    def between(first: int, end: int) -> bytes:
        # A list in JSON is a line of CSV, and orjson is far faster than the csv module.
        listed = orjson.dumps(numbers[first:end], option=orjson.OPT_SERIALIZE_NUMPY)
        return b"," + listed.translate(None, b"[null]") if first < end else b""

    pieces, first = list[bytes](), 0
    for place in sorted(texts):
        pieces += between(first, place), csv_line([None, texts[place]])
        first = place + 1
    return b"".join([*pieces, between(first, len(numbers))])


def _of_bands(rows: list[Chosen], axis: tuple[float, ...]) -> tuple[list[_Columns], list[object]]:
    layout, cells = [], list[object]()
    for place, suffix in ((0, ""), (3, "_max")):
        for channel, name, _, values in rows:
            if values[place]:
                layout.append(_Columns(f"{channel}_{name}", axis, suffix))
                cells += values[place]
    return layout, cells


def _in_order(quantities: Iterable[Chosen]) -> list[tuple[Chosen, int, str]]:
    """Each quantity with the place of a value among its `values`, and that column's suffix."""
    chosen, kinds = list(quantities), ((0, ""), (2, "_min"), (3, "_max"))
    leading = [each for each in chosen if _LEADING.fullmatch(each.name)]
    others = [each for each in chosen if not _LEADING.fullmatch(each.name)]
    return [(each, *kind) for part in (leading, others) for kind in kinds for each in part]


def csv_line(cells: Iterable[object]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerow(cells)
    return text.getvalue().encode().removesuffix(LINE_END)
