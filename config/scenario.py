"""What the simulated device is connected to: a supply and a load or an inverter, and events."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .section import Section

_YEARS_S = 1e9
Angle = Annotated[float, Field(ge=-360, le=360)]
Duration = Annotated[float, Field(gt=0, le=_YEARS_S)]
Level = Annotated[float, Field(ge=0, le=1000)]
Lines = Annotated[list[Literal["L1", "L2", "L3"]], Field(min_length=1, max_length=3)]
LoadKind = Literal["rectifier", "pfc", "resistive", "inductive", "dimmer", "none"]


class VoltageHarmonic(Section):
    order: int = Field(ge=2, le=400)
    percent: Level
    phase_deg: Angle = 0.0


class VoltageTone(Section):
    frequency_hz: float = Field(gt=0, le=1e6)
    percent: Level
    phase_deg: Angle = 0.0


class CurrentHarmonic(Section):
    order: int = Field(ge=1, le=400)
    current_a: float = Field(ge=0, le=1e5)
    phase_deg: Angle = 0.0


class CurrentTone(Section):
    frequency_hz: float = Field(gt=0, le=1e6)
    current_a: float = Field(ge=0, le=1e5)
    phase_deg: Angle = 0.0


class Fluctuation(Section):
    """A modulation of the voltage, by `percent` from its lowest to its highest."""

    shape: Literal["rectangular", "sine"] = "rectangular"
    percent: float = Field(ge=0, le=100)
    frequency_hz: float | None = Field(default=None, ge=1e-4, le=100)
    changes_per_min: float | None = Field(default=None, ge=0.012, le=12_000)

    @model_validator(mode="after")
    def _has_one_rate(self) -> Self:
        if (self.frequency_hz is None) == (self.changes_per_min is None):
            raise ValueError("needs either frequency_hz or changes_per_min; give one of the two")
        return self


class Supply(Section):
    """Balanced mains. The defaults meet IEC 61000-4-7, 5.4, for an emission test."""

    voltage_v: float = Field(default=230.0, ge=0.001, le=1e6)
    frequency_hz: float = Field(default=50.0, ge=1, le=1000)
    wander_hz: float = Field(default=0.02, ge=0, le=100)
    wander_period_s: float = Field(default=30.0, ge=0.1, le=1e6)
    harmonics: list[VoltageHarmonic] = Field(
        default_factory=lambda: [
            VoltageHarmonic(order=3, percent=0.1),
            VoltageHarmonic(order=5, percent=0.15, phase_deg=180),
            VoltageHarmonic(order=7, percent=0.05),
        ],
        max_length=400,
    )
    interharmonics: list[VoltageTone] = Field(default=[], max_length=32)
    resistance_ohm: float = Field(default=0.0, ge=0, le=1000)
    reactance_ohm: float = Field(default=0.0, ge=0, le=1000)
    """At `frequency_hz`. These two lie in each line."""
    fluctuation: Fluctuation | None = None


class Load(Section):
    """The same load between each line and neutral."""

    kind: LoadKind = "rectifier"
    power_w: float = Field(default=150.0, ge=0, le=1e8)
    firing_angle_deg: float = Field(default=90.0, ge=0, le=170)
    power_factor: float = Field(default=0.8, ge=0.05, le=1)
    harmonics: list[CurrentHarmonic] = Field(default=[], max_length=400)
    interharmonics: list[CurrentTone] = Field(default=[], max_length=32)
    off_s: float = Field(default=0.0, ge=0, le=_YEARS_S)
    on_s: float = Field(default=60.0, ge=0.01, le=_YEARS_S)
    """With `off_s`, it is off and then on for these times, over and over from time 0."""
    inrush: float = Field(default=1.0, ge=1, le=100)
    """Above 1, it starts like a motor, with so many times its running current."""
    inrush_s: float = Field(default=0.3, ge=0.01, le=600)


class Drive(Section):
    """A two-level inverter under V/f control, and its motor."""

    frequency_hz: float = Field(default=50.0, ge=0, le=1000)
    rated_frequency_hz: float = Field(default=50.0, ge=1, le=1000)
    rated_voltage_v: float = Field(default=230.0, ge=0.001, le=1e5)
    dc_link_v: float = Field(default=700.0, ge=0.001, le=1e6)
    carrier_hz: float = Field(default=4000.0, ge=200, le=1e5)
    carrier_spread_percent: float = Field(default=0.0, ge=0, le=50)
    sampling: Literal["area", "point"] = "area"
    current_a: float = Field(default=2.0, ge=0, le=1e5)
    power_factor: float = Field(default=0.8, ge=0.05, le=1)
    inductance_h: float = Field(default=0.04, ge=1e-6, le=100)
    pole_pairs: int = Field(default=2, ge=1, le=50)
    slip_percent: float = Field(default=4.0, ge=0, le=50)
    eccentricity_percent: float = Field(default=0.0, ge=0, le=50)


class SensorError(Section):
    """What a simulated sensor really does. Its ratio is 1, and `offset` is in volts or amperes."""

    gain: float = Field(default=1.0, ge=-1000, le=1000)
    delay_s: float = Field(default=0.0, ge=-0.01, le=0.01)
    offset: float = Field(default=0.0, ge=-1e6, le=1e6)


class _Event(Section):
    at_s: float = Field(ge=0, le=_YEARS_S)


class Ramp(_Event):
    """The frequency moves evenly to a new value, and stays."""

    kind: Literal["ramp"]
    frequency_hz: float = Field(ge=0, le=1000)
    duration_s: float = Field(default=0.0, ge=0, le=_YEARS_S)


class PhaseJump(_Event):
    kind: Literal["phase_jump"]
    angle_deg: Angle


class Step(_Event):
    """The voltage goes to a percentage of its set value, and stays."""

    kind: Literal["step"]
    percent: Level
    lines: Lines = Field(default=["L1", "L2", "L3"])


class Dip(_Event):
    """For a while the voltage is a percentage of what it would be: above 100 is a swell."""

    kind: Literal["dip"]
    percent: Level
    duration_s: Duration
    lines: Lines = Field(default=["L1", "L2", "L3"])


class Outage(_Event):
    """For a while there is no voltage, or every sample is NaN, or the device is away."""

    kind: Literal["interruption", "bad_samples", "unplug"]
    duration_s: Duration


class Switch(_Event):
    """The supply or the inverter is switched off, or on again."""

    kind: Literal["stop", "start"]


class LoadChange(_Event):
    """The keys that `load` gives replace those of the load so far."""

    kind: Literal["load"]
    load: Load


Event = Annotated[
    Ramp | PhaseJump | Step | Dip | Outage | Switch | LoadChange, Field(discriminator="kind")
]
