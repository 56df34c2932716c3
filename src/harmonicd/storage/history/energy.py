"""Sums the energy of any period of a history.

The logger stores a small energy row for every aggregate, even if it does not store the aggregate.
The rows of 2 h and 10 min are *blocks*: they follow each other without overlap, and one that lies
inside the period counts whole. A block near an end of the period, and any time without a block, is
cut into pieces by the shorter rows. The pieces do not depend on the period, so the totals of
adjoining periods add up. Rows are matched by their window numbers, so each window counts once, even
if the clock stepped back and times repeat.
"""

import math
import sqlite3
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise
from operator import attrgetter, itemgetter
from pathlib import Path
from typing import Any, Final

import msgspec

from harmonicd.common.amounts import parse_duration

from .circuits import circuit_column, one_circuit, stored_topic
from .export import logged_topics, scan, stored_message
from .schema import EARLIEST_US, LATEST_US, OVERLAP_US, format_of, reading
from .totals.energy_rows import (
    AFTER_GAP_INTERVAL_S,
    LEAST_GAP_S,
    SECOND_US,
    Energy,
    EnergyRow,
    Outline,
    energy_row,
)
from .totals.pieces import EnergyPiece, Readings, as_piece

_Span = tuple[int, int]
"""A start and an end, in microseconds."""
_Block = tuple[EnergyRow, float]
"""A row, and its interval in seconds."""

_ROWS_PER_PAGE, _RECORDS_PER_PAGE = 5000, 16
_BLOCKS_S: Final = (7200, 600)
_SHORTEST_BLOCK_S: Final = 60
_MARGIN_US: Final = 5 * SECOND_US  # A row's last window may end this long after its interval.
# The time without a block at either end of a run is shorter than this, so it is read whole.
_BESIDE_US: Final = 1200 * SECOND_US
# How far to look for a link between the rows of 3 s and those of the clock, if there is none near.
_LINK_REACHES_US: Final = (600 * SECOND_US, 7200 * SECOND_US)
_CLOCK_DRIFT: Final = 2e-3  # The most by which the daemon's time departs from its count of samples.
_SAME_TIME_US: Final = 1000


def read_energy(path: Path, since_s: float, until_s: float, circuit: str | None = None) -> Energy:
    """A circuit's energy in a period. The piece that an end cuts counts in proportion."""
    span = round(since_s * SECOND_US), round(until_s * SECOND_US)
    energy, counted = Energy(), dict[str, list[EnergyPiece]]()
    with reading(path) as database:
        table = _EnergyTable(database, one_circuit(database, circuit))
        for run, pieces in _pieces_by_run(table, span).items():
            for piece in pieces:
                if (inside_us := min(piece.end_us, span[1]) - max(piece.time_us, span[0])) > 0:
                    energy.add(piece.energy, inside_us / (piece.end_us - piece.time_us))
                if inside_us > _SAME_TIME_US:
                    counted[run] = pieces
        # A restart is always a gap.
        energy.spans_gap = len(counted) > 1 or any(
            first_us < span[1] - _SAME_TIME_US and span[0] + _SAME_TIME_US < end_us
            for run, pieces in counted.items()
            for first_us, end_us in _gaps(table, run, pieces)
        )
    energy.flagged_windows = max(0, round(energy.flagged_windows))
    return energy


class _EnergyTable:
    """Reads one circuit's rows, or makes them from its records if they are from before format 3."""

    def __init__(self, database: sqlite3.Connection, circuit: str) -> None:
        self.database: Final = database
        self._circuit: Final = circuit
        self._sources: Final = _sources(database, circuit)
        self.intervals_s: Final = sorted({interval_s for interval_s, _ in self._sources})

    def rows(self, interval_s: float, spans: Iterable[_Span]) -> list[EnergyRow]:
        """The rows that overlap the spans, and a few from before them."""
        found: dict[tuple[str, int], EnergyRow] = {}
        reach_us = round(interval_s * SECOND_US) + _MARGIN_US
        for first_us, last_us in _joined((first - reach_us, last) for first, last in spans):
            for source in (source for source in self._sources if source[0] == interval_s):
                # A row with a gap in it may have begun any time earlier.
                span = self._time_us("max", source, first_us) or first_us, last_us
                for row in _rows(self.database, self._circuit, *source, span):
                    found.setdefault((row.run, row.first_seq), row)
        return [*found.values()]

    def rows_of_run(self, run: str, span: _Span, longest_s: float) -> list[EnergyRow]:
        intervals_s = (interval_s for interval_s in self.intervals_s if interval_s <= longest_s)
        return [row for s in intervals_s for row in self.rows(s, [span]) if row.run == run]

    def outermost(self) -> Iterator[EnergyRow]:
        """The first and the last row of each interval."""
        for source in self._sources:
            for end in "min", "max":
                if (time_us := self._time_us(end, source, LATEST_US)) is not None:
                    yield from _rows(self.database, self._circuit, *source, (time_us, time_us))

    def _time_us(self, end: str, source: tuple[float, str | None], last_us: int) -> int | None:
        """The "min" or "max" of a source's times up to `last_us`."""
        rows, values = "records WHERE topic = ?", list[object]([source[1]])
        if source[1] is None:
            rows = f"energy WHERE {circuit_column(self.database)} = ? AND interval_s = ?"
            values = [self._circuit, source[0]]
        query = f"SELECT {end}(time_us) FROM {rows} AND time_us <= ?"
        time_us: int | None = self.database.execute(query, (*values, last_us)).fetchone()[0]
        return time_us


def _pieces_by_run(table: _EnergyTable, span: _Span) -> dict[str, list[EnergyPiece]]:
    """The pieces in and beside the period, in the order of their windows."""
    blocks, loose = _blocks_and_loose_rows(table, span)
    runs = {}
    for run in dict.fromkeys([*blocks, *loose]):
        pieces = [piece for block in blocks[run] for piece in _of_block(table, block, span)]
        pieces += _between_blocks(table, [row for row, _ in blocks[run]], loose[run])
        runs[run] = sorted(pieces, key=attrgetter("first_seq"))
    return runs


def _blocks_and_loose_rows(
    table: _EnergyTable, span: _Span
) -> tuple[defaultdict[str, list[_Block]], defaultdict[str, list[EnergyRow]]]:
    """By run: the longest blocks in order, and the other rows of the times that may have none."""
    blocks = defaultdict[str, list[_Block]](list)
    loose = defaultdict[str, list[EnergyRow]](list)
    longest_s = max(table.intervals_s, default=0)
    levels_s: list[float] = [s for s in _BLOCKS_S if s in table.intervals_s]
    if not levels_s and longest_s >= _SHORTEST_BLOCK_S:
        levels_s = [longest_s]
    near = _widened(span, _BESIDE_US)
    # Blocks are read further out, so that no loose row reaches into one that was not read.
    open_spans = [_widened(near, 2 * round(longest_s * SECOND_US) + _MARGIN_US)]
    repeats = _repeats(table.database)
    for interval_s in levels_s:
        rows = table.rows(interval_s, open_spans)
        for row in rows:
            own = blocks[row.run]
            place = bisect_left(own, row.first_seq, key=lambda block: block[0].last_seq)
            if place == len(own) or row.last_seq < own[place][0].first_seq:
                own.insert(place, (row, interval_s))
        # Where times repeat, a block may cover the first pass but not the second.
        reach_us = round(interval_s * SECOND_US) + _MARGIN_US
        hidden = [
            _widened((at_us, at_us), 2 * (reach_us if twice else OVERLAP_US))
            for at_us, twice in repeats
        ]
        open_spans = _joined([*_without(open_spans, rows), *_inside(hidden, open_spans)])
    open_spans = _inside(open_spans, [near])
    for interval_s in (s for s in table.intervals_s if s not in levels_s):
        for row in table.rows(interval_s, open_spans):
            if row.end_us > near[0] - _MARGIN_US:
                loose[row.run].append(row)
    return blocks, loose


def _of_block(table: _EnergyTable, block: _Block, span: _Span) -> list[EnergyPiece]:
    """A block as one piece, or in its pieces if an end of the period may lie in it."""
    row, interval_s = block
    # Even if the clock stepped, each window began in the block's own interval of the clock.
    length_us = round(interval_s * SECOND_US)
    tick_us = (row.time_us + min(row.end_us - row.time_us, SECOND_US) // 2) // length_us * length_us
    extent = _widened((min(row.time_us, tick_us), max(row.end_us, tick_us + length_us)), _MARGIN_US)
    if not any(extent[0] < end_us < extent[1] for end_us in span):
        return [as_piece(row)]
    if interval_s > (part_s := _BLOCKS_S[-1]):
        parts = [part for part in table.rows(part_s, [extent]) if part.run == row.run]
        parts = [p for p in parts if row.first_seq <= p.first_seq and p.last_seq <= row.last_seq]
        if sum(part.windows for part in parts) == row.windows:
            return [piece for part in parts for piece in _of_block(table, (part, part_s), span)]
    rows = [row, *table.rows_of_run(row.run, extent, interval_s)]
    return _cut(table, rows, extent, row.first_seq, row.last_seq)


def _between_blocks(
    table: _EnergyTable, blocks: list[EnergyRow], loose: list[EnergyRow]
) -> Iterator[EnergyPiece]:
    """The pieces of one run's windows that are in no block: as after a kill, or at the present."""
    firsts = [0, *(block.last_seq + 1 for block in blocks)]
    lasts = [*(block.first_seq - 1 for block in blocks), math.inf]
    holes = [(first, last) for first, last in zip(firsts, lasts, strict=True) if first <= last]
    for first_seq, last_seq in holes:
        if own := _overlapping(loose, first_seq, last_seq):
            seqs = min(row.first_seq for row in own), max(row.last_seq for row in own)
            extent = min(row.time_us for row in own), max(row.end_us for row in own)
            rows = _overlapping([*loose, *blocks], *seqs)
            yield from _cut(table, rows, extent, first_seq, last_seq)


def _overlapping(rows: list[EnergyRow], first_seq: float, last_seq: float) -> list[EnergyRow]:
    return [row for row in rows if first_seq <= row.last_seq and row.first_seq <= last_seq]


def _cut(
    table: _EnergyTable, rows: list[EnergyRow], extent: _Span, first_seq: float, last_seq: float
) -> list[EnergyPiece]:
    """Cut some windows of a run into pieces, by these rows and, if needed, by those around them."""
    readings = Readings(rows)
    for reach_us in _LINK_REACHES_US:
        if readings.lacks_link(first_seq, last_seq):
            around = table.rows_of_run(rows[0].run, _widened(extent, reach_us), _BLOCKS_S[-1])
            readings = Readings([*rows, *around])
    # Rows from around must not add windows, whose own rows were not all read.
    first_seq = max(first_seq, min(row.first_seq for row in rows))
    return [*readings.pieces(first_seq, min(last_seq, max(row.last_seq for row in rows)))]


def _gaps(table: _EnergyTable, run: str, pieces: list[EnergyPiece]) -> Iterator[_Span]:
    """The times that hold a gap: in these pieces of a run, between them, and beside them."""
    first_us, end_us = min(p.time_us for p in pieces), max(p.end_us for p in pieces)
    after_gaps = table.rows(AFTER_GAP_INTERVAL_S, [(first_us, end_us)])
    marks = sorted(row.first_seq for row in after_gaps if row.run == run)

    def is_marked(first_seq: int, last_seq: int) -> bool:
        return bisect_left(marks, first_seq) < bisect_right(marks, last_seq)

    for piece in pieces:
        if piece.has_gap or is_marked(piece.first_seq + 1, piece.last_seq):
            yield piece.time_us, piece.end_us
    for before, after in pairwise(pieces):
        slack_us = LEAST_GAP_S * SECOND_US + _CLOCK_DRIFT * (before.end_us - before.time_us)
        is_broken = (
            after.first_seq > before.last_seq + 1 or after.time_us > before.end_us + slack_us
        )
        if is_broken or is_marked(after.first_seq, after.first_seq):
            yield before.end_us, after.time_us
    for row in table.outermost():
        if row.time_us < first_us and (row.run != run or row.first_seq < pieces[0].first_seq):
            yield EARLIEST_US, first_us
        if row.end_us > end_us and (row.run != run or row.last_seq > pieces[-1].last_seq):
            yield end_us, LATEST_US


def _sources(database: sqlite3.Connection, circuit: str) -> list[tuple[float, str | None]]:
    """The intervals to read: with None for the table `energy`, or with a topic for `records`.

    The full records are needed for the time before the history had energy rows.
    """
    sources: list[tuple[float, str | None]] = []
    owner = circuit_column(database)
    query = f"SELECT min(interval_s) FROM energy WHERE {owner} = ? AND interval_s > ?"
    while format_of(database) > 2:
        (longer,) = database.execute(query, (circuit, sources[-1][0] if sources else -1)).fetchone()
        if longer is None:
            break
        sources.append((longer, None))
    for topic in logged_topics(database, ("aggregate/",), circuit):
        sources.append((parse_duration(topic.partition("/")[2]), stored_topic(circuit, topic)))
    return sorted(sources, key=lambda source: (-source[0], bool(source[1])))


def _repeats(database: sqlite3.Connection) -> list[tuple[int, bool]]:
    """The times at which a run of windows begins or ends, each with whether it occurred twice.

    Even without a clock step, a run may overlap the previous run a little.
    """
    if format_of(database) < 2:
        return []
    query = """
        SELECT time_us, EXISTS (SELECT 1 FROM clock_steps WHERE time_us BETWEEN to_us AND from_us)
        FROM (
            SELECT from_us AS time_us FROM clock_steps UNION SELECT to_us FROM clock_steps
            UNION SELECT time_us FROM runs UNION SELECT time_us FROM position
        ) WHERE time_us IS NOT NULL
    """
    return database.execute(query).fetchall()


def _rows(
    database: sqlite3.Connection, circuit: str, interval_s: float, topic: str | None, span: _Span
) -> Iterator[EnergyRow]:
    if topic is None:
        columns = ", ".join(EnergyRow._fields[1:-2])
        equal: dict[str, Any] = {"interval_s": interval_s}
        if format_of(database) > 3:
            columns, equal["circuit"] = f"{columns}, exported_wh, charge_ah", circuit
        else:
            columns += ", NULL, NULL"
        rows = scan(database, "energy", columns, *span, _ROWS_PER_PAGE, **equal)
        for time_us, _, *fields, net, back, charge in rows:
            by_phase_wh, charge_ah = msgspec.json.decode(net), msgspec.json.decode(charge or "{}")
            backward_wh = (
                msgspec.json.decode(back) if back else dict.fromkeys(by_phase_wh, math.nan)
            )
            yield EnergyRow._make((time_us, *fields, by_phase_wh, backward_wh, charge_ah))
        return
    last_us = span[1]
    if format_of(database) > 2:
        query = "SELECT energy_since_us FROM bookkeeping"
        last_us = min(last_us, database.execute(query).fetchone()[0])
    rows = scan(database, "records", "json_zlib", span[0], last_us, _RECORDS_PER_PAGE, topic=topic)
    for time_us, _, packed in rows:
        json = stored_message(time_us, topic, packed).json
        if row := energy_row(msgspec.json.decode(json, type=Outline), time_us):
            yield row


def _without(spans: list[_Span], rows: list[EnergyRow]) -> Iterator[_Span]:
    """The parts of the spans that no row covers, ignoring tiny gaps between consecutive rows."""
    covered = _joined(((row.time_us, row.end_us) for row in rows), SECOND_US // 20)
    for at_us, end_us in spans:
        for first_us, last_us in covered[bisect_left(covered, at_us, key=itemgetter(1)) :]:
            if first_us >= end_us:
                break
            if first_us > at_us:
                yield at_us, first_us
            at_us = last_us
        if at_us < end_us:
            yield at_us, end_us


def _joined(spans: Iterable[_Span], slack_us: int = 0) -> list[_Span]:
    joined: list[_Span] = []
    for first_us, last_us in sorted(spans):
        if joined and first_us <= joined[-1][1] + slack_us:
            joined[-1] = joined[-1][0], max(joined[-1][1], last_us)
        else:
            joined.append((first_us, last_us))
    return joined


def _inside(spans: Iterable[_Span], bounds: list[_Span]) -> list[_Span]:
    """The parts of the spans that lie inside the bounds, which are in order and do not overlap."""
    parts = []
    for first_us, last_us in spans:
        start = bisect_right(bounds, first_us, key=itemgetter(1))
        for low_us, high_us in bounds[start : bisect_left(bounds, last_us, key=itemgetter(0))]:
            parts.append((max(first_us, low_us), min(last_us, high_us)))
    return parts


def _widened(span: _Span, margin_us: int) -> _Span:
    return span[0] - margin_us, span[1] + margin_us
