"""`harmonicd judge`: a verdict on a recording, or on what is measured live."""

import sys
from functools import partial
from pathlib import Path
from typing import Any, Final

import click
from click.core import ParameterSource

from harmonicd.api.inputs import refuse_unused
from harmonicd.api.judging import JudgeJob, kind_of
from harmonicd.compliance.options import Flag
from harmonicd.compliance.plan import FLAGS, Plan
from harmonicd.compliance.repeatability import compare_results
from harmonicd.compliance.report.files import check_reports, write_reports
from harmonicd.compliance.report.summary import summarise
from harmonicd.presentation.progress import ProgressBar

from .support.closed_pipe import reader_may_leave
from .support.connection_options import (
    CONNECTION_FLAGS,
    CONNECTION_HEADING,
    Connection,
    connection_options,
)
from .support.headings import HeadedCommand
from .support.input_options import INPUT_HEADINGS, Inputs, input_options
from .support.judge_progress import TerminalListener
from .support.stop_signals import stop_signals

_EXIT_CODES: Final = {"pass": 0, "exempt": 0, "fail": 1, "invalid": 3}
_COLOURS: Final = {"pass": "green", "exempt": "green", "fail": "red", "invalid": "yellow"}
_FILE: Final = click.Path(path_type=Path)
_HEADINGS: Final = {
    "What to judge by": "--standard --standard-edition --limits --nominal-voltage --compare",
    "The result": "--json --report --details --detail --logo",
    "The observation": "--duration --skip --observation --cycle --channel --off-current",
    "Harmonics up to 16 A (IEC 61000-3-2, JIS)": "--class --rated-power --exempt "
    "--declared-power --declared-fundamental --declared-power-factor --dimmed --incandescent",
    "Harmonics up to 75 A (IEC 61000-3-12)": "--rsce --rated-current --declared-current "
    "--balanced --no-preferred-phase",
    "Flicker (IEC 61000-3-3, -3-11)": "--dmax-limit --test-impedance --simulate-impedance "
    "--manual-switching --declared-impedance",
    "A supply (EN 50160, IEEE 519)": "--since --until --waive-duration --isc-il --demand-current",
    "Uncertainty and waivers": "--uncertainty --decision-rule --waive-supply --waive-clipping",
    **INPUT_HEADINGS,
    **CONNECTION_HEADING,
}


def _option(flag: Flag) -> click.Option:
    default = getattr(Plan, flag.field)
    kind = flag.parse or kind_of(flag)
    default = () if flag.field.startswith("standard") else default
    return click.Option(
        [flag.name, flag.field],
        type=click.Choice(flag.choices, case_sensitive=False) if flag.choices else kind,
        is_flag=kind is bool or None,
        multiple=default == (),
        default=default,
        show_default=kind is float,
        metavar=flag.metavar,
        help=flag.help,
    )


@click.command(
    "judge", cls=HeadedCommand, headings=_HEADINGS, params=[_option(flag) for flag in FLAGS]
)
@click.argument("files", nargs=-1, metavar="[FILE]...", type=_FILE)
@click.option(
    "--limits",
    type=_FILE,
    metavar="FILE",
    help="Your own limits: alone, or in place of a standard's.",
)
@click.option("--json", "as_json", is_flag=True, help="Print each verdict as a line of JSON.")
@click.option(
    "--report",
    "reports",
    type=_FILE,
    multiple=True,
    metavar="FILE",
    help="Write a report, as .html, .pdf, .json or .csv; may be repeated.",
)
@click.option("--details", type=_FILE, metavar="FILE", help="TOML entries for the report's head.")
@click.option(
    "--detail",
    multiple=True,
    metavar="NAME=TEXT",
    help="One such entry, which wins over the file's; may be repeated.",
)
@click.option(
    "--logo",
    type=_FILE,
    metavar="FILE",
    help="A PNG, JPEG or SVG of up to 2 MB for the report's head.",
)
@click.option(
    "--compare",
    nargs=2,
    type=_FILE,
    metavar="A.json B.json",
    help="Test nothing, but compare two saved results for the ±5 % repeatability.",
)
@partial(input_options, own=[flag.name for flag in FLAGS])
@connection_options
def command(
    files: tuple[Path, ...],
    inputs: Inputs,
    connection: Connection,
    as_json: bool,
    reports: tuple[Path, ...],
    compare: tuple[Path, Path] | None,
    **flags: Any,
) -> None:
    """Judge a recording, a history or, with no FILE, what a running daemon measures.

    \b
    Examples:
      harmonicd judge --standard iec61000-3-2 --class A --report test.html
      harmonicd judge psu.tdms --standard iec61000-3-2 --class D --json
      harmonicd judge drive.wav --standard iec61000-3-12 --rsce 120
      harmonicd judge --standard iec61000-3-3 --simulate-impedance
      harmonicd judge site.db --standard en50160 --since 7d --report week.pdf
      harmonicd judge --compare monday.json tuesday.json

    Exits with 0 for pass or exempt, 1 for fail, 3 for an invalid test, 2 for a usage error.
    With several standards it is 3 if any test is invalid, and else 1 if any fails. Ctrl-C gives
    the partial result, which is invalid.
    """
    if compare:
        refuse_unused(
            [flag for flag in _given() if flag not in ("--compare", "--json")], "--compare"
        )
        sys.exit(_show([compare_results(*compare)], as_json))
    if files:
        refuse_unused([flag for flag in _given() if flag in CONNECTION_FLAGS], "a recording")
        if "--list-channels" in inputs.given:
            inputs.open(files)
    job = JudgeJob.of(files, inputs, connection, **flags)
    check_reports(reports, job.used)
    plots = any(path.suffix.lower() not in (".json", ".csv") for path in reports)
    with stop_signals() as stopping, ProgressBar("waiting for the first window") as bar:
        listener = TerminalListener(bar, stopping, live=not files)
        judgement = job.carry_out(listener, plots)
    try:  # The reports come first, since the terminal may have gone.
        write_reports(judgement.outcomes, reports)
    finally:
        for note in listener.notes:
            click.echo(note, err=True)
        code = _show(judgement.records, as_json)
    sys.exit(code)


def _given() -> list[str]:
    context = click.get_current_context()
    return [
        parameter.opts[0] if isinstance(parameter, click.Option) else "FILE"
        for parameter in context.command.params
        if context.get_parameter_source(parameter.name or "") is ParameterSource.COMMANDLINE
    ]


def _show(records: list[Any], as_json: bool) -> int:
    """Print verdict or repeatability records, and return the exit code of them all."""
    with reader_may_leave():
        for number, record in enumerate(records):
            if as_json:
                click.echo(record.to_json().encode())
                continue
            *lines, verdict = summarise(record)
            click.echo("\n" * bool(number) + "\n".join(lines))
            click.secho(verdict, fg=_COLOURS[record.verdict], bold=True)
        if len(records) > 1 and not as_json:
            click.echo("\n" + "\n".join(f"{r.verdict.upper():<9}{r.title}" for r in records))
    return max(_EXIT_CODES[record.verdict] for record in records)
