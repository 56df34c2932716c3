"""`harmonicd judge`: a verdict on a recording, or on what is measured live."""

import sys
from functools import partial
from pathlib import Path
from typing import Any, Final, get_args, get_type_hints

import click
from click.core import ParameterSource

from harmonicd import compliance
from harmonicd.compliance.details import read_logo
from harmonicd.compliance.options import Flag
from harmonicd.compliance.plan import FLAGS, Plan, make_plans, topics_of
from harmonicd.compliance.survey.supply_limits import read_supply_limits
from harmonicd.errors import HarmonicdError, require
from harmonicd.storage.history.period import is_history

from .support.closed_pipe import reader_may_leave
from .support.connection_options import Connection, connection_options
from .support.input_options import Inputs, input_options
from .support.judge_feeds import judge_history, judge_live, judge_recording
from .support.stop_signals import stop_signals

_EXIT_CODES: Final = {"pass": 0, "exempt": 0, "fail": 1, "invalid": 3}
_COLOURS: Final = {"pass": "green", "exempt": "green", "fail": "red", "invalid": "yellow"}
_FILE: Final = click.Path(path_type=Path)
_TYPES: Final = get_type_hints(Plan)


def _option(flag: Flag) -> click.Option:
    default, holds = getattr(Plan, flag.field), _TYPES[flag.field]
    kind = flag.parse or next(k for k in (bool, float, str) if k in (holds, *get_args(holds)))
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


@click.command("judge", params=[_option(flag) for flag in FLAGS])
@click.argument("files", nargs=-1, metavar="[FILE]...", type=_FILE)
@click.option(
    "--limits", type=_FILE, metavar="FILE", help="Your own table: alone, or in place of a class's."
)
@click.option("--json", "as_json", is_flag=True, help="Print the verdict record.")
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
    "--detail", multiple=True, metavar="NAME=TEXT", help="One such entry; may be repeated."
)
@click.option(
    "--logo", type=_FILE, metavar="FILE", help="A PNG, JPEG or SVG for the report's head."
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
    limits: Path | None,
    details: Path | None,
    detail: tuple[str, ...],
    logo: Path | None,
    **flags: Any,
) -> None:
    """Judge a recording, a history or, with no FILE, what a running daemon measures.

    \b
    harmonicd judge --standard iec61000-3-2 --class A --report test.html
    harmonicd judge psu.tdms --standard iec61000-3-2 --class D --json
    harmonicd judge drive.wav --standard iec61000-3-12 --rsce 120
    harmonicd judge --standard iec61000-3-2 --class A --standard iec61000-3-3 --simulate-impedance
    harmonicd judge site.db --standard en50160 --since 7d --report week.pdf
    harmonicd judge --compare monday.json tuesday.json

    Exits with 0 for pass or exempt, 1 for fail, 3 for an invalid test, 2 for a usage error.
    Ctrl-C gives the partial result, which is invalid.
    """
    if compare:
        _refuse([flag for flag in _given() if flag not in ("--compare", "--json")], "--compare")
        sys.exit(_show([compliance.compare_results(*compare)], as_json))
    if files:
        daemon_flags = ("--publish", "--control", "--server-key", "--client-key")
        _refuse([flag for flag in _given() if flag in daemon_flags], "a recording")
        if "--list-channels" in inputs.given:
            inputs.open(files)
    else:
        unused = [*inputs.given, *["--config"] * bool(inputs.config)]
        _refuse(unused, "a live test, which takes the daemon's settings (or name a recording)")

    supply_limits = read_supply_limits(limits) if limits else None
    plans = make_plans(
        flags.pop("standard"),
        flags.pop("standard_edition"),
        live=not files,
        limits=compliance.read_limits(limits) if limits and not supply_limits else None,
        supply_limits=supply_limits,
        details=compliance.read_details(details, detail),
        logo=read_logo(logo) if logo else "",
        **flags,
    )
    compliance.check_reports(reports, [*files, limits, details, logo, *inputs.files])
    plots = any(path.suffix.lower() not in (".json", ".csv") for path in reports)
    topics = tuple(dict.fromkeys(topic for plan in plans for topic in topics_of(plan, plots)))
    with stop_signals() as stopping:
        if any(map(is_history, files)):
            require(len(files) == 1, "give one history, and no recording beside it")
            _refuse([*inputs.given, *["--config"] * bool(inputs.config)], "a history")
            outcomes = judge_history(plans, files[0], stopping)
        elif files:
            outcomes = judge_recording(plans, topics, files, inputs, stopping)
        else:
            outcomes = judge_live(plans, topics, connection, stopping)
    try:
        compliance.write_reports(outcomes, reports)
    finally:
        code = _show([outcome.record for outcome in outcomes], as_json)
    sys.exit(code)


def _given() -> list[str]:
    context = click.get_current_context()
    return [
        parameter.opts[0] if isinstance(parameter, click.Option) else "FILE"
        for parameter in context.command.params
        if context.get_parameter_source(parameter.name or "") is ParameterSource.COMMANDLINE
    ]


def _refuse(flags: list[str], what: str) -> None:
    if flags:
        raise HarmonicdError(f"leave out {', '.join(flags)}: not for {what}")


def _show(records: list[Any], as_json: bool) -> int:
    """Print verdict or repeatability records, and return the exit code of them all."""
    with reader_may_leave():
        for number, record in enumerate(records):
            if as_json:
                click.echo(record.to_json().encode())
                continue
            *lines, verdict = compliance.summarise(record)
            click.echo("\n" * bool(number) + "\n".join(lines))
            click.secho(verdict, fg=_COLOURS[record.verdict], bold=True)
        if len(records) > 1 and not as_json:
            click.echo("\n" + "\n".join(f"{r.verdict.upper():<9}{r.title}" for r in records))
    return max(_EXIT_CODES[record.verdict] for record in records)
