"""The [[channels]] tables: what each input measures, and through which sensor."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from harmonicd.dsp import MAX_DELAY_S, Channel

from .section import Section, refuse

Delay = Annotated[float, Field(ge=-MAX_DELAY_S, le=MAX_DELAY_S)]
Tap = Literal["L1", "L2", "L3", "L1-L2", "L2-L3", "L3-L1", "L1-L3", "N"]


class CorrectionPoint(Section):
    """The sensor's response at one frequency: reading low is gain < 1, lagging is phase < 0."""

    frequency_hz: float = Field(ge=0, le=1e7)
    gain: float = Field(default=1.0, ge=0.01, le=100)
    phase_deg: float = Field(default=0.0, ge=-3600, le=3600)


class ChannelSettings(Section):
    """One input. Its value, in volts or amperes, is raw × scale + offset."""

    name: str = Field(min_length=1, max_length=64)
    quantity: Literal["voltage", "current"]
    input: str = Field(default="", max_length=255)
    """The card's physical channel, such as Dev1/ai0."""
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

    @field_validator("name", "input")
    @classmethod
    def _plain_text(cls, text: str) -> str:
        if not text.isprintable() or text != text.strip():
            raise ValueError("must hold no control character, and no space at either end")
        return text

    @field_validator("scale")
    @classmethod
    def _keeps_the_signal(cls, scale: float) -> float:
        if abs(scale) < 1e-9:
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
        )
