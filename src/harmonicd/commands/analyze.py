"""`harmonicd analyze`: the daemon's measurement, on a recording."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Final

import click

from harmonicd.client import Message, Window, printable
from harmonicd.client.records import Metered
from harmonicd.client.topics import METERED, RESULTS
from harmonicd.errors import HarmonicdError, require
from harmonicd.presentation import (
    MARKING_1991,
    SHORT_WINDOW_NOTE,
    Digest,
    ProgressBar,
    draw,
    summarise,
)
from harmonicd.presentation.line_digest import LineDigest
from harmonicd.presentation.supply_digest import SupplyDigest
from harmonicd.presentation.views import Viewed, Views
from harmonicd.storage import TableOptions, open_results, replacing, writing

from .support.include_option import include_option
from .support.input_options import Inputs, input_options
from .support.table_options import table_options
from .support.view_options import view_options

if TYPE_CHECKING:
    from harmonicd.drivers import Recording
    from harmonicd.dsp import Analysis

_IMAGE_FORMATS: Final = ("png", "svg", "pdf")
_WAVEFORM_S, _LONGEST_WAVEFORM_S = 0.1, 5.0


@click.command()
@click.argument(
    "files", nargs=-1, required=True, metavar="FILE...", type=click.Path(path_type=Path)
)
@click.option(
    "--json",
    "as_json",
    is_flag=True,
    help="Print each window and aggregate as a line of JSON, in place of the summary.",
)
@click.option(
    "--output",
    "-o",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Write every window and aggregate to a .csv, .parquet or .jsonl file.",
)
@include_option("event", "flicker", "half_cycles", "spectrum")
@table_options
@click.option(
    "--plot",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Draw the spectra, and their course over time, to a .png, .svg or .pdf file.",
)
@view_options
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
    """
    image_format = plot.suffix.lower().removeprefix(".") if plot else ""
    if plot and image_format not in _IMAGE_FORMATS:
        raise HarmonicdError(f"cannot tell a format from the name {plot}; use .png, .svg or .pdf")
    if views.kinds:
        require(plot, "--view needs --plot FILE")
        views = replace(views, channels=tuple(table.channels))
    if (replace(table, channels=()) if views.kinds else table) and not output:
        raise HarmonicdError(
            "--channel, --quantity, --wide and --unflagged shape the table of --output; to choose "
            "what is measured, use --voltage and --current"
        )
    if include and not (as_json or output):
        raise HarmonicdError(
            "--include needs --json or --output; the summary always shows events and flicker"
        )
    recording = inputs.open(files)
    from harmonicd.measurement.offline import measure

    analysis = inputs.analysis(recording)
    name = ", ".join(map(str, files))

    digest, supply = None, SupplyDigest()
    shown, written = bool(plot or not as_json), (*RESULTS, *include)
    topics = (*written, *METERED, *["half_cycles"] * shown, *["spectrum"] * bool(views.kinds))
    lines = LineDigest()
    with ExitStack() as stack:
        picture = stack.enter_context(replacing(plot, files + beside)) if plot else None
        write = output and stack.enter_context(open_results(output, files, table, include))
        # Records that scroll by on the same terminal would tear the bar.
        bar = ProgressBar("Measuring", wanted=not (as_json and sys.stdout.isatty()))
        measured = stack.enter_context(closing(measure(recording, analysis, topics)))
        messages = _noting(
            _viewing(measured, lines) if views.kinds else measured,
            written,
            recording.notes,
            supply if shown else None,
        )
        with bar:
            for message in _printing(messages, recording, analysis) if as_json else messages:
                if write:
                    write(message)
                if shown and (window := _window(message)):
                    digest = digest or Digest(window, supply)
                    digest.add(window)
                bar.update(recording.progress)
        if digest and picture and plot:
            viewed = (views, _viewed(lines, recording, beside, inputs)) if views.kinds else None
            with writing(plot):
                draw(digest, name, picture, image_format, viewed)
    if digest and not as_json:
        advice = None if digest.locked else _advice(recording, analysis)
        click.echo(summarise(digest, name, recording.notes, advice))


def _viewing(messages: Iterable[Message], lines: LineDigest) -> Iterator[Message]:
    for message in messages:
        if message.topic in ("window", "spectrum"):
            lines.add(message.decode())
        yield message


def _viewed(
    lines: LineDigest, recording: "Recording", beside: Iterable[Path], inputs: Inputs
) -> Viewed:
    from harmonicd.measurement.offline import first_samples, measure

    digests = [lines]
    for other in (inputs.open([path]) for path in beside):
        digests.append(LineDigest())
        for message in measure(other, inputs.analysis(other), ("window", "spectrum")):
            digests[-1].add(message.decode())
        _tell(other.notes)
    seconds = _LONGEST_WAVEFORM_S if "--to" in inputs.given else _WAVEFORM_S
    return Viewed(digests, *first_samples(recording, seconds)[1:])


def _noting(
    messages: Iterable[Message],
    written: tuple[str, ...],
    notes: list[str],
    supply: SupplyDigest | None,
) -> Iterator[Message]:
    """Pass on the topics that are to be written, and keep what the meters have to say."""
    for message in messages:
        if (
            message.data is None
            and not message.topic.startswith(RESULTS)
            and isinstance(record := message.decode(), Metered)
        ):
            notes += [note for note in record.notes if note not in notes]
            if supply:
                supply.add(record)
        if message.topic.startswith(written):
            yield message


def _printing(
    messages: Iterable[Message], recording: "Recording", analysis: "Analysis"
) -> Iterator[Message]:
    """Pass the records on and to stdout, and put on stderr what a summary would warn of."""
    locked, told, out = False, 0, sys.stdout.buffer
    if analysis.edition == "1.0":
        _tell([MARKING_1991])
    for message in messages:
        if told < len(recording.notes):
            _tell(recording.notes[told:])
            told = len(recording.notes)
        # Decoding is the dear part, and only the first window with a lock has anything to say.
        if not locked and (window := _window(message)):
            locked = "unlocked" not in window.flags
            _tell([SHORT_WINDOW_NOTE] * ("short_window" in window.flags))
        out.write(message.line())
        out.write(b"\n")
        yield message
    out.flush()
    _tell(recording.notes[told:])
    if not locked:
        _tell([_advice(recording, analysis)])


def _window(message: Message) -> Window | None:
    record = message.decode() if message.topic == "window" else None
    return record if isinstance(record, Window) else None


def _advice(recording: "Recording", analysis: "Analysis") -> str:
    from harmonicd.measurement.offline import describe_content

    content, tone_hz = describe_content(recording, analysis)
    rate = f"If {recording.info.sample_rate_hz:g} S/s is not the true rate, give --rate"
    channel = "if that is the wrong channel, give --voltage or --reference"
    if tone_hz and analysis.may_lock_to(tone_hz):
        return f"Could not lock: {content}, but is too weak, noisy or broken to follow; {channel}."
    if analysis.mode == "drive":
        return f"Found no fundamental of 5 to 400 Hz: {content}. {rate}; {channel}."
    nominal_hz = analysis.nominal_frequency_hz
    wanted = f"near {nominal_hz:g} Hz" if nominal_hz else "near 50 or 60 Hz"
    if tone_hz and replace(analysis, nominal_frequency_hz=None).may_lock_to(tone_hz):
        return f"Found no mains fundamental {wanted}: {content}. Give --nominal-frequency auto."
    return (
        f"Found no mains fundamental {wanted}: {content}. {rate}; for a drive's output "
        f"or another frequency, add --mode drive; {channel}."
    )


def _tell(notes: list[str]) -> None:
    for note in notes:
        click.echo(printable(note), err=True)
