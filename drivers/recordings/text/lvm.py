"""LabVIEW's .lvm: delimited text whose header may come again before each segment of samples."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from harmonicd.dsp.setup import MAX_DELAY_S

from ..table import Timing
from ..timebase.datetimes import moment_ns
from ..timebase.rows import Rows, RowStream
from ..timebase.timeline import Timeline
from .dialect import cell_at
from .headings import END_OF_HEADER
from .reader import TextTable


class LvmTable(TextTable):
    _has_sections = False

    def __init__(self, path: Path, encoding: str | None) -> None:
        super().__init__(path, encoding)
        self.kind = "LabVIEW measurement file"
        self._layout = replace(self._layout, keyed=True)
        lines = self._file.head()[0]
        # The first segment's header repeats Date and Time, and its values apply to the samples.
        rows = [self._layout.dialect.split(line) for line in lines[: self._layout.first_line]]
        self._x0 = next((row for row in reversed(rows) if row[:1] == ["X0"]), [])
        self._header = {row[0]: row[1] for row in rows if len(row) > 1}
        self._interval_s = 0.0
        if self._header.get("X_Dimension", "Time").lower() == "frequency":
            raise self.error("its axis is a frequency: save the waveform, not its spectrum")

    def timing(self, wanted: Sequence[int]) -> Timing:
        declared = self._declared(wanted)
        self._interval_s = 1 / (declared.rate_hz or 1)
        if self._headings.times:
            timing = super().timing(wanted)
        else:
            timing = declared
            # Without X values, only the segments' start times can show a break.
            self._timeline = Timeline(self, self._rows, "the segments' times", required=False)
        self._apply_starts(wanted)
        start_ns = _clock_ns(self._header)
        if start_ns is not None:
            self.note_utc_assumed()
        return replace(timing, start_time_ns=start_ns)

    def _x0_s(self, text: str) -> float:
        return self._layout.dialect.number(text.replace(".", self._layout.dialect.decimal)) or 0.0

    def _apply_starts(self, wanted: Sequence[int]) -> None:
        """Turn each channel's start time, X0, into a delay relative to the first channel."""
        starts_s = [self._x0_s(cell_at(self._x0, place)) for place in self._places]
        for column in wanted:
            lag_s = starts_s[column] - starts_s[wanted[0]]
            if abs(lag_s) > MAX_DELAY_S:
                raise self.mismatch(f"by X0, these channels start {abs(lag_s):.6g} s apart")
            if abs(lag_s) > 0:
                remark = f"its start, {1e6 * lag_s:+.6g} µs after the first by X0, is corrected"
                self.columns[column] = replace(self.columns[column], delay_s=-lag_s, remark=remark)

    def _rows(self, places: Sequence[int]) -> RowStream:
        header = dict(self._header)
        start_s = elapsed_s = 0.0
        previous, count, origin = dict(header), 0, None
        with closing(self._pieces(places)) as pieces:
            for cells in pieces:
                settings: dict[int, list[list[str]]] = {}
                for at, row in cells.remarks:
                    settings.setdefault(at, []).append(row)
                length = cells.numbers.shape[1]
                for first, end in pairwise([*sorted({0, *settings}), length]):
                    for row in settings.get(first, ()):
                        header[row[0]] = cell_at(row, 1)
                        if row[0] == END_OF_HEADER:
                            start_s += self._advance_s(previous, header, count, elapsed_s)
                            previous, count, origin, elapsed_s = dict(header), 0, None, 0.0
                    part = cells.numbers[:, first:end]
                    part = part[:, ~np.isnan(part).all(axis=0)] if end in settings else part
                    if not part.shape[1]:
                        continue
                    if self._axis:
                        origin = part[0, 0] if origin is None else origin
                        times_s = (part[0] - origin) * self._unit_s
                    else:
                        times_s = (count + np.arange(part.shape[1])) * self._interval_s
                    count += part.shape[1]
                    elapsed_s = float(times_s[-1]) + self._interval_s
                    yield Rows(start_s + times_s, part[len(self._axis) :])

    def _advance_s(
        self, previous: dict[str, str], header: dict[str, str], count: int, elapsed_s: float
    ) -> float:
        """The time between two segments' starts: by X0, else by the clock, else `elapsed_s`."""
        if header.get("Delta_X") != previous.get("Delta_X"):
            raise self.error("Delta_X changes from one segment to the next; split the file there")
        starts = [self._x0_s(fields.get("X0", "")) for fields in (previous, header)]
        before, after = _clock_ns(previous), _clock_ns(header)
        advance_s = starts[1] - starts[0]
        if not abs(advance_s) > 0 and before is not None and after is not None:
            advance_s = (after - before) / 1e9
        # Delta_X has six decimals, so a segment's length is known no better than this.
        rounded = round(1 / self._interval_s, 6) % 1 != 0
        tolerance_s = 0.5 * self._interval_s + (5e-7 * count if rounded and not self._axis else 0)
        is_break = abs(advance_s) > 0 and abs(advance_s - elapsed_s) > tolerance_s
        return advance_s if is_break else elapsed_s


def _clock_ns(header: dict[str, str]) -> int | None:
    return moment_ns(f"{header.get('Date')} {header.get('Time')}")
