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
    """The 1.5 s smoothed group of one order."""

    order: int
    """The harmonic order."""
    limit_a: float | None
    """Its limit, if it has one."""
    mean_a: float | None
    """Its mean over the observation."""
    max_a: float | None
    """Its highest value."""
    verdict: Literal["pass", "fail", "disregarded", "none"]
    """`none` is for an order without a limit."""
    mean_percent: float | None = None
    """The mean, in per cent of the limit."""
    max_percent: float | None = None
    """The highest value, in per cent of the limit."""
    max_at_s: float | None = None
    """When that was."""
    relaxation: Literal["pohc", "200%"] | None = None
    """The relaxation that it needed."""
    uncertainty_a: float | None = None
    """That of the mean, expanded with k = 2, as is every uncertainty. Null without a budget."""
    limit_uncertainty_a: float | None = None
    """That of a limit which rests on a measured value."""
    class_i_error_a: float | None = None
    """What IEC 61000-4-7 permits a class I instrument at this level."""
    conditional: bool = False
    """Whether it lies within its uncertainty of the limit."""


class PhaseResult(Struct, kw_only=True, frozen=True):
    """One current channel. Values are means over the observation unless named otherwise."""

    voltage_v: float | None = None
    """The RMS voltage."""
    current_a: float | None = None
    """The RMS current over the whole observation."""
    reference_current_a: float | None = None
    """The mean of the smoothed RMS current. That is Iref in IEC 61000-3-12, unless a declared
    current was used: then this is the declared one."""
    fundamental_a: float | None = None
    """The current's fundamental."""
    power_w: float | None = None
    """The active power, without DC."""
    power_factor: float | None = None
    """Active over apparent power, each of the whole observation."""
    thd_percent: float | None = None
    """The current's THD."""
    thc_a: float | None = None
    """The total harmonic current."""
    pohc_a: float | None = None
    """The partial odd harmonic current."""
    pohc_limit_a: float | None = None
    """The same sum of the limits."""
    disregard_below_a: float | None = None
    """Smaller harmonics are not judged."""
    max_fundamental_a: float | None = None
    """The highest smoothed fundamental."""
    power_factor_at_max: float | None = None
    """The power factor in that window."""
    limit_fundamental_a: float | None = None
    """The fundamental on which the limits rest, if they do."""
    limit_power_factor: float | None = None
    """The power factor on which they rest, if they do."""
    orders: list[OrderResult] = []
    """The result of each order."""


class Check(Struct, kw_only=True, frozen=True):
    """One requirement that is not on a single order of a product's current, such as THC, Pst, or
    any limit on a supply. Reports show any list of these."""

    phase: str
    """The channel that was judged."""
    quantity: str
    """What was judged. A flicker test has `pst`, `plt`, `dc`, `dmax` and `tmax`."""
    value: float | None
    """What was found."""
    limit: float
    """What is allowed."""
    unit: str
    """The unit of those two."""
    verdict: Literal["pass", "fail", "not_checked", "invalid"]
    """Only a supply's check can be `invalid`."""
    text: str
    """The same in one line, for a terminal."""
    uncertainty: float | None = None
    """The value's expanded uncertainty."""
    conditional: bool = False
    """Whether it lies within its uncertainty of the limit."""
    order: int | None = None
    """The harmonic order. This and the rest are a supply's, and of its worst day or week."""
    of: str | None = None
    """`voltage` or `current`."""
    interval: str | None = None
    """The interval of the values, such as `10min`."""
    period: str | None = None
    """`day` or `week`."""
    share_percent: float | None = None
    """The share of the values that must be within the limit."""
    percentile: float | None = None
    """The same, where the standard calls it a percentile."""
    within_percent: float | None = None
    """The share that was within it."""
    coverage_percent: float | None = None
    """The valid share of the intervals that no event took out."""
    since: str | None = None
    """The start of that day or week."""


class Margin(Struct, kw_only=True, frozen=True):
    """One value against what a rule allows it."""

    phase: str
    """The current."""
    quantity: str
    """What was judged."""
    order: int | None = None
    """The harmonic order, if it is of one."""
    rule: Literal["mean", "peak", "waveform"]
    """The rule that was applied."""
    value: float
    """What was found."""
    allowed: float
    """What the rule allows."""
    unit: str
    """The unit of those two."""
    margin_percent: float
    """The room that is left; negative for a failure."""
    at_s: float | None = None
    """When the value was found."""
    text: str
    """The same in one line."""
    steady: bool = False
    """The value hardly moved, so that `at_s` says nothing."""
    uncertainty: float | None = None
    """The value's expanded uncertainty."""

    @property
    def conditional(self) -> bool:
        return self.uncertainty is not None and abs(self.value - self.allowed) <= self.uncertainty


class SupplyCheck(Struct, kw_only=True, frozen=True):
    """The least and greatest value of one property of the test source, against its range."""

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
    """The property."""
    channel: str | None = None
    """The voltage."""
    order: int | None = None
    """The order, for a harmonic."""
    unit: str
    """The unit of the next four."""
    low: float | None
    """The least that is allowed."""
    high: float
    """The most that is allowed."""
    min: float | None
    """The least that was found."""
    max: float | None
    """The most that was found."""
    worst_at_s: float | None
    """When it was worst."""
    verdict: Literal["pass", "fail", "not_checked"]
    """Whether it stayed in its range."""

    @property
    def name(self) -> str:
        return {"thd": "THD", "pst": "Pst"}.get(self.check, self.check.replace("_", " "))


class SupplyResult(Struct, kw_only=True, frozen=True):
    """The check of the source that fed the product."""

    verdict: Literal["pass", "fail", "not_checked"]
    """Whether it was fit for the test."""
    waived: bool = False
    """Whether --waive-supply accepted it."""
    requirement: str = ""
    """What it was checked against."""
    nominal_voltage_v: float | None = None
    """The voltage that it was to have."""
    reasons: list[str] = []
    """Why it did not pass."""
    checks: list[SupplyCheck] = []
    """Each property that was checked."""
    harmonics_from: Literal["load", "idle", "fit"] = "load"
    """Whether its harmonics are those under load, those of an idle stretch, or those under load
    less the drop on `impedance_ohm`."""
    impedance_ohm: tuple[float, float] | None = None
    """R and X of each line, as fitted to the harmonics. R is a lower bound."""
    under_load: list[str] = []
    """With `idle`, the distortion under load that this impedance does not explain."""


class Alternative(Struct, kw_only=True, frozen=True):
    """One of several ways to comply, of which any one is enough."""

    name: str
    """Which way it is."""
    verdict: Literal["pass", "fail", "not_checked", "not_applicable"]
    """Whether the product complies in this way."""
    text: str
    """The same in one line."""
    minimum_rsce: float | None = None
    """The lowest short-circuit ratio at which it would."""


class Angles(Struct, kw_only=True, frozen=True):
    """Where the current flows, in degrees after the zero crossing of the voltage's fundamental."""

    start_deg: float
    """Where it reaches 5 % of its peak."""
    peak_deg: float
    """Where it peaks."""
    last_peak_deg: float
    """Where its last peak lies, which counts in the 2000 edition."""
    end_deg: float
    """Where it falls below 5 % again."""


class ShortCircuit(Struct, kw_only=True, frozen=True):
    """What a test by short-circuit ratio found."""

    rsce: float
    """The ratio that the verdict is for."""
    balanced: bool
    """Whether the product was judged as balanced three-phase equipment."""
    equipment_current_a: float | None
    """Iequ: the rated current, or else the measured one."""
    minimum_rsce: float | None
    """The lowest ratio at which it passes, rounded up to a tenth. Null if no ratio is enough."""
    minimum_power_va: float | None
    """The short-circuit power for that ratio."""
    hybrid: bool = False
    """Whether it is not balanced, but was allowed the tables of balanced equipment."""
    source_rsce: float | None = None
    """The test source's own ratio, at most, if its impedance was fitted."""


class DropCheck(Struct, kw_only=True, frozen=True):
    """A change of the voltage, against what the test impedance predicts from the current."""

    verdict: Literal["pass", "fail", "not_checked"]
    """Whether they agree within 25 %."""
    text: str
    """The same in one line, or why it could not be checked."""
    voltage: str | None = None
    """The channel."""
    measured_v: float | None = None
    """The change that it had."""
    predicted_v: float | None = None
    """The change that it should have had."""
    ratio: float | None = None
    """The first over the second."""


class FlickerResult(Struct, kw_only=True, frozen=True):
    """What a flicker test found besides its checks, as on the reference impedance."""

    lamp_v: int | None
    """The flickermeter's lamp, 230 or 120."""
    simulated: bool
    """Whether the impedance was simulated."""
    test_impedance_ohm: tuple[float, float]
    """R and X of the impedance that was tested on."""
    reference_impedance_ohm: tuple[float, float]
    """R and X of the reference impedance."""
    declared_impedance_ohm: float | None = None
    """The highest supply impedance that was declared."""
    drop: DropCheck | None = None
    """Whether the test impedance was in the circuit. Null if it was simulated."""
    pst: dict[str, list[float]] = {}
    """By voltage, the Pst of each whole 10 min."""
    runs: dict[str, list[float]] = {}
    """By voltage, the dmax of each run of manual switching, in %."""


class Week(Struct, kw_only=True, frozen=True):
    """One week of a supply."""

    start: str | None
    """Its start in UTC."""
    end: str | None
    """Its end."""
    verdict: str
    """`pass`, `fail`, `invalid`, or `incomplete` for the time after the last whole week."""
    reasons: list[str] = []
    """Why it did not pass."""


class EventTable(Struct, kw_only=True, frozen=True):
    """Counts of events by depth and by duration."""

    up_to_s: list[float]
    """The longest duration in each column. One more column is for those that lasted longer."""
    rows: dict[str, list[int]]
    """By depth, the count in each column."""


class EventCount(Struct, kw_only=True, frozen=True):
    """The period's events, in the tables of EN 50160."""

    dips: EventTable
    """The dips."""
    swells: EventTable
    """The swells."""
    short_interruptions: int
    """Interruptions of up to 3 min."""
    long_interruptions: int
    """Longer ones."""


class SurveyResult(Struct, kw_only=True, frozen=True):
    """What a test of a supply found besides its checks."""

    start: str | None
    """The period's start in UTC; null without a clock."""
    end: str | None
    """Its end."""
    duration_waived: bool
    """Whether less than a week was accepted."""
    nominal_voltage_v: float
    """The voltage that chose the limits."""
    nominal_frequency_hz: float
    """50 or 60."""
    demand_current_a: float | None
    """The IL of IEEE 519."""
    isc_il: float | None
    """The short-circuit ratio of IEEE 519."""
    weeks: list[Week]
    """The verdict of each week."""
    coverage_percent: dict[str, float]
    """By quantity, the valid share of the intervals that no event took out."""
    left_out: dict[str, int]
    """By interval, how many an event took out."""
    not_assessed: list[str]
    """What the data cannot show, and why."""
    events: EventCount | None
    """The events, counted and not judged."""


class Observation(Struct, kw_only=True, frozen=True):
    """The time that was judged."""

    kind: str
    """The --observation."""
    skip_s: float
    """The time skipped before it."""
    requested_s: float | None = None
    """The duration that was asked for."""
    cycle_s: float | None = None
    """The product's cycle time."""
    start_s: float | None = None
    """Its start."""
    end_s: float | None = None
    """Its end."""
    left_out_s: float = 0.0
    """The time left out while the product was off or starting."""
    windows: int = 0
    """The windows in it."""
    standby_s: float = 0.0
    """The time in it that was stand-by."""


class Sensor(Struct, kw_only=True, frozen=True):
    """A channel's `sensor`, as in the configuration."""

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
    """The channel's name."""
    quantity: str
    """`voltage` or `current`."""
    device: str = ""
    """The card or module."""
    input: str = ""
    """The physical channel."""
    scale: float = 1.0
    """Volts or amperes for each unit at the input."""
    offset: float = 0.0
    """What was added after that."""
    delay_s: float = 0.0
    """The delay that was removed."""
    correction: list[tuple[float, float, float]] = []
    """The sensor's response, as rows of frequency, gain and phase."""
    nominal: float | None = None
    """The nominal RMS value."""
    sensor: Sensor | None = None
    """The sensor's identity."""
    uncertainty: list[BudgetTerm] = []
    """The channel's budget."""


class Instrument(Struct, kw_only=True, frozen=True):
    """What the test was measured with."""

    version: str = ""
    """The release of harmonicd."""
    source: str = ""
    """The daemon's source, or the file."""
    source_notes: list[str] = []
    """Notes on how it was read."""
    edition: str | None = None
    """The edition of IEC 61000-4-7."""
    grouping: bool | None = None
    """If false, a group was its harmonic line."""
    marking: str | None = None
    """For edition 1.0, the marking that clause 7 of the standard prescribes."""
    sample_rate_hz: float | None = None
    """The source's rate."""
    nominal_frequency_hz: float | None = None
    """50 or 60."""
    cycles: int | None = None
    """The cycles in a window."""
    channels: list[InputChannel] = []
    """Each channel's settings."""
    sha256: dict[str, str] = {}
    """The digest of each of a recording's files."""


class Verdict(Struct, kw_only=True, frozen=True, tag_field="type", tag="verdict"):
    """The result of one test. Times in seconds count from the first window."""

    __repr__ = brief

    schema: int = SCHEMA
    """The version of the record's format, 1."""
    verdict: Literal["pass", "fail", "exempt", "invalid"]
    """`exempt` means that no limits apply, and `invalid` that the data cannot support a verdict."""
    reasons: list[str]
    """Why it is not `pass`."""
    partial: bool = False
    """Whether the test ended early."""
    unchecked: list[str] = []
    """The limits and rules that it rests on and no source confirms."""
    notes: list[str] = []
    """Remarks on the test."""
    cautions: list[str] = []
    """Those of the notes that must not be read apart from the verdict."""
    class_note: str | None = None
    """The one of the notes which says that a product that passes in Class A would fail in D."""
    unassessed: list[str] = []
    """What the standard asks for and this test could not assess, in a word or two each."""
    indicative: bool = False
    """The figures are of a capture that is too short for any observation."""
    decision_rule: str = "simple"
    """`simple` or `guard-band`."""
    conditional: bool = False
    """Whether a value lies within its uncertainty of its limit."""
    uncertainty_basis: Literal["budget", "stated"] | None = None
    """Whether the uncertainty is from the channels' budgets or from --uncertainty."""
    stated_uncertainty_percent: float | None = None
    """The --uncertainty."""
    standard: str
    """The --standard."""
    standard_edition: str | None = None
    """Its edition."""
    equipment_class: str | None = msgspec.field(name="class", default=None)
    """The product's class."""
    title: str = ""
    """The standard, edition and class in words."""
    table: str | None = None
    """The table of limits that was applied."""
    time: str | None = None
    """The UTC of the first window."""
    issued: str | None = None
    """The UTC of this result."""
    observation_s: float
    """The length of the whole windows that were judged. It may be up to 0.5 s less than a
    recording's own time."""
    observation: Observation
    """Which time that was."""
    power_w: float | None = None
    """The power on which the limits rest."""
    measured_power_w: float | None = None
    """The highest smoothed power."""
    rated_power_w: float | None = None
    """The power that decided on exemptions and the limits for lighting."""
    rated_power_from: Literal["rated", "declared", "measured"] | None = None
    """Where that came from."""
    declared_power_w: float | None = None
    """The --declared-power."""
    declared_fundamental_a: float | None = None
    """The --declared-fundamental."""
    declared_power_factor: float | None = None
    """The --declared-power-factor."""
    declared_current_a: float | None = None
    """The --declared-current."""
    frequency_hz: float | None = None
    """The mains frequency."""
    worst: Margin | None = None
    """The value with the least margin."""
    failures: list[Margin] = []
    """Each value that broke a rule."""
    sums: list[Margin] = []
    """The margins of THC, PWHC or THD."""
    checks: list[Check] = []
    """The requirements that are not on one order of a product's current."""
    relaxations: list[str] = []
    """The relaxations that were used."""
    alternatives: list[Alternative] = []
    """Each way to comply, where there are several."""
    angles: dict[str, Angles] = {}
    """By current, the angles of a lamp's waveform."""
    short_circuit: ShortCircuit | None = None
    """For IEC 61000-3-12."""
    max_impedance_ohm: float | None = None
    """For IEC 61000-3-11, the highest supply impedance that may be declared."""
    flicker: FlickerResult | None = None
    """For a flicker test."""
    survey: SurveyResult | None = None
    """For a supply."""
    phases: dict[str, PhaseResult]
    """By current, such as `I1`."""
    source: SupplyResult
    """The check of the test source."""
    instrument: Instrument = Instrument()
    """What measured it."""
    details: dict[str, str] = {}
    """Your own entries for the report's head."""

    @property
    def plain_notes(self) -> list[str]:
        """Those that are not shown with the verdict itself."""
        return [note for note in self.notes if note not in (*self.cautions, self.class_note)]

    def to_json(self) -> str:
        return msgspec.json.encode(self).decode()
