"""The record of a calibration, and its lines for a terminal."""

from typing import Final, Literal

import msgspec
from msgspec import Struct

from harmonicd.client import printable

SCHEMA: Final = 1
Method = Literal["resistor", "same-signal", "zero"]


class CorrectionRow(Struct, kw_only=True, frozen=True):
    """What is left at one frequency after the gain and the delay."""

    frequency_hz: float
    gain: float
    phase_deg: float
    uncertainty: float
    """Of the gain, and of the phase in rad."""


class ChannelError(Struct, kw_only=True, frozen=True):
    """It reads gain × the true value + offset, late by the delay. None cannot be known."""

    unit: str
    reference: str | None = None
    """The channel that it was compared with. That channel itself has its own name here."""
    gain: float | None = None
    gain_uncertainty: float | None = None
    delay_s: float | None = None
    delay_uncertainty_s: float | None = None
    offset: float | None = None
    offset_uncertainty: float | None = None
    correction: list[CorrectionRow] = []


class Calibration(Struct, kw_only=True, frozen=True, tag_field="type", tag="calibration"):
    schema: int = SCHEMA
    method: Method
    resistor_ohm: float | None = None
    time: str | None = None
    windows: int
    frequency_hz: float | None = None
    channels: dict[str, ChannelError]
    notes: list[str]

    def to_json(self) -> bytes:
        return msgspec.json.encode(self)

    def lines(self) -> list[str]:
        lines = [f"Calibration by {self.method}, over {self.windows} windows; ± is for 95 %.", ""]
        for name, own in self.channels.items():
            parts = [
                _part("gain", own.gain, own.gain_uncertainty, 1, ""),
                _part("delay", own.delay_s, own.delay_uncertainty_s, 1e6, " µs"),
                _part("offset", own.offset, own.offset_uncertainty, 1, f" {own.unit}"),
            ]
            said = "the reference" if own.reference == name else ", ".join(filter(None, parts))
            lines.append(f"{name}: {said}")
            lines += [
                f"  {row.frequency_hz:8.1f} Hz: gain {row.gain:.5f}, {row.phase_deg:+z.3f}°"
                for row in own.correction
            ]
        return [*map(printable, [*lines, "", *self.notes])]


def _part(name: str, value: float | None, doubt: float | None, factor: float, unit: str) -> str:
    if value is None or doubt is None:
        return ""
    return f"{name} {value * factor:z.6g} ± {doubt * factor:.2g}{unit}"
