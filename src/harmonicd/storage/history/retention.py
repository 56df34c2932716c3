"""Chooses the rows of a history to delete next: by age, or in order of arrival to save space."""

import sqlite3
from typing import Final

from .schema import EARLIEST_US, LATEST_US, TREND_WIDTHS_S

_TABLES: Final = ("records", "condensed", "events", "waveforms", "energy")
_LAST_ROWS: Final = {table: f"(SELECT ifnull(max(rowid), 0) FROM {table})" for table in _TABLES}
ADD_STEP: Final = f"INSERT INTO clock_steps VALUES (?, ?, {', '.join(_LAST_ROWS.values())})"
# A table that was emptied numbers its rows from 1 again.
_RENUMBER: Final = "UPDATE clock_steps SET " + ", ".join(
    f"{table} = min({table}, {last})" for table, last in _LAST_ROWS.items()
)
_SINCE_STEP: Final = """
SELECT min(to_us), max(
    ifnull((SELECT max(from_us) FROM clock_steps WHERE rowid > :first), min(to_us)),
    ifnull((SELECT time_us FROM position), min(to_us))
) FROM clock_steps
"""


def next_deletions(
    database: sqlite3.Connection, records: int, rows: int, before_us: int | None = None
) -> list[str]:
    """Statements that delete up to `records` records, and about `rows` rows of the smaller tables.

    With `before_us`, they delete rows that are older than that time. Without it, they delete the
    rows that arrived first: all rows from before a clock step go before any row from after it.
    """
    by_age, run = before_us is not None, database.execute
    step = None if by_age else run("SELECT rowid, * FROM clock_steps ORDER BY rowid").fetchone()
    last_rows = step[3:] if step else [LATEST_US] * len(_TABLES)
    order = "time_us" if by_age else "rowid"
    # The unary plus keeps SQLite from searching by rowid instead of by the index of times.
    rowid = "+rowid" if by_age else "rowid"
    heads = {
        table: f"SELECT rowid AS row, time_us FROM {table} WHERE {rowid} <= {last}"
        f" ORDER BY {order} LIMIT {count}"
        for table, last, count in zip(
            _TABLES, last_rows, (records, records, 4 * rows, 4 * rows, 4 * rows), strict=True
        )
    }
    # Trend rows have no order of arrival, so spare the times that were repeated after the step.
    spans = [(EARLIEST_US, LATEST_US)]
    if step:
        low_us, high_us = run(_SINCE_STEP, {"first": step[0]}).fetchone()
        spans = [(EARLIEST_US, low_us), (high_us + 1, LATEST_US)]

    def trend(width_s: int, start_us: int, end_us: int) -> str:
        starts_s = f"{-(-start_us // 10**6)} AND {end_us // 10**6 - width_s}"
        return f"trend WHERE width_s = {width_s} AND start_s BETWEEN {starts_s}"

    finest_s = TREND_WIDTHS_S[0]
    queries = [f"SELECT max(time_us) + 1 FROM ({head})" for head in heads.values()] + [
        f"SELECT (max(start_s) + {finest_s}) * 1000000"
        f" FROM (SELECT start_s FROM {trend(finest_s, *span)} ORDER BY start_s LIMIT {16 * rows})"
        for span in spans
    ]
    ends_us = [end_us for query in queries if (end_us := run(query).fetchone()[0]) is not None]
    cut_us = min([*ends_us, LATEST_US if before_us is None else before_us])
    targets = [
        f"{table} WHERE rowid IN (SELECT row FROM ({head}) WHERE time_us < {cut_us})"
        for table, head in heads.items()
    ]
    targets += [trend(w, start, min(end, cut_us)) for w in TREND_WIDTHS_S for start, end in spans]
    if step and not ends_us:
        targets.append(f"clock_steps WHERE rowid = {step[0]}")
    deletions = [f"DELETE FROM {t}" for t in targets if run(f"SELECT 1 FROM {t}").fetchone()]
    return [*deletions, _RENUMBER] if deletions else []
