"""The [analysis] table: the method of measurement."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from harmonicd.dsp.setup import MAX_ORDER, Analysis, Wiring
from harmonicd.errors import HarmonicdError

from .section import Section, as_key

_DEFAULT = Analysis()
_Order = Annotated[int, Field(ge=2, le=MAX_ORDER)]


class AnalysisSettings(Section):
    """The method of measurement."""

    # The fields of `dsp.Analysis`, each with its own check so that one fault hides no other.
    nominal_frequency_hz: Literal[50, 60, "auto"] = "auto"
    """The mains frequency. "auto" is whichever the supply has."""
    mode: Literal["grid", "drive"] = _DEFAULT.mode
    """"grid" is for mains, and "drive" for a drive's output of 5 to 400 Hz."""
    edition: Literal["2.1", "2.0", "1.0"] = _DEFAULT.edition
    """The edition of IEC 61000-4-7. "1.0" is for grid mode only."""
    grouping: bool = _DEFAULT.grouping
    """With false, a group is its harmonic line, in any edition."""
    max_order: int = Field(default=_DEFAULT.max_order, ge=1, le=MAX_ORDER)
    """The highest harmonic order that is reported."""
    distortion_max_order: _Order = _DEFAULT.distortion_max_order
    """The order at which THD, THDG and THDS end. It does not follow `max_order`."""
    pwhd_min_order: _Order = _DEFAULT.pwhd_min_order
    """The first order of PWHD."""
    pwhd_max_order: _Order = _DEFAULT.pwhd_max_order
    """The last order of PWHD. It does not follow `max_order`."""
    window_s: float = Field(default=_DEFAULT.window_s, ge=0.1, le=0.5)
    """The length of window that drive mode aims at."""
    wiring: Wiring | None = None
    """How the phases are connected: "3p4w" to a neutral, "3p3w" as two wattmeters, "3v3a" as three
    voltages between lines, or "1p" as single phases that add up. By default one pair is "1p", three
    voltages between lines by `minus` are "3v3a", and three or four pairs are "3p4w". Any other
    number gets no total."""
    common_line: Literal[1, 2, 3] | None = None
    """With "3p3w", the line that both voltages are measured to. By default it is the one that
    `minus` says, or else L3, or L2 if that makes the phase order right."""
    reference: str | None = None
    """The name of the channel to lock to. By default it is the first live voltage, or else
    current."""
    intervals_s: list[Annotated[int, Field(ge=1, le=86400)]] = Field(default=[], max_length=8)
    """Further intervals to aggregate over, besides 3 s, 10 s, 10 min and 2 h."""
    sliding: bool = _DEFAULT.sliding
    """Also publish the aggregate of the last 15 windows, after every window."""
    nominal_voltage_v: float | None = Field(default=None, ge=1e-6, le=1e7)
    """The declared voltage, which is the reference for events and chooses the lamp. By default it
    is the first steady level."""
    sliding_reference: bool = _DEFAULT.sliding_reference
    """Let the reference for events slide from the declared voltage on. Without a declared voltage
    it always slides."""
    dip_percent: float = Field(default=_DEFAULT.dip_percent, gt=0, lt=100)
    """A dip begins below this share of the reference."""
    swell_percent: float = Field(default=_DEFAULT.swell_percent, gt=100, lt=1000)
    """A swell begins above this share of the reference."""
    interruption_percent: float = Field(default=_DEFAULT.interruption_percent, gt=0, lt=100)
    """An interruption begins when all phases are below this share of the reference."""
    hysteresis_percent: float = Field(default=_DEFAULT.hysteresis_percent, ge=0, le=20)
    """How far the voltage must come back past the threshold for one of those three to end."""
    rapid_change_percent: float = Field(default=_DEFAULT.rapid_change_percent, gt=0, lt=100)
    """The least rapid voltage change that is reported, as a share of the reference."""
    rapid_change_hysteresis_percent: float | None = Field(default=None, ge=0, lt=100)
    """The hysteresis of a rapid change. By default it is half of `rapid_change_percent`."""
    lamp_v: Literal[230, 120] | None = None
    """The flickermeter's lamp. By default the voltage chooses it."""

    @field_validator("edition", mode="before")
    @classmethod
    def _edition_without_quotes(cls, value: object) -> object:
        return str(value) if isinstance(value, float) else value

    @field_validator("nominal_frequency_hz", "lamp_v", mode="before")
    @classmethod
    def _number_as_float_or_text(cls, value: object) -> object:
        return int(value) if value in (50, 60, 120, 230, "50", "60", "120", "230") else value

    @model_validator(mode="after")
    def _is_a_method(self) -> Self:
        try:
            Analysis(**self.given())
        except HarmonicdError as error:
            raise ValueError(error.worded(as_key)) from None
        return self

    def given(self) -> dict[str, Any]:
        """The keys that the file set, as `dsp.Analysis` takes them."""
        given = self.model_dump(exclude_unset=True)
        if "nominal_frequency_hz" in given:
            nominal = self.nominal_frequency_hz
            given["nominal_frequency_hz"] = None if nominal == "auto" else float(nominal)
        if "intervals_s" in given:
            given["intervals_s"] = tuple(self.intervals_s)
        return given
