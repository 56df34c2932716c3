"""The flags that choose a recording's channels and the method, for every command that has them."""

import functools
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

import click

from harmonicd.api.inputs import InputChoice
from harmonicd.quantities import UNITS

from .quick_fftw import load_fftw

if TYPE_CHECKING:
    from harmonicd.drivers.recordings.recording import Recording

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
        help=f"Multiply a recording's {quantity}s by this, once they are in {UNITS[quantity]}. "
        "Give it once for all, or once for each. A negative one reverses a probe.",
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
        help="A recording's samples a second. It overrides the file, whose times still show gaps.",
    ),
    click.Option(
        ["--from", "from_s"],
        type=float,
        metavar="S",
        help="Measure a recording from this many seconds after its first sample.",
    ),
    click.Option(
        ["--to", "to_s"], type=float, metavar="S", help="Measure it up to this many seconds."
    ),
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
        type=click.Choice(["1p", "3p4w", "3p3w", "3v3a"]),
        help="Single phases; three to neutral; two wattmeters; or three voltages between lines.  "
        "[default: by the channels' names and number]",
    ),
    click.Option(
        ["--common-line"],
        type=click.Choice(["1", "2", "3"]),
        callback=lambda _, __, text: text and int(text),
        help="The line that two wattmeters measure to.  "
        "[default: by the channels' names, else by the phase order]",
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
        ["--list-channels"], is_flag=True, help="Number a recording's channels from 1, and stop."
    ),
    *_ANALYSIS,
    click.Option(
        ["--config"],
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="A configuration file; flags win over it. A recording ignores its channels.",
    ),
)
RECORDING_FLAGS: Final = ("--list-channels", *(option.opts[0] for option in _INPUT))
_OF_SUPPLY: Final = ("--nominal-frequency", "--nominal-voltage", "--wiring", "--common-line")
INPUT_HEADINGS: Final = {
    "Reading a recording": " ".join(RECORDING_FLAGS),
    "The supply": " ".join(_OF_SUPPLY),
    "Method of measurement": " ".join(
        ["--config", *(each.opts[0] for each in _ANALYSIS if each.opts[0] not in _OF_SUPPLY)]
    ),
}


class Inputs(InputChoice):
    """What the user gave of these flags."""

    @property
    def given(self) -> tuple[str, ...]:
        return tuple(option.opts[0] for option in _OPTIONS[:-1] if option.name in self.values)

    @property
    def has_arrays(self) -> bool:
        return False

    def open(self, paths: Sequence[str | Path]) -> "Recording":
        """With --list-channels, print the recording's channels and exit."""
        load_fftw()
        if "list_channels" in self.values:
            from harmonicd.drivers.recordings.recording import list_channels

            click.echo(list_channels(paths))
            raise click.exceptions.Exit
        return super().open(paths)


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
