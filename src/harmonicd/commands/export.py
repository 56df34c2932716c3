"""`harmonicd export`: part of a history, as a table."""

from datetime import UTC, datetime
from pathlib import Path

import click

from harmonicd.common.formatting import count
from harmonicd.diagnostics import HarmonicdError
from harmonicd.presentation.progress import ProgressBar
from harmonicd.storage.history.export import (
    export_events,
    export_records,
    logged_span,
    simulated_runs,
)
from harmonicd.storage.tables.output import TableOptions
from harmonicd.storage.times import parse_time

from .support.options import PATH, Flag, HeadedCommand, include_option
from .support.table_options import table_options


@click.command(
    cls=HeadedCommand,
    headings={
        "What to write": "--output --since --until --interval --include --events",
        "The table": "--channel --quantity --wide --unflagged",
    },
)
@click.argument("file", type=PATH)
@Flag("--output -o FILE", "The .csv, .parquet or .jsonl file to write.", required=True)
@Flag("--since --from TIME", "The start.  [default: the history's]")
@Flag("--until --to TIME", "The end.  [default: the history's]")
@Flag(
    "--interval NAME",
    "Write only this interval, such as 10min or window. Repeatable.  [default: all]",
    name="intervals",
    multiple=True,
)
@table_options
@include_option("event", "flicker")
@Flag("--events", "Write the events, in place of the results.")
def command(
    file: Path,
    output: Path,
    since: str | None,
    until: str | None,
    intervals: tuple[str, ...],
    table: TableOptions,
    include: tuple[str, ...],
    events: bool,
) -> None:
    """Write a period of the history FILE as one table, with a row for each quantity and order.

    A TIME is 2025-03-01, "2025-03-01 14:30", 14:30, yesterday or "2h ago". It is in UTC unless
    it ends in an offset or in the word local. A day given to --until is included whole.

    \b
    Examples:
      harmonicd export bench.db --since yesterday --until yesterday -o day.parquet
      harmonicd export bench.db --interval 10min --quantity thd_percent -o thd.csv
      harmonicd export bench.db --events --since 7d -o events.csv
    """
    now = datetime.now(UTC)
    start = None if since is None else parse_time(since, now)
    end = None if until is None else parse_time(until, now, end=True)
    if start and end and start >= end:
        raise HarmonicdError(f"--since ({_utc(start)}) must be before --until ({_utc(end)})")
    if events and (intervals or table or include):
        raise HarmonicdError(
            "--interval, --include, --channel, --quantity, --wide and --unflagged "
            "do not apply to --events"
        )
    if events:
        written = export_events(file, output, start, end)
    else:
        with ProgressBar("Exporting") as bar:
            written = export_records(
                file,
                output,
                start,
                end,
                intervals=intervals,
                table=table,
                progress=bar.update,
                include=include,
            )
    click.echo(f"Wrote {count(written, 'event' if events else 'record')} to {output}.", err=True)
    if runs := simulated_runs(file):
        click.echo(f"The history holds {count(runs, 'run')} of a simulated source.", err=True)
    if not written:
        held = logged_span(file)
        extent = f"records from {_utc(held[0])} to {_utc(held[1])}" if held else "no records"
        click.echo(f"The history holds {extent}.", err=True)


def _utc(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M:%S} UTC"
