"""The flags that choose a recording's channels and the method, for every command that has them."""

import functools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

import click

from harmonicd.errors import HarmonicdError

if TYPE_CHECKING:
    from harmonicd.config import Settings
    from harmonicd.drivers import Recording
    from harmonicd.dsp import Analysis

_SECONDS: Final = {"": 1, "s": 1, "min": 60, "h": 3600}


def _seconds(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> tuple[int, ...]:
    matches = [re.fullmatch(r"(\d{1,9}) ?(s|min|h|)", text) for text in texts]
    if not all(matches):
        raise click.BadParameter("give whole seconds, minutes or hours, such as 30, 5min or 1h")
    return tuple(int(match[1]) * _SECONDS[match[2]] for match in matches if match)


def _column_option(quantity: str, letter: str) -> click.Option:
    return click.Option(
        [f"--{quantity}"],
        multiple=True,
        metavar="COL",
        help=f"A recording's {quantity}, by name or number; repeat for {letter}1, {letter}2 …",
    )


def _scale_option(quantity: str) -> click.Option:
    return click.Option(
        [f"--{quantity}-scale"],
        type=float,
        multiple=True,
        metavar="X",
        help=f"Multiply a recording's {quantity}s by this: once for all, or once for each.",
    )


_INPUT: Final = (
    _column_option("voltage", "U"),
    _column_option("current", "I"),
    _scale_option("voltage"),
    _scale_option("current"),
    click.Option(
        ["--rate", "rate_hz"],
        type=float,
        metavar="HZ",
        help="A recording's samples a second; overrides the file.",
    ),
    click.Option(
        ["--from", "from_s"],
        type=float,
        metavar="S",
        help="Measure a recording from this many seconds after its first sample.",
    ),
    click.Option(["--to", "to_s"], type=float, metavar="S", help="And up to this many."),
    click.Option(
        ["--sensors"],
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="Apply this configuration's [[channels]] to a recording's U1, I1 and so on.",
    ),
)
# Each is named after its field of dsp.Analysis.
_ANALYSIS: Final = (
    click.Option(
        ["--nominal-frequency", "nominal_frequency_hz"],
        type=click.Choice(["50", "60", "auto"]),
        help="The mains frequency.  [default: auto]",
    ),
    click.Option(
        ["--nominal-voltage", "nominal_voltage_v"],
        type=float,
        metavar="V",
        help="The declared voltage, for events and the lamp.  [default: the first steady level]",
    ),
    click.Option(
        ["--lamp", "lamp_v"],
        type=click.Choice(["230", "120"]),
        callback=lambda _, __, text: text and int(text),
        help="The flickermeter's lamp.  [default: by the voltage]",
    ),
    click.Option(
        ["--mode"],
        type=click.Choice(["grid", "drive"]),
        help="Mains, or a drive's output of 5 to 400 Hz.  [default: grid]",
    ),
    click.Option(
        ["--edition"],
        type=click.Choice(["2.1", "2.0", "1.0"]),
        help="The edition of IEC 61000-4-7.  [default: 2.1]",
    ),
    click.Option(
        ["--max-order"],
        type=click.IntRange(1, 200),
        metavar="N",
        help="The highest harmonic order.  [default: 50]",
    ),
    click.Option(
        ["--wiring"],
        type=click.Choice(["1p", "3p4w", "3p3w"]),
        help="How the phases' power adds up.  [default: by the number of phases]",
    ),
    click.Option(
        ["--grouping/--no-grouping"],
        default=None,
        help="Without grouping, a group is its harmonic line.  [default: grouping]",
    ),
    click.Option(
        ["--window", "window_s"],
        type=click.FloatRange(0.1, 0.5),
        metavar="S",
        help="The window length in drive mode.  [default: 0.2]",
    ),
    click.Option(
        ["--reference"],
        metavar="NAME",
        help="The channel to lock to, such as I1.  [default: the first live voltage]",
    ),
    click.Option(
        ["--interval", "intervals_s"],
        multiple=True,
        metavar="TIME",
        callback=_seconds,
        help="Also aggregate over this interval, such as 30s or 1min; may be repeated.",
    ),
    click.Option(
        ["--sliding/--no-sliding"],
        default=None,
        help="Also give the sliding aggregate of 15 windows.  [default: no-sliding]",
    ),
)
_OPTIONS: Final = (
    *_INPUT,
    click.Option(
        ["--list-channels"], is_flag=True, help="Number a recording's channels, and stop."
    ),
    *_ANALYSIS,
    click.Option(
        ["--config"],
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="A configuration file; flags win over it.",
    ),
)


@dataclass(frozen=True)
class Inputs:
    """What the user gave of these flags, by their parameters' names."""

    values: dict[str, Any]

    @property
    def given(self) -> tuple[str, ...]:
        """The flags that were given, as they are spelled, such as `--rate`; never `--config`."""
        return tuple(option.opts[0] for option in _OPTIONS[:-1] if option.name in self.values)

    @property
    def config(self) -> Path | None:
        return self.values.get("config")

    @property
    def files(self) -> list[Path | None]:
        """Those that no output may replace."""
        return [self.config, self.values.get("sensors")]

    def settings(self) -> "Settings":
        from harmonicd.config import load_settings

        return load_settings(self.config)

    def open(self, paths: Sequence[str | Path]) -> "Recording":
        """The recording in these files. With --list-channels, print its channels and exit."""
        from harmonicd.drivers import InputOptions, list_channels, open_recording

        if "list_channels" in self.values:
            click.echo(list_channels(paths))
            raise click.exceptions.Exit
        given = self._among(_INPUT)
        if "sensors" in given:
            from harmonicd.config.loading import load_channels

            given["sensors"] = load_channels(given["sensors"])
        recording = open_recording(paths, InputOptions(**given))
        _check_rate(recording, paths)
        if self.config and "sensors" not in given:
            recording.notes.append(
                "The configuration's analysis settings apply. Its source and channels (scale, "
                "offset, delay, correction) describe a live input and are ignored for a recording "
                "(--sensors applies the channels)."
            )
        return recording

    def analysis(self, recording: "Recording | None" = None) -> "Analysis":
        """The defaults, overridden by the recording, then by the configuration, then by flags."""
        from harmonicd.dsp import Analysis

        fields = dict(recording.analysis) if recording else {}
        if self.config:
            fields |= self.settings().given_analysis()
        flags = self._among(_ANALYSIS)
        if nominal := flags.get("nominal_frequency_hz"):
            flags["nominal_frequency_hz"] = None if nominal == "auto" else float(nominal)
        analysis = Analysis(**(fields | flags))
        if "window_s" in flags and analysis.mode != "drive":
            raise click.UsageError("--window needs --mode drive; on mains the standard fixes it")
        return analysis

    def _among(self, options: Sequence[click.Option]) -> dict[str, Any]:
        names = [option.name for option in options]
        return {name: value for name, value in self.values.items() if name in names}


def _check_rate(recording: "Recording", paths: Sequence[str | Path]) -> None:
    """Say where a rate that cannot be measured came from, and what it may have been meant as."""
    from harmonicd.client import printable
    from harmonicd.dsp import Analysis, Channel, Setup

    rate_hz, origin = recording.info.sample_rate_hz, recording.notes[0]
    try:
        Setup(rate_hz, (Channel("U1", "voltage"),), Analysis())
    except HarmonicdError as error:
        cure = "If that is not the true rate, give --rate."
        if "taken as seconds" in origin and "--rate" not in origin and rate_hz < 1e3:
            cure = (
                f"If the times are in ms, add --rate {rate_hz * 1e3:.7g}; "
                f"in µs, --rate {rate_hz * 1e6:.9g}."
            )
        cause = str(error).partition(";")[0]
        message = f"{', '.join(map(str, paths))}: {cause}. {origin} {cure}"
        raise HarmonicdError(printable(message)) from error


def input_options(function: Callable[..., Any], own: Sequence[str] = ()) -> Callable[..., Any]:
    """Add the flags to a command, which receives them as one argument, `inputs`.

    `own` names those that the command has of its own.
    """
    options = [option for option in _OPTIONS if option.opts[0] not in own]

    @functools.wraps(function)
    def command(*args: Any, **kwargs: Any) -> Any:
        values = {str(option.name): kwargs.pop(str(option.name)) for option in options}
        values["list_channels"] = values["list_channels"] or None
        given = {name: value for name, value in values.items() if value not in (None, ())}
        return function(*args, inputs=Inputs(given), **kwargs)

    # click collects a function's options in this attribute, last first.
    below = getattr(function, "__click_params__", [])
    command.__dict__["__click_params__"] = [*below, *reversed(options)]
    return command
