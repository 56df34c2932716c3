"""The [[channels]] tables: what each input measures, and through which sensor."""

import unicodedata
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from harmonicd.dsp import MAX_DELAY_S, Channel

from .section import Section, refuse

Delay = Annotated[float, Field(ge=-MAX_DELAY_S, le=MAX_DELAY_S)]
Tap = Literal["L1", "L2", "L3", "L1-L2", "L2-L3", "L3-L1", "L1-L3", "N"]


class CorrectionPoint(Section):
    """The sensor's response at one frequency: reading low is gain < 1, lagging is phase < 0."""

    frequency_hz: float = Field(ge=0, le=1e7)
    gain: float = Field(default=1.0, ge=0.01, le=100)
    phase_deg: float = Field(default=0.0, ge=-3600, le=3600)


def _day(value: object) -> object:
    try:
        return date.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        raise ValueError("must be a date, such as 2026-03-01") from None


def _as_typed(value: object) -> object:
    return str(value) if type(value) is int else value


_Day = Annotated[date, BeforeValidator(_day)]
_Text = Annotated[str, BeforeValidator(_as_typed), Field(max_length=200)]


class SensorIdentity(Section):
    """What a report says of the sensor."""

    model: _Text = ""
    serial: _Text = ""
    certificate: _Text = ""
    calibrated: _Day | None = None
    due: _Day | None = None


class BudgetRow(Section):
    """What one part of a channel may err by, up to a frequency."""

    source: _Text = "sensor"
    up_to_hz: float | None = Field(default=None, gt=0, le=1e7)
    reading_percent: float = Field(default=0.0, ge=0, le=100)
    range_percent: float = Field(default=0.0, ge=0, le=100)
    range: float | None = Field(default=None, gt=0, le=1e7)
    """In volts or amperes. None is the channel's range × scale."""
    phase_deg: float = Field(default=0.0, ge=0, le=180)
    coverage: float | None = Field(default=None, ge=1, le=4)
    """The k of a certificate. None is a data sheet's limits, a rectangular distribution."""

    @model_validator(mode="after")
    def _states_something(self) -> Self:
        if not (self.reading_percent or self.range_percent):
            raise ValueError("states no error; give reading_percent, range_percent or both")
        return self


class ChannelSettings(Section):
    """One input. Its value, in volts or amperes, is raw × scale + offset."""

    name: str = Field(min_length=1, max_length=64)
    quantity: Literal["voltage", "current"]
    input: Annotated[str, BeforeValidator(_as_typed)] = Field(default="", max_length=255)
    """The card's physical channel, such as Dev1/ai0, or a stream's column."""
    minus: str | None = None
    """Another channel, whose input is subtracted from this one's: a voltage between lines."""
    input_type: Literal["voltage", "current"] = "voltage"
    """What the card or module itself measures."""
    terminal: Literal["default", "differential", "rse", "nrse", "pseudo_differential"] = "default"
    range: float | None = Field(default=None, ge=1e-6, le=1e7)
    """± peak at the card's input. Only the simulated device can do without it."""
    scale: float = Field(default=1.0, ge=-1e9, le=1e9)
    offset: float = Field(default=0.0, ge=-1e7, le=1e7)
    delay_s: Delay = 0.0
    """The sensor's delay, added to the card's own."""
    module_delay_s: Delay | None = None
    """The delay of the module's filter; None asks the driver."""
    nominal: float | None = Field(default=None, gt=0, le=1e7)
    correction: list[CorrectionPoint] = Field(default=[], max_length=1000)
    simulated: Tap | None = None
    """Where the simulated device connects this channel; None takes L1, L2, L3 in turn."""
    nominal_scale: float | None = Field(default=None, ge=-1e9, le=1e9)
    """What `scale` was before a calibration. A recording's --current-scale stands in for it."""
    sensor: SensorIdentity | None = None
    uncertainty: list[BudgetRow] = Field(default=[], max_length=50)

    @field_validator("name", "input")
    @classmethod
    def _plain_text(cls, text: str) -> str:
        text = "".join(" " if unicodedata.category(char) == "Zs" else char for char in text)
        if odd := next((char for char in text if not char.isprintable()), None):
            kind = "control" if unicodedata.category(odd) == "Cc" else "invisible"
            raise ValueError(
                f"must hold no {kind} character, and has U+{ord(odd):04X}; type it anew"
            )
        if text != text.strip():
            raise ValueError("must have no space at either end")
        return text

    @field_validator("scale", "nominal_scale")
    @classmethod
    def _keeps_the_signal(cls, scale: float | None) -> float | None:
        if scale is not None and abs(scale) < 1e-9:
            raise ValueError("must not be 0; give volts or amperes for each unit at the input")
        return scale

    @field_validator("correction")
    @classmethod
    def _by_rising_frequency(cls, points: list[CorrectionPoint]) -> list[CorrectionPoint]:
        points = sorted(points, key=lambda point: point.frequency_hz)
        for low, high in pairwise(points):
            if low.frequency_hz == high.frequency_hz:
                raise ValueError(f"has two rows for {low.frequency_hz:g} Hz; keep one")
        return points

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        problems = []
        if abs(self.delay_s + (self.module_delay_s or 0)) > MAX_DELAY_S:
            problems.append(("delay_s", f"is beyond ±{MAX_DELAY_S} s with module_delay_s added"))
        if self.quantity == "voltage" and self.simulated == "N":
            problems.append(("simulated", '"N" is the neutral current; choose a line'))
        if self.quantity == "current" and "-" in (self.simulated or ""):
            problems.append(("simulated", "only a voltage lies between two lines; choose one line"))
        bands = [(row.source, row.up_to_hz) for row in self.uncertainty]
        for number, row in enumerate(self.uncertainty, 1):
            key = f"uncertainty[{number}]"
            if row.range_percent and not (row.range or self.range):
                problems.append((f"{key}.range", "is missing; give the range in volts or amperes"))
            if bands[number - 1] in bands[: number - 1]:
                problems.append((key, "repeats an earlier row; give another source or up_to_hz"))
        refuse(problems)
        return self

    def to_channel(self) -> Channel:
        """The channel as far as the file knows it: a device adds its clip limits and own delay."""
        return Channel(
            self.name,
            self.quantity,
            delay_s=self.delay_s,
            nominal=self.nominal,
            correction=tuple((p.frequency_hz, p.gain, p.phase_deg) for p in self.correction),
            settings=self.model_dump(mode="json", exclude_unset=True, exclude_none=True),
        )


def published(channels: Sequence[ChannelSettings]) -> list[ChannelSettings]:
    """A channel that is only subtracted from others has no results of its own."""
    subtracted = {channel.minus for channel in channels}
    return [channel for channel in channels if channel.minus or channel.name not in subtracted]


def difference_problems(channels: Sequence[ChannelSettings]) -> Iterator[tuple[str, str]]:
    voltages = {channel.name: channel for channel in channels if channel.quantity == "voltage"}
    for number, channel in enumerate(channels, 1):
        if channel.minus is None:
            continue
        other = voltages.get(channel.minus)
        if other is None or other is channel or channel.quantity != "voltage":
            yield f"[{number}].minus", "goes on a voltage, and must name another voltage channel"
        elif other.correction != channel.correction:
            yield f"[{number}].minus", f"needs the same `correction` here and on {other.name}"
