"""`harmonicd analyze`: the daemon's measurement, on a recording."""

import sys
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Final

import click

from harmonicd.api.measured import Measured
from harmonicd.api.overview import SHOWN_ON_DEMAND, Overview, shows_lines, why_unlocked
from harmonicd.api.results import Results
from harmonicd.circuit_names import ALL_CIRCUITS
from harmonicd.client import Message, Window
from harmonicd.client.selection import Selection
from harmonicd.client.topics import INCLUDABLE, RESULTS
from harmonicd.columns.stream import as_row
from harmonicd.common.atomic_files import replacing, writing
from harmonicd.common.formatting import MARKING_1991
from harmonicd.diagnostics import Diagnostic, HarmonicdError, as_flag, require
from harmonicd.presentation.progress import ProgressBar
from harmonicd.presentation.views import Views
from harmonicd.storage.tables.output import TableOptions, open_results

from .support.by_power import BY_POWER_FLAGS, Ratings, by_power_options, tabulate_by_power
from .support.input_options import INPUT_HEADINGS, Inputs, input_options
from .support.options import CIRCUIT_FLAG, PATH, Flag, HeadedCommand, image_format, include_option
from .support.output import print_notes
from .support.table_options import table_options
from .support.view_options import check_views, view_options

_SHORT_WINDOW: Final = Diagnostic(
    "short_window",
    "short_window: there are too few steady cycles for a standard window, so a shorter window was "
    "measured. This is not a standard measurement.",
)


@click.command(
    cls=HeadedCommand,
    headings={
        "Circuits": "--circuit",
        "Records and tables": "--json --output --include --channel --quantity --wide --unflagged",
        "Plots": "--plot --view --range --speed --beside --linear --percent",
        "By load": BY_POWER_FLAGS,
        **INPUT_HEADINGS,
    },
)
@click.argument("files", nargs=-1, required=True, metavar="FILE...", type=PATH)
@CIRCUIT_FLAG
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
@by_power_options
@input_options
def command(
    files: tuple[Path, ...],
    circuit: str | None,
    as_json: bool,
    output: Path | None,
    include: tuple[str, ...],
    table: TableOptions,
    plot: Path | None,
    views: Views,
    beside: tuple[Path, ...],
    ratings: Ratings,
    inputs: Inputs,
) -> None:
    """Measure a recording as the daemon would, and summarise it.

    Reads CSV and other delimited text, workbooks, Parquet, TDMS, LVM, COMTRADE, WAV, FLAC, .npy,
    .npz, .mat, HDF5 and SPICE's .raw. Several files are channels of one recording, as some
    oscilloscopes save them.

    `--include supraharmonics` adds the strongest lines of 2 to 150 kHz to the summary, and their
    spectrum and spectrogram to the plot. `--include quasi_peak` adds pre-compliance quasi-peak
    readings. Other types of record need --json or --output.

    With [[circuits]], from --config or in a capture, the summary and the plot begin with the power
    flow and the efficiencies. Records and tables hold the first circuit, or with --circuit '*' all.

    \b
    Examples:
      harmonicd analyze capture.csv --plot capture.png
      harmonicd analyze ch1.csv ch2.csv --voltage 1 --current 2 --current-scale 10
      harmonicd analyze inverter.tdms --include supraharmonics --plot ripple.png
      harmonicd analyze motor.tdms --mode drive --output motor.parquet
      harmonicd analyze motor.tdms --mode drive --plot lines.png --view lines --range 0:500
      harmonicd analyze psu.csv --config circuits.toml --plot psu.png
      harmonicd analyze psu.csv --config circuits.toml --by-power 300

    Exits with 0 when there are results, flagged or not, and with 2 when there are none. An output
    or a plot replaces an existing file only once it is complete, and never replaces an input.
    """
    check_views(views, beside)
    unused = {"--json": as_json, "--include": include, "--view": views.kinds}
    ratings.check(unused | {"--unflagged": table.unflagged})
    if ratings.by_power is not None:
        intervals = [f"{seconds}s" for seconds in inputs.values.get("intervals_s", ())]
        return tabulate_by_power(
            lambda: Results(Measured(files, inputs), circuit),
            *(files, ratings, table, intervals, output, plot),
        )
    picture_format = plot and image_format(plot)
    if views.kinds:
        require(plot, "--view needs --plot FILE")
        views = views._replace(kinds=[*dict.fromkeys(views.kinds)], channels=[*table.channels])
    if (replace(table, channels=()) if views.kinds else table) and not output:
        raise HarmonicdError(
            "--channel, --quantity, --wide and --unflagged shape the table of --output; to choose "
            "what is measured, use --voltage and --current"
        )
    if (unshown := [n for n in include if n not in SHOWN_ON_DEMAND]) and not (as_json or output):
        raise HarmonicdError(
            f"--include {unshown[0]} needs --json or --output. It adds only "
            f"{' and '.join(SHOWN_ON_DEMAND)} to the summary, which always shows events and flicker"
        )
    results = Results(measured := Measured(files, inputs), circuit)
    if as_json or output:
        _check_written(measured, circuit, include)
    overview = (
        Overview(measured, circuit, shows_lines(views), include) if plot or not as_json else None
    )
    # Even if nothing is written, the windows move the progress bar.
    written = Selection((*RESULTS, *include) if as_json or output else ["window"], circuit)
    with ExitStack() as stack:
        read = files + beside
        picture = stack.enter_context(replacing(plot, read)) if plot else None
        write = output and stack.enter_context(open_results(output, read, table, include))
        messages = stack.enter_context(closing(_measuring(measured, written, overview)))
        # Records that scroll by on the same terminal would tear the bar.
        with ProgressBar("Measuring", wanted=not (as_json and sys.stdout.isatty())) as bar:
            for message in _printing(messages, measured, circuit) if as_json else messages:
                if write:
                    write(message)
                bar.update(results.recording.progress)
        if overview and picture and plot:
            others = [Results(Measured([path], inputs)) for path in beside]
            with ProgressBar("Measuring the bands to 150 kHz") as bar:
                figure = results.figure(overview, views, others, bar.update)
            with writing(plot):
                figure.savefig(picture, format=picture_format)
            print_notes(note for other in others for note in other.recording.notes)
    if overview and not as_json:
        click.echo(overview.summary(results.name, as_flag))


def _check_written(measured: Measured, circuit: str | None, include: tuple[str, ...]) -> None:
    require(
        measured.efficiencies or "efficiency" not in include,
        "--include efficiency: this recording has no efficiency; give --config a file with two "
        "[[circuits]] that each have a total power, or with [[efficiencies]]",
    )
    first, *others = measured.circuits
    if others and circuit is None:
        text = (
            f'Only the first circuit, "{first}", is written. For {", ".join(others)}, give '
            f"--circuit NAME, or --circuit '{ALL_CIRCUITS}' for all."
        )
        print_notes([Diagnostic("first_circuit_only", text)])


def _measuring(
    measured: Measured, written: Selection, overview: Overview | None
) -> Generator[Message, None, None]:
    """The messages to write. The same pass fills the overview, which may cover more circuits."""
    topics = (*written.topics, *(overview.topics if overview else ()))
    circuit = overview.circuit if overview else written.circuit
    # One circuit comes on the plain topics, as the first of all does.
    first = next(iter(_chosen(measured, circuit)))
    fine_lines = not overview or overview.fine_lines or "spectrum" in written.topics
    with closing(measured.messages(topics, circuit, fine_lines)) as messages:
        for message in messages:
            if overview:
                overview.add(message)
            if written.shown_as(message.topic, first):
                yield message


def _chosen(measured: Measured, circuit: str | None) -> list[str]:
    names = [*measured.circuits]
    return names if circuit == ALL_CIRCUITS else [circuit or names[0]]


def _printing(
    messages: Iterable[Message], measured: Measured, circuit: str | None
) -> Iterator[Message]:
    """Pass the messages on. Print them on stdout, and the summary's warnings on stderr."""
    printed, notes, out = 0, measured.recording.notes, sys.stdout.buffer
    names, bench = _chosen(measured, circuit), measured.setup.analysis
    methods = {name: measured.circuits[name].analysis for name in names}
    unlocked = [name for name, method in methods.items() if method.has_fundamental]
    strays: dict[str, Window] = {}
    if any(method.edition == "1.0" for method in methods.values()):
        click.echo(MARKING_1991, err=True)

    def warn(name: str, note: Diagnostic) -> None:
        text = note.worded(measured.spelling(as_flag))
        print_notes([Diagnostic(note.code, f"Circuit {name}: {text}" if bench.circuits else text)])

    for message in messages:
        if len(notes) > printed:
            print_notes(notes[printed:])
            printed = len(notes)
        is_window = unlocked and message.plain_topic == "window"
        if is_window and (window := as_row(message).head).circuit in unlocked:
            if "unlocked" not in window.flags:
                unlocked.remove(window.circuit)
            if window.out_of_range_hz:
                strays[window.circuit] = window
            if "short_window" in window.flags:
                warn(window.circuit, _SHORT_WINDOW)
        out.write(message.line() + b"\n")
        yield message
    out.flush()
    print_notes(notes[printed:])
    for name in unlocked:
        warn(name, why_unlocked(measured, name, strays.get(name)))
