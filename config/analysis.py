"""The [analysis] table: the method of measurement."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from harmonicd.dsp import MAX_ORDER, Analysis
from harmonicd.errors import HarmonicdError

from .section import Section

_DEFAULT = Analysis()
_Order = Annotated[int, Field(ge=2, le=MAX_ORDER)]


class AnalysisSettings(Section):
    """The fields of `dsp.Analysis`, each with its own check so that one fault hides no other."""

    nominal_frequency_hz: Literal[50, 60, "auto"] = "auto"
    mode: Literal["grid", "drive"] = _DEFAULT.mode
    edition: Literal["2.1", "2.0", "1.0"] = _DEFAULT.edition
    grouping: bool = _DEFAULT.grouping
    max_order: int = Field(default=_DEFAULT.max_order, ge=1, le=MAX_ORDER)
    distortion_max_order: _Order = _DEFAULT.distortion_max_order
    pwhd_min_order: _Order = _DEFAULT.pwhd_min_order
    pwhd_max_order: _Order = _DEFAULT.pwhd_max_order
    window_s: float = Field(default=_DEFAULT.window_s, ge=0.1, le=0.5)
    wiring: Literal["1p", "3p4w", "3p3w"] | None = None
    reference: str | None = None
    intervals_s: list[Annotated[int, Field(ge=1, le=86400)]] = Field(default=[], max_length=8)
    sliding: bool = _DEFAULT.sliding
    nominal_voltage_v: float | None = Field(default=None, ge=1e-6, le=1e7)
    sliding_reference: bool = _DEFAULT.sliding_reference
    dip_percent: float = Field(default=_DEFAULT.dip_percent, gt=0, lt=100)
    swell_percent: float = Field(default=_DEFAULT.swell_percent, gt=100, lt=1000)
    interruption_percent: float = Field(default=_DEFAULT.interruption_percent, gt=0, lt=100)
    hysteresis_percent: float = Field(default=_DEFAULT.hysteresis_percent, ge=0, le=20)
    rapid_change_percent: float = Field(default=_DEFAULT.rapid_change_percent, gt=0, lt=100)
    rapid_change_hysteresis_percent: float | None = Field(default=None, ge=0, lt=100)
    lamp_v: Literal[230, 120] | None = None

    @field_validator("edition", mode="before")
    @classmethod
    def _edition_without_quotes(cls, value: object) -> object:
        return str(value) if isinstance(value, float) else value

    @field_validator("nominal_frequency_hz", mode="before")
    @classmethod
    def _frequency_in_any_form(cls, value: object) -> object:
        return int(value) if value in (50, 60, "50", "60") else value

    @field_validator("lamp_v", mode="before")
    @classmethod
    def _lamp_in_any_form(cls, value: object) -> object:
        return int(value) if value in (230, 120, "230", "120") else value

    @model_validator(mode="after")
    def _is_a_method(self) -> Self:
        try:
            Analysis(**self.given())
        except HarmonicdError as error:
            raise ValueError(str(error)) from None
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
