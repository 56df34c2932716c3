"""The [[channels]] tables: what each input measures, and through which sensor."""

import unicodedata
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from harmonicd.dsp.setup import MAX_DELAY_S, Channel

from .section import Section, refuse

Delay = Annotated[float, Field(ge=-MAX_DELAY_S, le=MAX_DELAY_S)]
Tap = Literal["L1", "L2", "L3", "L1-L2", "L2-L3", "L3-L1", "L1-L3", "L2-L1", "L3-L2", "N"]


class CorrectionPoint(Section):
    """The sensor's response at one frequency: reading low is gain < 1, lagging is phase < 0."""

    frequency_hz: float = Field(ge=0, le=1e7)
    """The frequency at which the response was found."""
    gain: float = Field(default=1.0, ge=0.01, le=100)
    """What the sensor reads, over the true value."""
    phase_deg: float = Field(default=0.0, ge=-3600, le=3600)
    """The sensor's shift of phase."""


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
    """The maker and the model."""
    serial: _Text = ""
    """The serial number."""
    certificate: _Text = ""
    """The number of the calibration certificate."""
    calibrated: _Day | None = None
    """The day of the last calibration."""
    due: _Day | None = None
    """The day on which the next is due. A test after it carries a caution."""


class BudgetRow(Section):
    """What one part of a channel may err by, up to a frequency."""

    source: _Text = "sensor"
    """The part that errs, such as "card". The rows of one source are its bands of frequency."""
    up_to_hz: float | None = Field(default=None, gt=0, le=1e7)
    """The top of the band, by default without end. Above a source's highest band, the uncertainty
    is unknown."""
    reading_percent: float = Field(default=0.0, ge=0, le=100)
    """The error of an RMS value, in per cent of itself. This or `range_percent` is needed."""
    range_percent: float = Field(default=0.0, ge=0, le=100)
    """The error of an RMS value, in per cent of the range."""
    range: float | None = Field(default=None, gt=0, le=1e7)
    """That range, in volts or amperes. By default it is the channel's `range` × `scale`."""
    phase_deg: float = Field(default=0.0, ge=0, le=180)
    """The error of phase."""
    coverage: float | None = Field(default=None, ge=1, le=4)
    """The k of a certificate. Without it the figures are a data sheet's limits, with a rectangular
    distribution."""

    @model_validator(mode="after")
    def _states_something(self) -> Self:
        if not (self.reading_percent or self.range_percent):
            raise ValueError("states no error; give reading_percent, range_percent or both")
        return self


class ChannelSettings(Section):
    """One input. Its value, in volts or amperes, is raw × scale + offset."""

    name: str = Field(min_length=1, max_length=64)
    """The channel's name in the results, such as U1. It must be unique."""
    quantity: Literal["voltage", "current"]
    """What the channel measures."""
    input: Annotated[str, BeforeValidator(_as_typed)] = Field(default="", max_length=255)
    """One physical channel as `harmonicd devices` lists it, such as Dev1/ai0, or a stream's column
    from "1". Only the simulator needs none."""
    minus: str | None = None
    """Another voltage channel, whose input is subtracted from this one's to give a voltage between
    lines."""
    input_type: Literal["voltage", "current"] = "voltage"
    """What the card or module itself measures: "current" for an NI 9227, 9246 or 9247."""
    terminal: Literal["default", "differential", "rse", "nrse", "pseudo_differential"] = "default"
    """How the card's input is wired."""
    range: float | None = Field(default=None, ge=1e-6, le=1e7)
    """The ± peak at the card's input, before `scale`. An NI card needs it."""
    scale: float = Field(default=1.0, ge=-1e9, le=1e9)
    """Volts or amperes for each unit at the input. A negative one turns a sensor round."""
    offset: float = Field(default=0.0, ge=-1e7, le=1e7)
    """Added after `scale`, in volts or amperes."""
    delay_s: Delay = 0.0
    """The sensor's delay, which is added to the device's own, up to ±0.05 in all. Positive is
    late."""
    module_delay_s: Delay | None = None
    """The delay of the module's filter. By default it is the driver's figure, or else that of
    harmonicd's table."""
    nominal: float | None = Field(default=None, gt=0, le=1e7)
    """The nominal RMS value, which sets the level below which a harmonic's phase reads 0. By
    default the measured RMS value serves."""
    correction: list[CorrectionPoint] = Field(default=[], max_length=1000)
    """The sensor's response, by which each spectral line is divided. It is linear between the rows,
    and constant beyond the first and the last."""
    simulated: Tap | None = None
    """Where the simulator connects this channel: to a line, between two lines, or as "N" to the sum
    of the currents. By default it takes L1, L2 and L3 in turn. A card ignores this."""
    nominal_scale: float | None = Field(default=None, ge=-1e9, le=1e9)
    """What `scale` was before a calibration. A recording's --current-scale stands in for it, and
    the daemon ignores it."""
    sensor: SensorIdentity | None = None
    """The sensor's identity, for reports."""
    uncertainty: list[BudgetRow] = Field(default=[], max_length=50)
    """The channel's uncertainty budget."""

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
