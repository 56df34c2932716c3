"""`harmonicd judge`: a verdict on the emissions in a recording, or on those measured live."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, Final

import click
from click.core import ParameterSource

from harmonicd.errors import HarmonicdError

from .support.closed_pipe import reader_may_leave
from .support.connection_options import Connection, connection_options
from .support.input_options import Inputs, input_options

_EXIT_CODES: Final = {"pass": 0, "exempt": 0, "fail": 1, "invalid": 3}
_COLOURS: Final = {"pass": "green", "exempt": "green", "fail": "red", "invalid": "yellow"}
_FILE: Final = click.Path(path_type=Path)
_Command = Callable[..., Any]


def _number(
    flag: str, name: str, metavar: str, text: str, default: float | None = None
) -> Callable[[_Command], _Command]:
    return click.option(
        flag, name, type=float, metavar=metavar, help=text, default=default, show_default=True
    )


def _choice(*names: str) -> click.Choice[str]:
    return click.Choice(names, case_sensitive=False)


@click.command("judge")
@click.argument("files", nargs=-1, metavar="[FILE]...", type=_FILE)
@click.option(
    "--standard",
    type=_choice("iec61000-3-2", "iec61000-3-12", "jis-c61000-3-2"),
    help="The limits and rules to judge by.",
)
@click.option(
    "--class",
    "equipment_class",
    type=_choice("A", "B", "C", "D"),
    metavar="[A|B|C|D]",
    help="B: portable tools. C: lighting. D: computers, monitors, televisions. A: most else.",
)
@click.option(
    "--standard-edition", metavar="YEAR", help="Of IEC 61000-3-2: 2000, 2018 or 2020, the default."
)
@click.option(
    "--limits", type=_FILE, metavar="FILE", help="Your own table: alone, or in place of a class's."
)
@_number("--duration", "duration_s", "S", "How long to observe.  [default: all; live, 150]")
@_number("--skip", "skip_s", "S", "Time to leave out before the observation.", 10)
@click.option(
    "--observation",
    type=_choice("quasi-stationary", "short-cyclic", "random", "long-cyclic", "full-programme"),
    default="quasi-stationary",
    metavar="KIND",
    help="quasi-stationary (the default), random, short-cyclic (10 cycles or more), long-cyclic "
    "(the 2.5 min of highest THC) or full-programme (all of a long cycle).",
)
@_number("--cycle", "cycle_s", "S", "The cycle time of cyclic equipment.")
@click.option("--json", "as_json", is_flag=True, help="Print the verdict record.")
@click.option(
    "--report",
    "reports",
    type=_FILE,
    multiple=True,
    metavar="FILE",
    help="Write a report, as .html, .json or .csv; may be repeated.",
)
@click.option("--details", type=_FILE, metavar="FILE", help="TOML entries for the report's head.")
@click.option(
    "--detail", multiple=True, metavar="NAME=TEXT", help="One such entry; may be repeated."
)
@_number("--nominal-voltage", "nominal_voltage_v", "V", "The test voltage.  [default: 230]")
@click.option(
    "--waive-supply", is_flag=True, help="Accept a poor or unmeasured supply, for pre-compliance."
)
@_number("--declared-power", "declared_power_w", "W", "Used if the measured is within 10 %.")
@_number("--declared-fundamental", "declared_fundamental_a", "A", "The same, for Class C.")
@_number("--declared-power-factor", "declared_power_factor", "X", "The same, for Class C.")
@click.option(
    "--exempt",
    "exemption",
    type=_choice("professional", "heater", "dimmer"),
    help="Declare professional equipment over 1 kW, a symmetrically controlled heater up to "
    "200 W, or an independent incandescent dimmer up to 1 kW.",
)
@_number("--rsce", "rsce", "N", "IEC 61000-3-12: the short-circuit ratio.  [default: 33]")
@_number("--rated-current", "rated_current_a", "A", "IEC 61000-3-12: Iequ.  [default: measured]")
@click.option(
    "--balanced/--unbalanced",
    default=None,
    help="IEC 61000-3-12: the kind of three-phase equipment.  [default: by its currents]",
)
@click.option(
    "--no-preferred-phase",
    is_flag=True,
    help="IEC 61000-3-12: declare that order 5 has no preferred phase.",
)
@click.option(
    "--channel",
    "channels",
    multiple=True,
    metavar="NAME",
    help="A current to judge, such as I2; may be repeated.  [default: the first three]",
)
@_number(
    "--off-current",
    "off_current_a",
    "A",
    "Below this the equipment is off.  [default: 5 mA; up to 0.1 A under 1 W]",
)
@click.option(
    "--compare",
    nargs=2,
    type=_FILE,
    metavar="A.json B.json",
    help="Test nothing, but compare two saved results for the ±5 % repeatability.",
)
@input_options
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
    **flags: Any,
) -> None:
    """Judge the harmonic currents in a recording or, with no FILE, those of a running daemon.

    \b
    harmonicd judge --standard iec61000-3-2 --class A --report test.html
    harmonicd judge psu.tdms --standard iec61000-3-2 --class D --json
    harmonicd judge drive.wav --standard iec61000-3-12 --rsce 120
    harmonicd judge --compare monday.json tuesday.json

    Exits with 0 for pass or exempt, 1 for fail, 3 for an invalid test, 2 for a usage error.
    Ctrl-C gives the partial result, which is invalid.
    """
    from harmonicd import compliance

    from .support.judge_feeds import judge_live, judge_recording

    if compare:
        _refuse([flag for flag in _given() if flag not in ("--compare", "--json")], "--compare")
        sys.exit(_show(compliance.compare_results(*compare), as_json))
    if files:
        daemon_flags = ("--publish", "--control", "--server-key", "--client-key")
        _refuse([flag for flag in _given() if flag in daemon_flags], "a recording")
        if "--list-channels" in inputs.given:
            inputs.open(files)
    else:
        unused = [*inputs.given, *["--config"] * bool(inputs.config)]
        _refuse(unused, "a live test, which takes the daemon's settings (or name a recording)")

    plan = compliance.Plan(
        live=not files,
        limits=compliance.read_limits(limits) if limits else None,
        details=compliance.read_details(details, detail),
        **flags,
    )
    compliance.check_reports(reports, [*files, limits, details, inputs.config])
    # The waveforms are heavy, and serve only the lighting angles and the report's plot.
    waveforms = plan.equipment_class == "C" or any(
        ".htm" in path.suffix.lower() for path in reports
    )
    if files:
        outcome = judge_recording(plan, files, inputs, waveforms)
    else:
        outcome = judge_live(plan, connection, waveforms)
    try:
        compliance.write_reports(outcome, reports)
    finally:
        code = _show(outcome.record, as_json)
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


def _show(record: Any, as_json: bool) -> int:
    """Print a verdict or repeatability record, and return its exit code."""
    from harmonicd.compliance import summarise

    with reader_may_leave():
        if as_json:
            click.echo(record.to_json().encode())
        else:
            *lines, verdict = summarise(record)
            click.echo("\n".join(lines))
            click.secho(verdict, fg=_COLOURS[record.verdict], bold=True)
    return _EXIT_CODES[record.verdict]
