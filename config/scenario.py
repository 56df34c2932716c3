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
    """The harmonic order. One at or above half the sample rate is left out, as by a perfect
    filter."""
    percent: Level
    """Its share of the fundamental."""
    phase_deg: Angle = 0.0
    """The phase of its sine on L1 at time 0."""


class VoltageTone(Section):
    frequency_hz: float = Field(gt=0, le=1e6)
    """Its frequency. It is never left out, so it can be made to alias."""
    percent: Level
    """Its share of the fundamental."""
    phase_deg: Angle = 0.0
    """The phase of its sine on L1 at time 0."""


class CurrentHarmonic(Section):
    order: int = Field(ge=1, le=400)
    """The harmonic order."""
    current_a: float = Field(ge=0, le=1e5)
    """Its RMS value."""
    phase_deg: Angle = 0.0
    """The phase of its sine on L1 at time 0."""


class CurrentTone(Section):
    frequency_hz: float = Field(gt=0, le=1e6)
    """Its frequency."""
    current_a: float = Field(ge=0, le=1e5)
    """Its RMS value."""
    phase_deg: Angle = 0.0
    """The phase of its sine on L1 at time 0."""


class Fluctuation(Section):
    """A modulation of the voltage."""

    shape: Literal["rectangular", "sine"] = "rectangular"
    """The shape of the modulation."""
    percent: float = Field(ge=0, le=100)
    """Its depth, from the lowest voltage to the highest."""
    frequency_hz: float | None = Field(default=None, ge=1e-4, le=100)
    """Its frequency. Give this or `changes_per_min`."""
    changes_per_min: float | None = Field(default=None, ge=0.012, le=12_000)
    """Its changes a minute, of which each period has two."""

    @model_validator(mode="after")
    def _has_one_rate(self) -> Self:
        if (self.frequency_hz is None) == (self.changes_per_min is None):
            raise ValueError("needs either frequency_hz or changes_per_min; give one of the two")
        return self


class Supply(Section):
    """Balanced mains. The defaults meet IEC 61000-4-7, 5.4, for an emission test."""

    voltage_v: float = Field(default=230.0, ge=0.001, le=1e6)
    """The RMS value of the fundamental, from line to neutral."""
    frequency_hz: float = Field(default=50.0, ge=1, le=1000)
    """The frequency at the start."""
    wander_hz: float = Field(default=0.02, ge=0, le=100)
    """The peak of a sinusoidal swing in frequency."""
    wander_period_s: float = Field(default=30.0, ge=0.1, le=1e6)
    """The period of that swing."""
    harmonics: list[VoltageHarmonic] = Field(
        default_factory=lambda: [
            VoltageHarmonic(order=3, percent=0.1),
            VoltageHarmonic(order=5, percent=0.15, phase_deg=180),
            VoltageHarmonic(order=7, percent=0.05),
        ],
        max_length=400,
    )
    """By default 0.1 %, 0.15 % and 0.05 % at orders 3, 5 and 7. An empty list is a pure sine."""
    interharmonics: list[VoltageTone] = Field(default=[], max_length=32)
    """Tones of any frequency, in positive sequence."""
    resistance_ohm: float = Field(default=0.0, ge=0, le=1000)
    """The resistance in each line. The neutral has none, so for one phase give the whole loop's."""
    reactance_ohm: float = Field(default=0.0, ge=0, le=1000)
    """The reactance in each line, at `frequency_hz`. Behind an impedance, the load keeps its
    admittance at the fundamental and the shape of its current."""
    fluctuation: Fluctuation | None = None
    """A modulation that gives flicker."""


class Load(Section):
    """The same load between each line and neutral."""

    kind: LoadKind = "rectifier"
    """"rectifier" charges a capacitor in pulses at the voltage's peaks. "pfc" is nearly a sine,
    with 4 % of order 3. "resistive" has the voltage's own shape, and "inductive" is a sine that
    lags. "dimmer" is a sine that is switched on late in each half cycle. "none" draws only what
    `harmonics` and `interharmonics` list. Shapes run to order 200."""
    power_w: float = Field(default=150.0, ge=0, le=1e8)
    """The active power on each phase."""
    firing_angle_deg: float = Field(default=90.0, ge=0, le=170)
    """Where a dimmer switches on."""
    power_factor: float = Field(default=0.8, ge=0.05, le=1)
    """That of an inductive load."""
    harmonics: list[CurrentHarmonic] = Field(default=[], max_length=400)
    """Harmonic currents, which add to those of the kind."""
    interharmonics: list[CurrentTone] = Field(default=[], max_length=32)
    """Currents of any frequency, which add likewise."""
    off_s: float = Field(default=0.0, ge=0, le=_YEARS_S)
    """Above 0, the load is off for this time and then on for `on_s`, over and over from time 0."""
    on_s: float = Field(default=60.0, ge=0.01, le=_YEARS_S)
    """How long it is on each time."""
    inrush: float = Field(default=1.0, ge=1, le=100)
    """Above 1, each start draws so many times the running current, at a power factor of 0.4, as a
    motor's does."""
    inrush_s: float = Field(default=0.3, ge=0.01, le=600)
    """The time over which the inrush falls off."""


class Drive(Section):
    """A two-level inverter under V/f control, and its motor. The PWM is naturally sampled
    sine-triangle, and voltages are to the motor's star point."""

    frequency_hz: float = Field(default=50.0, ge=0, le=1000)
    """The fundamental at the start; 0 is at rest."""
    rated_frequency_hz: float = Field(default=50.0, ge=1, le=1000)
    """The voltage asked for rises in proportion up to this frequency, and then stays."""
    rated_voltage_v: float = Field(default=230.0, ge=0.001, le=1e5)
    """The voltage at that frequency."""
    dc_link_v: float = Field(default=700.0, ge=0.001, le=1e6)
    """Below 2√2 times the voltage asked for, the inverter overmodulates."""
    carrier_hz: float = Field(default=4000.0, ge=200, le=1e5)
    """The carrier, at least 5 times the highest fundamental. One that nearly divides the sample
    rate can put an alias on a harmonic, as on a real card."""
    carrier_spread_percent: float = Field(default=0.0, ge=0, le=50)
    """Each period of the carrier is drawn at random from within this much of the mean."""
    sampling: Literal["area", "point"] = "area"
    """With "area" each sample is the exact mean over its period, which stands for an anti-aliasing
    filter of the first order. "point" is a card with none."""
    current_a: float = Field(default=2.0, ge=0, le=1e5)
    """The motor's fundamental current, at any speed above 2 % of the rated one."""
    power_factor: float = Field(default=0.8, ge=0.05, le=1)
    """The motor's, at the fundamental."""
    inductance_h: float = Field(default=0.04, ge=1e-6, le=100)
    """Sets the current's ripple, and its orders 5, 7, 11 and 13 in overmodulation."""
    pole_pairs: int = Field(default=2, ge=1, le=50)
    """The motor's pairs of poles."""
    slip_percent: float = Field(default=4.0, ge=0, le=50)
    """The motor's slip."""
    eccentricity_percent: float = Field(default=0.0, ge=0, le=50)
    """The size of each of two sidebands in the current, at f1 ± f1 × (1 − slip) ÷ pole pairs."""


class SensorError(Section):
    """What a simulated sensor really does."""

    gain: float = Field(default=1.0, ge=-1000, le=1000)
    """What it reads, over the true value."""
    delay_s: float = Field(default=0.0, ge=-0.01, le=0.01)
    """How late it is."""
    offset: float = Field(default=0.0, ge=-1e6, le=1e6)
    """What it adds, in volts or amperes."""


class _Event(Section):
    at_s: float = Field(ge=0, le=_YEARS_S)
    """When it happens, counted from the device's first start."""


class Ramp(_Event):
    """The frequency moves evenly to a new value, and stays. It cuts an unfinished ramp short."""

    kind: Literal["ramp"]
    frequency_hz: float = Field(ge=0, le=1000)
    """The new frequency."""
    duration_s: float = Field(default=0.0, ge=0, le=_YEARS_S)
    """The time that the ramp takes."""


class PhaseJump(_Event):
    """The fundamental and its harmonics jump ahead."""

    kind: Literal["phase_jump"]
    angle_deg: Angle
    """The size of the jump."""


class Step(_Event):
    """The voltage goes to a percentage of its set value, and stays."""

    kind: Literal["step"]
    percent: Level
    """The new voltage."""
    lines: Lines = Field(default=["L1", "L2", "L3"])
    """The lines that are affected. This is for mains only."""


class Dip(_Event):
    """For a while the voltage is a percentage of what it would be: above 100 is a swell."""

    kind: Literal["dip"]
    percent: Level
    """The voltage meanwhile."""
    duration_s: Duration
    """How long it lasts."""
    lines: Lines = Field(default=["L1", "L2", "L3"])
    """The lines that are affected. This is for mains only."""


class Outage(_Event):
    """For a while there is no voltage, or every sample is NaN, or the device can be neither read
    nor opened while the bench goes on."""

    kind: Literal["interruption", "bad_samples", "unplug"]
    duration_s: Duration
    """How long it lasts."""


class Switch(_Event):
    """The supply or the inverter is switched off, or on again."""

    kind: Literal["stop", "start"]


class LoadChange(_Event):
    """The load changes. This is for mains only."""

    kind: Literal["load"]
    load: Load
    """The keys given here replace those of the load so far."""


Event = Annotated[
    Ramp | PhaseJump | Step | Dip | Outage | Switch | LoadChange, Field(discriminator="kind")
]
