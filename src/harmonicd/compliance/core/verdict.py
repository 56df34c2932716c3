"""The verdict record. Times count seconds from the first window; None is unknown."""

import math
from typing import Final, Literal, SupportsFloat

import msgspec
from msgspec import Struct

from harmonicd.client.display import brief

from .instrument import Instrument
from .verdict_sections import (
    Alternative,
    Angles,
    FlickerResult,
    PhaseResult,
    ShortCircuit,
    SupplyResult,
    SurveyResult,
)

SCHEMA: Final = 1
WORST_FIRST: Final = ("invalid", "fail", "pass", "exempt")


def known(value: SupportsFloat) -> float | None:
    number = float(value)
    return number if math.isfinite(number) else None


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


class VerdictFinding(Struct, kw_only=True, frozen=True):
    """One reason, caution or note of a verdict, as data."""

    kind: Literal["reason", "caution", "note", "class_note", "input"]
    """The text field that holds it too. `input` is `instrument.source_notes`."""
    code: str
    """What kind of finding it is, such as `limit_exceeded`. Programs should go by this, since the
    wording may change."""
    text: str
    """The cause. It names no setting, so it suits a customer."""
    channel: str | None = None
    """The channel, if it concerns only one."""
    rule: str | None = None
    """Which limit or rule it concerns, where one code serves several."""
    remedy: str | None = None
    """What the operator can do, worded for the command line, Python or the browser: whichever ran
    the test."""
    settings: list[str] = []
    """The settings that the remedy names, by their Python keywords."""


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
    findings: list[VerdictFinding] = []
    """The reasons, cautions and notes as data, each with a code."""

    def to_json(self) -> str:
        return msgspec.json.encode(self).decode()


def exceeded(margins: list[Margin]) -> list[Margin]:
    return [margin for margin in margins if margin.margin_percent < -1e-7]


def as_check(margin: Margin) -> Check:
    names = ("phase", "quantity", "value", "unit", "text", "uncertainty", "conditional")
    same = {name: getattr(margin, name) for name in names}
    return Check(**same, limit=margin.allowed, verdict="fail" if exceeded([margin]) else "pass")


def quantity_name(quantity: str) -> str:
    """A check's quantity as the standards write it."""
    if quantity in ("pst", "plt", "tmax"):
        return quantity.capitalize()
    return quantity.upper() if quantity in ("thd", "tdd") else quantity
