"""The verdict record. Times count seconds from the first window; None is unknown."""

import math
from typing import Final, Literal, SupportsFloat

import msgspec
from msgspec import Struct

from harmonicd.client.display import brief

SCHEMA: Final = 1


def known(value: SupportsFloat) -> float | None:
    number = float(value)
    return number if math.isfinite(number) else None


class OrderResult(Struct, kw_only=True, frozen=True):
    """The 1.5 s smoothed group of one order. Percentages are of `limit_a`."""

    order: int
    limit_a: float | None
    mean_a: float | None
    max_a: float | None
    verdict: Literal["pass", "fail", "disregarded", "none"]
    mean_percent: float | None = None
    max_percent: float | None = None
    max_at_s: float | None = None
    relaxation: Literal["pohc", "200%"] | None = None
    uncertainty_a: float | None = None
    """Of the mean, expanded with k = 2, as is every uncertainty. None without a budget."""
    limit_uncertainty_a: float | None = None
    """Of a limit that rests on a measured value."""
    class_i_error_a: float | None = None
    """What IEC 61000-4-7 permits a class I instrument at this level."""
    conditional: bool = False


class PhaseResult(Struct, kw_only=True, frozen=True):
    """One current channel. Values are means over the observation unless named otherwise."""

    voltage_v: float | None = None
    current_a: float | None = None
    fundamental_a: float | None = None
    power_w: float | None = None
    power_factor: float | None = None
    thd_percent: float | None = None
    thc_a: float | None = None
    pohc_a: float | None = None
    pohc_limit_a: float | None = None
    disregard_below_a: float | None = None
    max_fundamental_a: float | None = None
    power_factor_at_max: float | None = None
    orders: list[OrderResult] = []


class Check(Struct, kw_only=True, frozen=True):
    """One requirement that is not on a single order. Reports show any list of these."""

    phase: str
    quantity: str
    value: float | None
    limit: float
    unit: str
    verdict: Literal["pass", "fail", "not_checked", "invalid"]
    text: str
    """The same in one line, for a terminal."""
    uncertainty: float | None = None
    conditional: bool = False
    order: int | None = None
    """This and the rest are a supply's, and of its worst day or week."""
    of: str | None = None
    interval: str | None = None
    period: str | None = None
    share_percent: float | None = None
    percentile: float | None = None
    within_percent: float | None = None
    coverage_percent: float | None = None
    since: str | None = None


class Margin(Struct, kw_only=True, frozen=True):
    """One value against what a rule allows it. A failure has a negative margin."""

    phase: str
    quantity: str
    order: int | None = None
    rule: Literal["mean", "peak", "waveform"]
    value: float
    allowed: float
    unit: str
    margin_percent: float
    at_s: float | None = None
    text: str
    steady: bool = False
    """The value hardly moved, so that `at_s` says nothing."""
    uncertainty: float | None = None

    @property
    def conditional(self) -> bool:
        return self.uncertainty is not None and abs(self.value - self.allowed) <= self.uncertainty


class SupplyCheck(Struct, kw_only=True, frozen=True):
    """The least and greatest value of one property of the supply, against its range."""

    check: Literal[
        "voltage",
        "frequency",
        "phase_angle",
        "crest_factor",
        "crest_angle",
        "harmonic",
        "thd",
        "pst",
    ]
    channel: str | None = None
    order: int | None = None
    unit: str
    low: float | None
    high: float
    min: float | None
    max: float | None
    worst_at_s: float | None
    verdict: Literal["pass", "fail", "not_checked"]

    @property
    def name(self) -> str:
        return {"thd": "THD", "pst": "Pst"}.get(self.check, self.check.replace("_", " "))


class SupplyResult(Struct, kw_only=True, frozen=True):
    verdict: Literal["pass", "fail", "not_checked"]
    waived: bool = False
    requirement: str = ""
    nominal_voltage_v: float | None = None
    reasons: list[str] = []
    checks: list[SupplyCheck] = []


class Alternative(Struct, kw_only=True, frozen=True):
    """One of several ways to comply, of which any one is enough."""

    name: str
    verdict: Literal["pass", "fail", "not_checked", "not_applicable"]
    text: str
    minimum_rsce: float | None = None


class Angles(Struct, kw_only=True, frozen=True):
    """Where the current flows, in degrees after the zero crossing of the voltage's fundamental."""

    start_deg: float
    peak_deg: float
    last_peak_deg: float
    end_deg: float


class ShortCircuit(Struct, kw_only=True, frozen=True):
    """What a test by short-circuit ratio found. The minima are None if no ratio is enough."""

    rsce: float
    balanced: bool
    equipment_current_a: float | None
    minimum_rsce: float | None
    minimum_power_va: float | None


class FlickerResult(Struct, kw_only=True, frozen=True):
    """Impedances are (R, X). Values are by voltage, as on the reference impedance."""

    lamp_v: int | None
    simulated: bool
    test_impedance_ohm: tuple[float, float]
    reference_impedance_ohm: tuple[float, float]
    declared_impedance_ohm: float | None = None
    pst: dict[str, list[float]] = {}
    """Of each whole 10 min."""
    runs: dict[str, list[float]] = {}
    """dmax of each run of manual switching, in %."""


class Week(Struct, kw_only=True, frozen=True):
    start: str | None
    end: str | None
    verdict: str
    """pass, fail, invalid, or incomplete for the time after the last whole week."""
    reasons: list[str] = []


class EventTable(Struct, kw_only=True, frozen=True):
    """Counts by depth and by duration. The last column is for those that lasted longer."""

    up_to_s: list[float]
    rows: dict[str, list[int]]


class EventCount(Struct, kw_only=True, frozen=True):
    dips: EventTable
    swells: EventTable
    short_interruptions: int
    long_interruptions: int


class SurveyResult(Struct, kw_only=True, frozen=True):
    """What a test of a supply found besides its checks. Times are None without a clock."""

    start: str | None
    end: str | None
    duration_waived: bool
    nominal_voltage_v: float
    nominal_frequency_hz: float
    demand_current_a: float | None
    isc_il: float | None
    weeks: list[Week]
    coverage_percent: dict[str, float]
    left_out: dict[str, int]
    """By interval, how many an event took out."""
    not_assessed: list[str]
    events: EventCount | None


class Observation(Struct, kw_only=True, frozen=True):
    kind: str
    skip_s: float
    requested_s: float | None = None
    cycle_s: float | None = None
    start_s: float | None = None
    end_s: float | None = None
    left_out_s: float = 0.0
    windows: int = 0
    standby_s: float = 0.0


class Sensor(Struct, kw_only=True, frozen=True):
    model: str = ""
    serial: str = ""
    certificate: str = ""
    calibrated: str | None = None
    due: str | None = None


class BudgetTerm(Struct, kw_only=True, frozen=True):
    """A row of a channel's `uncertainty` in the configuration."""

    source: str = "sensor"
    up_to_hz: float | None = None
    reading_percent: float = 0.0
    range_percent: float = 0.0
    range: float | None = None
    phase_deg: float = 0.0
    coverage: float | None = None


class InputChannel(Struct, kw_only=True, frozen=True):
    """What was applied to one channel's samples, and what is known of its card and sensor."""

    name: str
    quantity: str
    device: str = ""
    input: str = ""
    scale: float = 1.0
    offset: float = 0.0
    delay_s: float = 0.0
    correction: list[tuple[float, float, float]] = []
    nominal: float | None = None
    sensor: Sensor | None = None
    uncertainty: list[BudgetTerm] = []


class Instrument(Struct, kw_only=True, frozen=True):
    version: str = ""
    source: str = ""
    source_notes: list[str] = []
    edition: str | None = None
    grouping: bool | None = None
    marking: str | None = None
    sample_rate_hz: float | None = None
    nominal_frequency_hz: float | None = None
    cycles: int | None = None
    channels: list[InputChannel] = []
    sha256: dict[str, str] = {}
    """Of a recording's files."""


class Verdict(Struct, kw_only=True, frozen=True, tag_field="type", tag="verdict"):
    """The result of one test."""

    __repr__ = brief

    schema: int = SCHEMA
    verdict: Literal["pass", "fail", "exempt", "invalid"]
    reasons: list[str]
    partial: bool = False
    unchecked: list[str] = []
    notes: list[str] = []
    cautions: list[str] = []
    """Those of the notes that must not be read apart from the verdict."""
    indicative: bool = False
    """The figures are of a capture that is too short for any observation."""
    decision_rule: str = "simple"
    conditional: bool = False
    uncertainty_basis: Literal["budget", "stated"] | None = None
    stated_uncertainty_percent: float | None = None
    standard: str
    standard_edition: str | None = None
    equipment_class: str | None = msgspec.field(name="class", default=None)
    title: str = ""
    table: str | None = None
    time: str | None = None
    issued: str | None = None
    observation_s: float
    observation: Observation
    power_w: float | None = None
    measured_power_w: float | None = None
    rated_power_w: float | None = None
    rated_power_from: Literal["rated", "declared", "measured"] | None = None
    declared_power_w: float | None = None
    declared_fundamental_a: float | None = None
    declared_power_factor: float | None = None
    frequency_hz: float | None = None
    worst: Margin | None = None
    failures: list[Margin] = []
    sums: list[Margin] = []
    checks: list[Check] = []
    relaxations: list[str] = []
    alternatives: list[Alternative] = []
    angles: dict[str, Angles] = {}
    short_circuit: ShortCircuit | None = None
    max_impedance_ohm: float | None = None
    flicker: FlickerResult | None = None
    survey: SurveyResult | None = None
    phases: dict[str, PhaseResult]
    source: SupplyResult
    instrument: Instrument = Instrument()
    details: dict[str, str] = {}

    def to_json(self) -> str:
        return msgspec.json.encode(self).decode()
