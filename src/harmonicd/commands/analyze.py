"""`harmonicd analyze`: the daemon's measurement, on a recording."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Final

import click

from harmonicd.client import Message, Window
from harmonicd.errors import HarmonicdError
from harmonicd.presentation import (
    MARKING_1991,
    SHORT_WINDOW_NOTE,
    Digest,
    ProgressBar,
    draw,
    printable,
    summarise,
)
from harmonicd.storage import open_results, replacing

from .input_options import Inputs, input_options
from .table_options import table_options

if TYPE_CHECKING:
    from harmonicd.drivers import Recording
    from harmonicd.dsp import Analysis

_IMAGE_FORMATS: Final = ("png", "svg", "pdf")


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
@table_options
@click.option(
    "--plot",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Draw the spectra, and their course over time, to a .png, .svg or .pdf file.",
)
@input_options
def command(
    files: tuple[Path, ...],
    as_json: bool,
    output: Path | None,
    channels: tuple[str, ...],
    quantities: tuple[str, ...],
    plot: Path | None,
    inputs: Inputs,
) -> None:
    """Measure a recording as the daemon would, and summarise it.

    Reads CSV and other delimited text, TDMS, LVM, COMTRADE, WAV, FLAC and .npy. Several files
    are channels of one recording, as some oscilloscopes save them.

    \b
    Examples:
      harmonicd analyze capture.csv --plot capture.png
      harmonicd analyze ch1.csv ch2.csv --voltage 1 --current 2 --current-scale 10
      harmonicd analyze motor.tdms --mode drive --output motor.parquet
    """
    image_format = plot.suffix.lower().removeprefix(".") if plot else ""
    if plot and image_format not in _IMAGE_FORMATS:
        raise HarmonicdError(f"cannot tell a format from the name {plot}; use .png, .svg or .pdf")
    if (channels or quantities) and not output:
        raise HarmonicdError(
            "--channel and --quantity choose the rows of --output; to choose what is measured, "
            "use --voltage and --current"
        )
    recording = inputs.open(files)
    analysis = inputs.analysis(recording)
    name = ", ".join(map(str, files))

    digest = None
    with ExitStack() as stack:
        picture = stack.enter_context(replacing(plot, files)) if plot else None
        write = output and stack.enter_context(
            open_results(output, files, channels=channels, quantities=quantities)
        )
        for message in _measure(recording, analysis, as_json):
            if as_json:
                sys.stdout.buffer.writelines((message.json, b"\n"))
            if write:
                write(message)
            if (picture or not as_json) and isinstance(window := message.decode(), Window):
                if digest is None:
                    digest = Digest(window)
                else:
                    digest.add(window)
        if digest and picture:
            draw(digest, name, picture, image_format)
    if digest and not as_json:
        click.echo(summarise(digest, name, recording.notes))
    sys.stdout.flush()


def _measure(recording: "Recording", analysis: "Analysis", as_json: bool) -> Iterator[Message]:
    """The results, with progress on stderr, and with `as_json` the summary's warnings too."""
    from harmonicd.offline import describe_content, measure

    locked = short = False
    try:
        # Records that scroll by on the same terminal would tear the bar.
        with ProgressBar("Measuring", wanted=not (as_json and sys.stdout.isatty())) as bar:
            for message in measure(recording, analysis):
                if not locked and isinstance(window := message.decode(), Window):
                    locked = "unlocked" not in window.flags
                    short = "short_window" in window.flags
                yield message
                bar.update(recording.progress)
    except HarmonicdError:
        _tell(recording.notes)
        raise
    if as_json:
        _tell(recording.notes)
        _tell([SHORT_WINDOW_NOTE] * short + [MARKING_1991] * (analysis.edition == "1.0"))
    if not locked:
        _tell([_advice(recording, analysis, describe_content(recording, analysis))])


def _advice(recording: "Recording", analysis: "Analysis", content: str) -> str:
    rate = f"If {recording.info.sample_rate_hz:g} S/s is not the true rate, give --rate"
    channel = "if that is the wrong channel, give --voltage or --reference"
    if analysis.mode == "drive":
        return f"Warning: found no fundamental of 5 to 400 Hz: {content}. {rate}; {channel}."
    nominal_hz = analysis.nominal_frequency_hz
    wanted = f"near {nominal_hz:g} Hz" if nominal_hz else "near 50 or 60 Hz"
    return (
        f"Warning: found no mains fundamental {wanted}: {content}. {rate}; for a drive's output "
        f"or another frequency, add --mode drive; {channel}."
    )


def _tell(notes: list[str]) -> None:
    for note in notes:
        click.echo(printable(note), err=True)
