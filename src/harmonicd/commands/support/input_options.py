"""The flags for reading a recording and for the method of measurement, which commands share."""

import functools
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

import click

from harmonicd.api.inputs import InputChoice
from harmonicd.diagnostics import Setting, as_flag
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


def _option(name: str, kind: Any, text: str, **more: Any) -> click.Option:
    """The option for a setting, given by its Python keyword. `kind` is a type or the choices."""
    flag = as_flag(Setting(name))
    if kind is bool:
        return click.Option([f"{flag}/{as_flag(Setting(name, False))}"], default=None, help=text)
    if isinstance(kind, list):
        return click.Option([flag, name], type=click.Choice(kind), help=text)
    # A number's placeholder in the help is its unit, such as HZ for rate_hz.
    more.setdefault("metavar", "FILE" if kind is _FILE else name.rpartition("_")[2].upper())
    return click.Option([flag, name], type=kind, help=text, **more)


def _column_option(quantity: str, letter: str) -> click.Option:
    text = f"A recording's {quantity}, by name or number; repeat for {letter}1, {letter}2 …"
    return _option(quantity, str, text, metavar="COL", multiple=True)


def _scale_option(quantity: str) -> click.Option:
    text = (
        f"Multiply a recording's {quantity}s by this, once they are in {UNITS[quantity]}. "
        "Give it once for all, or once for each. A negative one reverses a probe."
    )
    return _option(f"{quantity}_scale", float, text, metavar="X", multiple=True)


_FILE: Final = click.Path(path_type=Path)
_INPUT: Final = (
    _column_option("voltage", "U"),
    _column_option("current", "I"),
    _scale_option("voltage"),
    _scale_option("current"),
    _option(
        "rate_hz",
        float,
        "A recording's samples per second. It overrides the file; its times still show gaps.",
    ),
    _option("from_s", float, "Measure a recording from this many seconds after its first sample."),
    _option("to_s", float, "Measure it up to this many seconds."),
    _option(
        "sensors",
        _FILE,
        "Apply this configuration's [[channels]] to a recording's U1, I1 and so on.",
    ),
    _option(
        "encoding",
        str,
        "A text recording's encoding, such as cp1250 or gbk.  [default: detected]",
        metavar="NAME",
    ),
)
# Each option is named after its field of dsp.Analysis.
_ANALYSIS: Final = (
    _option("nominal_frequency_hz", ["50", "60", "auto"], "The mains frequency.  [default: auto]"),
    _option(
        "nominal_voltage_v",
        float,
        "The declared voltage, for events and the lamp.  [default: the first steady level]",
    ),
    _option("lamp_v", [230, 120], "The flickermeter's lamp.  [default: by the voltage]"),
    _option(
        "mode", ["grid", "drive"], "Mains, or a drive's output of 5 to 400 Hz.  [default: grid]"
    ),
    _option("edition", ["2.1", "2.0", "1.0"], "The edition of IEC 61000-4-7.  [default: 2.1]"),
    _option(
        "max_order",
        click.IntRange(1, 200),
        "The highest harmonic order.  [default: 50]",
        metavar="N",
    ),
    _option(
        "wiring",
        ["1p", "3p4w", "3p3w", "3v3a"],
        "Single phases; three to neutral; two wattmeters; or three voltages between lines.  "
        "[default: by the channels' names and number]",
    ),
    _option(
        "common_line",
        [1, 2, 3],
        "The line that two wattmeters measure to.  "
        "[default: by the channels' names, else by the phase order]",
    ),
    _option(
        "grouping", bool, "Without grouping, a group is its harmonic line.  [default: grouping]"
    ),
    _option(
        "window_s", click.FloatRange(0.1, 0.5), "The window length in drive mode.  [default: 0.2]"
    ),
    _option(
        "reference",
        str,
        "The channel to lock to, such as I1.  [default: the first live voltage]",
        metavar="NAME",
    ),
    _option(
        "intervals_s",
        str,
        "Also aggregate over this interval, such as 30s or 1min; may be repeated.",
        metavar="TIME",
        multiple=True,
        callback=_seconds,
    ),
    _option(
        "sliding", bool, "Also give the sliding aggregate of 15 windows.  [default: no-sliding]"
    ),
)
_OPTIONS: Final = (
    *_INPUT,
    click.Option(
        ["--list-channels"], is_flag=True, help="Number a recording's channels from 1, and stop."
    ),
    *_ANALYSIS,
    _option(
        "config",
        _FILE,
        "A configuration file; flags win over it. A recording ignores its channels.",
    ),
)
RECORDING_FLAGS: Final = ("--list-channels", *(option.opts[0] for option in _INPUT))
_SUPPLY_FLAGS: Final = ("--nominal-frequency", "--nominal-voltage", "--wiring", "--common-line")
INPUT_HEADINGS: Final = {
    "Reading a recording": " ".join(RECORDING_FLAGS),
    "The supply": " ".join(_SUPPLY_FLAGS),
    "Method of measurement": " ".join(
        ["--config", *(o.opts[0] for o in _ANALYSIS if o.opts[0] not in _SUPPLY_FLAGS)]
    ),
}


class Inputs(InputChoice):
    """The flags that the user gave."""

    @property
    def has_arrays(self) -> bool:
        return False

    def open(self, paths: Sequence[str | Path]) -> "Recording":
        """With --list-channels, print the recording's channels and exit."""
        load_fftw()
        if "list_channels" in self.values:
            from harmonicd.drivers.recordings.recording import list_channels

            click.echo(list_channels(paths, self.values.get("encoding")))
            raise click.exceptions.Exit
        return super().open(paths)


def input_options(function: Callable[..., Any], own: Sequence[str] = ()) -> Callable[..., Any]:
    """Add the flags to a command, which receives them as one argument, `inputs`.

    `own` lists the flags to leave out, because the command declares them itself.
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
