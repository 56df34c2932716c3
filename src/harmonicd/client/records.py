"""The results that the daemon publishes, as typed records.

Lists are indexed by harmonic order, from 0. None means unknown or outside the usable band.
"""

from typing import TYPE_CHECKING, Any, Final, Literal

from msgspec import Struct

from harmonicd.common.formatting import count, printable, significant

from .display import brief, results_html

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

SCHEMA: Final = 1
EVENT_KINDS: Final = ("dip", "swell", "interruption", "rapid_change")

Values = list[float | None]


class _Shown(Struct, frozen=True):
    __repr__ = brief


class _Levels(_Shown, kw_only=True, frozen=True):
    rms: float | None = None
    harmonic: Values = []
    group: Values = []
    """Element 0 is null."""
    subgroup: Values = []
    """Element 0 is null."""
    interharmonic_subgroup: Values = []
    """Element h lies between orders h and h + 1."""
    bands: Values = []
    """Their centres are in `band_centres_hz`."""
    thd_percent: float | None = None
    thdg_percent: float | None = None
    thds_percent: float | None = None
    pwhd_percent: float | None = None
    pwhdg_percent: float | None = None
    pwhds_percent: float | None = None
    thc_a: float | None = None
    pohc_a: float | None = None
    pwhc_a: float | None = None
    thihd_lf_percent: float | None = None
    thihd_hf_percent: float | None = None
    thihd_percent: float | None = None


class SmoothedChannel(_Levels, kw_only=True, frozen=True):
    """A channel after the 1.5 s filter."""

    settled: bool = False
    """Whether the filter has run for 10 s."""


class ChannelResult(_Levels, kw_only=True, frozen=True):
    """One channel, as RMS values in `unit`. Aggregates have no `smoothed`."""

    unit: str
    """`V` or `A`."""
    dc: float | None = None
    ac_rms: float | None = None
    peak: float | None = None
    crest_factor: float | None = None
    phase_deg: Values = []
    interharmonic_group: Values = []
    """Element h lies between orders h and h + 1."""
    smoothed: SmoothedChannel | None = None
    """The values after the 1.5 s filter."""


class SmoothedPower(Struct, kw_only=True, frozen=True):
    """The moduli of active power and power factor after the 1.5 s filter."""

    active_w: float | None = None
    ac_active_w: float | None = None
    power_factor: float | None = None


class PowerResult(Struct, kw_only=True, frozen=True):
    """One phase, or the total. Ln is the n-th voltage channel with the n-th current channel. With
    the wiring `3v3a` it is line n to the star point, and with `3p3w` the n-th wattmeter."""

    active_w: float | None = None
    ac_active_w: float | None = None
    fundamental_w: float | None = None
    apparent_va: float | None = None
    reactive_var: float | None = None
    power_factor: float | None = None
    """Negative when power flows back."""
    displacement_factor: float | None = None
    """Negative when power flows back."""
    smoothed: SmoothedPower | None = None
    """The values after the 1.5 s filter. Aggregates have none."""
    active_wh: float | None = None
    """It is signed. An aggregate has the sum over its windows, flagged or not, and counts no time
    in a gap."""
    rms_pairs: list[Values] = []
    """The RMS voltages and currents whose products add up to `apparent_va`: one pair for a phase,
    and several for the total. Over any time, take the root mean square of each before you
    multiply."""


class SequenceComponents(Struct, kw_only=True, frozen=True):
    """Of three fundamentals, as RMS values, and as percentages of the positive sequence."""

    positive: float | None = None
    negative: float | None = None
    zero: float | None = None
    negative_percent: float | None = None
    zero_percent: float | None = None


class Unbalance(Struct, kw_only=True, frozen=True):
    """The symmetrical components."""

    voltage: SequenceComponents | None = None
    """Of the voltages, if they have three phases."""
    current: SequenceComponents | None = None
    """Of the currents, if they have three phases."""

    def remark(self) -> str | None:
        """That the phase order is reversed, if it is."""
        reversed_ = [
            f"{name}s"
            for name, part in (("voltage", self.voltage), ("current", self.current))
            # One loaded phase, or a load between two lines, gives two equal sequences.
            if part and (part.negative_percent is not None or part.positive == 0)
            if (part.negative or 0) > 2 * (part.positive or 0)
        ]
        if not reversed_:
            return None
        return (
            f"The phase order of the {' and '.join(reversed_)} is reversed: "
            "swap two of them, or two phases of the supply."
        )


class _Record(_Shown, kw_only=True, frozen=True, tag_field="type"):
    schema: int = SCHEMA
    """The version of the records' format, 1."""
    run: str
    """Changes with each start of the daemon."""
    time: str | None = None
    """The UTC of the start of what the record covers, in RFC 3339. Null for a recording without a
    clock."""


class _Results(_Record, kw_only=True, frozen=True):
    flags: list[str] = []
    """Why the values are in doubt; empty if they are not. An aggregate has those of all its
    windows."""
    frequency_hz: float | None = None
    """Null without lock."""
    mode: str = "grid"
    """`grid` or `drive`."""
    edition: str = "2.1"
    """The edition of IEC 61000-4-7."""
    grouping: bool = True
    """If false, a group is its harmonic line."""
    wiring: str | None = None
    """`1p`, `3p4w`, `3p3w` or `3v3a`, as given or as the channels imply; otherwise null."""
    distortion_max_order: int | None = None
    """The order to which THD could run within the usable band."""
    band_centres_hz: list[float] = []
    """The centre of each element of a channel's `bands`."""
    channels: dict[str, ChannelResult] = {}
    """By name, such as `U1` or `I1`."""
    power: dict[str, PowerResult] = {}
    """By phase: `L1`, `L2` …, and `total` if the wiring is known. On three phases that is of L1 to
    L3, and null while one of them is DC, unless the wiring was given."""
    unbalance: Unbalance | None = None
    """Null unless the voltages or the currents have three phases."""
    events: list[str] = []
    """The kinds of event that touch it: `dip`, `swell` and `interruption`. Unlike flags, they cast
    no doubt on the values."""

    _repr_html_ = results_html


class Window(_Results, kw_only=True, frozen=True, tag="window"):
    """One measurement window."""

    seq: int
    """Counts the windows from 0, with no holes, also across a gap."""
    start: float
    """In source samples from the first, with a fraction. It equals the last window's `end`, except
    after a gap."""
    end: float
    """Likewise."""
    sample_rate_hz: float
    """The source's rate."""
    cycles: int
    """The cycles of the fundamental in the window."""
    nominal_frequency_hz: float | None = None
    """50 or 60; null in drive mode."""
    lost_samples: int = 0
    """With the flag `gap`, how many samples are missing; otherwise 0."""
    overloaded_channels: list[str] = []
    """The channels that caused the flag `overload`."""
    off_frequency_channels: list[str] = []
    """The channels that caused the flag `off_frequency`."""
    connections: dict[str, str] = {}
    """On three wires, where each channel was taken to be: a voltage such as `L1-L3`, or a current
    such as `L1`."""
    reference: str | None = None
    """The channel that was locked to; null without lock."""
    out_of_range_hz: float | None = None
    """Without lock: a steady fundamental that lies outside the lock range."""


class Extremes(_Shown, kw_only=True, frozen=True):
    """The least or the greatest of each value over an interval."""

    frequency_hz: float | None = None
    channels: dict[str, ChannelResult] = {}
    """By name, such as `U1` or `I1`."""
    power: dict[str, PowerResult] = {}
    """By phase: `L1`, `L2` …, and `total` if the wiring is known."""
    unbalance: Unbalance | None = None
    """Null unless the voltages or the currents have three phases."""


class Unflagged(Extremes, kw_only=True, frozen=True):
    """The values of an interval's windows that have no flag."""

    windows: int
    """How many they are."""


class Aggregate(_Results, kw_only=True, frozen=True, tag="aggregate"):
    """Consecutive windows taken together. `time` is the start of the first."""

    interval: str
    """`3s`, `10s`, `10min`, `2h`, or one that was configured."""
    windows: int
    """How many windows were taken in."""
    flagged_windows: int = 0
    """How many of them had a flag."""
    first_seq: int
    """The `seq` of the first window."""
    last_seq: int
    """The `seq` of the last."""
    partial: bool = False
    """Whether a start, a stop or a gap cut the interval short."""
    min: Extremes
    """The least of each value."""
    max: Extremes
    """The greatest of each value."""
    start: float | None = None
    """In source samples. Null from a daemon or history that did not give it."""
    end: float | None = None
    """Likewise."""
    sample_rate_hz: float | None = None
    """The rate that those two count in."""
    unflagged: Unflagged | None = None
    """The values without the flagged windows. Null if no window, or every one, was flagged."""


class Sliding(Aggregate, kw_only=True, frozen=True, tag="sliding"):
    """The last 15 windows, renewed with each window."""


class Metered(_Record, kw_only=True, frozen=True):
    """A meter's result."""

    seq: int
    """Counts the records of this topic from 0."""
    start: float
    """In source samples from the first."""
    end: float
    """Likewise."""
    sample_rate_hz: float
    """The source's rate."""
    notes: list[str] = []
    """What a person should know about it, in sentences."""


def length_s(record: Window | Metered) -> float:
    return (record.end - record.start) / record.sample_rate_hz


class Clipping(Metered, kw_only=True, frozen=True, tag="clipping"):
    """Flat crests in a current whose input has no known range, from the first flat sample to the
    last. It comes at once, and then about every 3 s. Unless it is `computed`, the windows are
    flagged `flat_crests`."""

    channel: str
    """The current."""
    computed: bool = False
    """It moves only in jumps and straight lines, so it is taken for a computed waveform. `judge`
    holds any other to be clipped."""


class Remainder(Metered, kw_only=True, frozen=True, tag="remainder"):
    """Samples that lie in no window: before the first, after the last, and beside a gap."""

    peaks: dict[str, float | None] = {}
    """By channel."""
    flags: list[str] = []
    """Those that the source gave its samples."""


class HalfCycleValues(_Shown, kw_only=True, frozen=True):
    """One channel's RMS values at each zero crossing."""

    unit: str = "V"
    """`V` or `A`."""
    positions: list[float] = []
    """The crossings, in source samples."""
    urms_half: Values = []
    """The RMS value of the cycle that ends at each. Null where a sample was bad."""
    uhp: Values = []
    """The same of the half cycle."""
    pinst: list[float] = []
    """A voltage's instantaneous flicker sensation, if its flickermeter has settled."""
    pinst_start: float | None = None
    """The place of its first value, in source samples."""
    pinst_rate_hz: float | None = None
    """Its values a second."""


class HalfCycles(Metered, kw_only=True, frozen=True, tag="half_cycles"):
    """The half cycles whose positions lie from `start` up to `end`, for each 0.2 s. A `start` past
    the last `end` shows a loss."""

    flags: list[str] = []
    """Those of any of its values."""
    lamp_v: int | None = None
    """The flickermeter's lamp, 230 or 120."""
    channels: dict[str, HalfCycleValues] = {}
    """By name."""


class FlickerValues(Struct, kw_only=True, frozen=True):
    """One voltage's flicker."""

    pst: float | None = None
    """The severity over 10 min."""
    pinst_max: float | None = None
    """The highest Pinst of those 10 min."""
    plt: float | None = None
    """The severity over 2 h."""


class Flicker(Metered, kw_only=True, frozen=True, tag="flicker"):
    """Each voltage's flicker severity, at the end of each interval of the clock."""

    interval: str
    """`10min` or `2h`. Each numbers its `seq` apart."""
    partial: bool = False
    """A start, a stop or the meter's settling left out some of the time."""
    flags: list[str] = []
    """`gap`, `overload`, `bad_samples`, `misaligned` or `wrong_rate`, if a voltage had one."""
    events: list[str] = []
    """The kinds of event in the interval."""
    lamp_v: int | None = None
    """The flickermeter's lamp, 230 or 120."""
    reason: str | None = None
    """Why a value is null, if one is."""
    channels: dict[str, FlickerValues] = {}
    """By voltage."""

    @property
    def quantity(self) -> str:
        return "plt" if self.interval == "2h" else "pst"

    @property
    def severities(self) -> dict[str, float]:
        """Pst or Plt, of the voltages that have one."""
        values = {name: getattr(own, self.quantity) for name, own in self.channels.items()}
        return {name: value for name, value in values.items() if value is not None}

    def summary(self) -> str:
        """One line of text."""
        values = " ".join(f"{name} {value:.3f}" for name, value in self.severities.items())
        marks = [*["partial"] * self.partial, *self.flags, *self.events, self.reason]
        text = f"{self.quantity.capitalize()} {values or 'unknown'}"
        return printable(", ".join(filter(None, [text, *marks])))


class VoltageEvent(Metered, kw_only=True, frozen=True, tag="event"):
    """A dip, swell, interruption or rapid change. It comes when the event ends, and also when one
    of the first three has lasted a second. It is then renewed each second, or each twentieth of its
    duration if that is longer, and at least each minute."""

    kind: str
    """`dip`, `swell`, `interruption` or `rapid_change`."""
    duration_s: float
    """The time from the end of the cycle that began it to the end of the one that ended it."""
    channels: list[str]
    """The voltages that passed the threshold. Two wattmeters' third is named as `U1-U2` is."""
    extreme_v: float
    """The lowest Urms(½) or, of a swell, the highest. Of a rapid change, the one that moved
    most."""
    extreme_percent: float
    """The same in per cent of the reference."""
    reference_v: float
    """The reference voltage."""
    reference_kind: str = "declared"
    """`declared` or `sliding`."""
    ongoing: bool = False
    """It had not ended. A later record with the same `run`, `kind` and `start` replaces this one,
    unless a gap or the stream's end cut the event off."""
    renewal: bool = False
    """It is still going on, and an earlier record has told of it."""
    flags: list[str] = []
    """`gap`, `overload`, `bad_samples`, `misaligned` or `wrong_rate`, if it touches one."""
    max_change_percent: float | None = None
    """Of a rapid change, ΔUmax."""
    steady_change_percent: float | None = None
    """Of a rapid change, ΔUss."""
    trace: dict[str, HalfCycleValues] = {}
    """By voltage, `positions` and `urms_half` from ten values before it: the first 128 and the last
    128."""

    @property
    def key(self) -> tuple[str, str, float]:
        """`run`, `kind` and `start`, which all records of one event share."""
        return self.run, self.kind, self.start

    def summary(self) -> str:
        """One line of text."""
        length = (
            f"{1000 * self.duration_s:.0f} ms"
            if self.duration_s < 1
            else f"{self.duration_s:.2f} s"
        )
        depth = f"to {self.extreme_percent:.1f} % ({significant(self.extreme_v, 4)} V)"
        if self.max_change_percent is not None:
            depth = f"of {self.max_change_percent:.1f} %"
        text = f"{self.kind.replace('_', ' ')} {depth} on {' '.join(self.channels)} for {length}"
        return printable(", ".join([text + " so far" * self.ongoing, *self.flags]))


class _Bulk(_Record, kw_only=True, frozen=True):
    """A JSON header with one raw frame, whose rows are `channels`."""

    channels: list[str]
    """The channel in each row of the raw frame."""
    units: list[str]
    """The unit of each row."""
    dtype: str
    """The type of the frame's numbers, `<f8`."""
    shape: list[int]
    """The frame's shape."""
    data: bytes = b""
    """The raw frame, in Python only. `array()` gives it shape."""

    def array(self) -> "NDArray[np.floating[Any]]":
        """The raw frame as a read-only array of `shape`."""
        import numpy as np

        return np.frombuffer(self.data, self.dtype).reshape(self.shape)


class _WindowBulk(_Bulk, kw_only=True, frozen=True):
    seq: int
    """That of the window. A hole shows a loss."""
    cycles: int
    """The cycles in the window."""
    duration_s: float
    """The window's length."""
    elapsed_s: float | None = None
    """Its start, from the source's first sample."""
    flags: list[str] = []
    """Those of the window."""


class Waveform(_WindowBulk, kw_only=True, frozen=True, tag="waveform"):
    """Each resampled window, (channels, 32768): after the line filter, and before any sensor
    correction."""


class Spectrum(_WindowBulk, kw_only=True, frozen=True, tag="spectrum"):
    """Each window's lines in the usable band, (channels, lines, 2): the peak cosine and sine
    coefficients a and b, the standard's OUT 1. Line k lies at k / `duration_s`, and line 0 holds
    the mean."""

    def rms(self) -> "NDArray[np.float64]":
        """(channels, lines). Line k lies at k / `duration_s`."""
        import numpy as np

        values: NDArray[np.float64] = np.hypot(*np.moveaxis(self.array(), -1, 0), dtype=np.float64)
        values[:, 1:] /= 2**0.5
        return values


class Samples(_Bulk, kw_only=True, frozen=True, tag="samples"):
    """Each block as the source gave it, (channels, n), in volts and amperes."""

    first_index: int
    """The place of its first sample. A jump shows a loss."""
    sample_rate_hz: float
    """The source's rate."""
    overloaded_channels: list[str] = []
    """Those for which the device itself reported an overload."""
    flags: list[str] = []
    """`misaligned` or `wrong_rate`, if the source is in doubt."""
    setup: dict[str, Any] = {}
    """All that is needed to repeat the measurement: `channels` and `analysis`."""


class Status(_Record, kw_only=True, frozen=True, tag="status"):
    """What the daemon is doing, each second and at its end. Counts run from its start."""

    state: str = "starting"
    """`starting`, `measuring` or `recovering` (from a fault of the source); in a run's last record
    `stopped`, `finished` (the end of a recording) or `failed`."""
    health: Literal["ok", "degraded", "failing"] = "failing"
    """As `harmonicd health` gives it."""
    reason: str | None = None
    """Why `health` is not ok."""
    version: str = ""
    """The daemon's release."""
    source: str | None = None
    """What is measured. Null until it has been opened."""
    sample_rate_hz: float | None = None
    """The rate that the device really set."""
    channels: list[str] = []
    """The channels' names."""
    inputs: list[dict[str, Any]] = []
    """Each channel's `name`, `quantity`, `device`, `delay_s`, `delay_from`, `clip`, `correction`
    and `settings`, as in the `setup` of a block of samples."""
    locked: bool = False
    """Whether the latest window is locked. False while `health` is failing."""
    frequency_hz: float | None = None
    """The latest window's fundamental. Null while `health` is failing."""
    reference: str | None = None
    """The channel that it was locked to."""
    flags: list[str] = []
    """The flags of any window in the last 10 s."""
    simulated: bool = False
    """Whether the source is the simulator."""
    events: dict[str, int] = {}
    """How many of each kind there have been. They do not affect `health`."""
    last_event: str | None = None
    """The latest event, in words."""
    last_event_time: str | None = None
    """Its time."""
    flicker: dict[str, dict[str, float]] = {}
    """By quantity and voltage: the highest `pinst` of the last second, and `pst` and `plt` of the
    last interval, if that was whole and had no flag."""
    lamp_v: int | None = None
    """The flickermeter's lamp, 230 or 120."""
    windows: int = 0
    """The windows published."""
    flagged_windows: int = 0
    """How many of them had a flag."""
    gaps: int = 0
    """How many had the flag `gap`."""
    lost_samples: int = 0
    """The samples lost in those gaps."""
    faults: int = 0
    """Faults of the source, failed attempts to reopen it included."""
    position: float | None = None
    """The sample that is being taken now, while the state is measuring."""
    uptime_s: float = 0.0
    """The daemon's age."""
    buffer_fill: float = 0.0
    """The share of the sample ring in use, 0 to 1. It is near 0 while the analysis keeps up."""
    load: float = 0.0
    """CPU seconds per second over the last 5 s: 1 is one whole core."""
    latency_s: float | None = None
    """From the last sample of the latest window to its publication."""
    clock_error_ppm: float | None = None
    """How much faster than the host's clock the source's clock runs. Null for the first 8 s, and
    for a recording."""
    clock_steps: int = 0
    """The steps in the timestamps."""
    subscribers: int = 0
    """The connections to the publish port."""
    dropped_subscribers: int = 0
    """How many were dropped for stalling."""
    last_error: str | None = None
    """The latest fault or overrun. It stays after recovery."""
    last_error_time: str | None = None
    """Its time."""
    last_seq: dict[str, int] = {}
    """By topic, the last window that has been published there, alone or in an aggregate."""
    last_own_seq: dict[str, int] = {}
    """The last `seq` of each topic that numbers its own records. It stands apart because earlier
    clients cannot fetch those."""

    @property
    def ended(self) -> bool:
        """Whether this is the last record of its run."""
        return self.state in ("stopped", "finished", "failed")

    def summary(self) -> str:
        """One line of text, which starts with the health."""
        if self.reason is not None:
            return f"{self.health}: {printable(self.reason)}"
        lock = f"locked at {self.frequency_hz:.3f} Hz" if self.frequency_hz else "unlocked"
        return f"{self.health}: {lock}, {count(self.windows, 'window')}, {count(self.gaps, 'gap')}"
