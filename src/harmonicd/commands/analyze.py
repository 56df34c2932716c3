"""`harmonicd analyze`: the daemon's measurement, on a recording."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Final

import click

from harmonicd.api.overview import Overview, why_unlocked
from harmonicd.api.results import Results
from harmonicd.client import Message, Window
from harmonicd.client.topics import INCLUDABLE, RESULTS
from harmonicd.common.atomic_files import replacing, writing
from harmonicd.common.formatting import MARKING_1991
from harmonicd.diagnostics import Diagnostic, HarmonicdError, as_flag, require
from harmonicd.presentation.progress import ProgressBar
from harmonicd.presentation.views import Views
from harmonicd.storage.tables.output import TableOptions, open_results

from .support.input_options import INPUT_HEADINGS, Inputs, input_options
from .support.options import PATH, Flag, HeadedCommand, include_option
from .support.output import print_notes
from .support.table_options import table_options
from .support.view_options import check_views, view_options

_IMAGE_FORMATS: Final = ("png", "svg", "pdf")
_SHORT_WINDOW: Final = Diagnostic(
    "short_window",
    "short_window: there are too few steady cycles for a standard window, so a shorter window was "
    "measured. This is not a standard measurement.",
)


@click.command(
    cls=HeadedCommand,
    headings={
        "Records and tables": "--json --output --include --channel --quantity --wide --unflagged",
        "Plots": "--plot --view --range --speed --beside --linear --percent",
        **INPUT_HEADINGS,
    },
)
@click.argument("files", nargs=-1, required=True, metavar="FILE...", type=PATH)
@Flag(
    "--json",
    "Print each window and aggregate as a line of JSON, in place of the summary.",
    name="as_json",
)
@Flag("--output -o FILE", "Write every window and aggregate to a .csv, .parquet or .jsonl file.")
@include_option(*INCLUDABLE)
@table_options
@Flag(
    "--plot FILE", "Draw the spectra, and the main values over time, to a .png, .svg or .pdf file."
)
@view_options
@Flag(
    "--beside FILE", "For --view speeds: a recording at another speed. Repeatable.", multiple=True
)
@input_options
def command(
    files: tuple[Path, ...],
    as_json: bool,
    output: Path | None,
    include: tuple[str, ...],
    table: TableOptions,
    plot: Path | None,
    views: Views,
    beside: tuple[Path, ...],
    inputs: Inputs,
) -> None:
    """Measure a recording as the daemon would, and summarise it.

    Reads CSV and other delimited text, TDMS, LVM, COMTRADE, WAV, FLAC, .npy, .mat, HDF5 and SPICE's
    .raw. Several files are channels of one recording, as some oscilloscopes save them.

    \b
    Examples:
      harmonicd analyze capture.csv --plot capture.png
      harmonicd analyze ch1.csv ch2.csv --voltage 1 --current 2 --current-scale 10
      harmonicd analyze motor.tdms --mode drive --output motor.parquet
      harmonicd analyze motor.tdms --mode drive --plot lines.png --view lines --range 0:500

    Exits with 0 when there are results, flagged or not, and with 2 when there are none. An output
    or a plot replaces an existing file only once it is complete, and never replaces an input.
    """
    check_views(views, beside)
    image_format = plot.suffix.lower().removeprefix(".") if plot else ""
    if plot and image_format not in _IMAGE_FORMATS:
        raise HarmonicdError(f"cannot tell a format from the name {plot}; use .png, .svg or .pdf")
    if views.kinds:
        require(plot, "--view needs --plot FILE")
        views = views._replace(kinds=[*dict.fromkeys(views.kinds)], channels=[*table.channels])
    if (replace(table, channels=()) if views.kinds else table) and not output:
        raise HarmonicdError(
            "--channel, --quantity, --wide and --unflagged shape the table of --output; to choose "
            "what is measured, use --voltage and --current"
        )
    if include and not (as_json or output):
        raise HarmonicdError(
            "--include needs --json or --output; the summary always shows events and flicker"
        )
    results, written = Results(files, inputs), (*RESULTS, *include)
    overview = Overview(lines=bool(views.kinds)) if plot or not as_json else None
    with ExitStack() as stack:
        read = files + beside
        picture = stack.enter_context(replacing(plot, read)) if plot else None
        write = output and stack.enter_context(open_results(output, read, table, include))
        topics = (*written, *(overview.topics if overview else ()))
        messages = stack.enter_context(closing(results.messages(topics)))
        # Records that scroll by on the same terminal would tear the bar.
        with ProgressBar("Measuring", wanted=not (as_json and sys.stdout.isatty())) as bar:
            for message in _printing(messages, written, results) if as_json else messages:
                if write and message.topic.startswith(written):
                    write(message)
                if overview:
                    overview.add(message)
                bar.update(results.recording.progress)
        if overview and picture and plot:
            others = [Results([path], inputs) for path in beside]
            with writing(plot):
                results.figure(overview, views, others).savefig(picture, format=image_format)
            print_notes(note for other in others for note in other.recording.notes)
    if overview and not as_json:
        click.echo(overview.summary(results.name, results.recording, results.analysis, as_flag))


def _printing(
    messages: Iterable[Message], written: tuple[str, ...], results: Results
) -> Iterator[Message]:
    """Pass the messages on. Print them on stdout, and the summary's warnings on stderr."""
    locked, printed, notes, out = False, 0, results.recording.notes, sys.stdout.buffer
    if results.analysis.edition == "1.0":
        click.echo(MARKING_1991, err=True)
    for message in messages:
        print_notes(notes[printed:])
        printed = len(notes)
        # Decoding is expensive, so it stops at the first locked window.
        window = message.decode() if not locked and message.topic == "window" else None
        if isinstance(window, Window):
            locked = "unlocked" not in window.flags
            if "short_window" in window.flags:
                print_notes([_SHORT_WINDOW])
        if message.topic.startswith(written):
            out.write(message.line() + b"\n")
        yield message
    out.flush()
    print_notes(notes[printed:])
    if not locked:
        print_notes([why_unlocked(results.recording, results.analysis)])
