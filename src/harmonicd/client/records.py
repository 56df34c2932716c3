"""The results that the daemon publishes, as typed records.

Lists are indexed by harmonic order, from 0. None means unknown or outside the usable band.
"""

from typing import TYPE_CHECKING, Any, Final, Literal

from msgspec import Struct

from harmonicd.formatting import count, printable, significant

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
    subgroup: Values = []
    interharmonic_subgroup: Values = []
    bands: Values = []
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


class ChannelResult(_Levels, kw_only=True, frozen=True):
    """One channel, as RMS values in `unit`. Aggregates have no `smoothed`."""

    unit: str
    dc: float | None = None
    peak: float | None = None
    crest_factor: float | None = None
    phase_deg: Values = []
    interharmonic_group: Values = []
    smoothed: SmoothedChannel | None = None


class SmoothedPower(Struct, kw_only=True, frozen=True):
    """The moduli of active power and power factor after the 1.5 s filter."""

    active_w: float | None = None
    power_factor: float | None = None


class PowerResult(Struct, kw_only=True, frozen=True):
    """One phase, or the total. Ln is the n-th voltage channel with the n-th current channel."""

    active_w: float | None = None
    apparent_va: float | None = None
    reactive_var: float | None = None
    power_factor: float | None = None
    displacement_factor: float | None = None
    smoothed: SmoothedPower | None = None
    active_wh: float | None = None


class SequenceComponents(Struct, kw_only=True, frozen=True):
    """Of three fundamentals, as RMS values, and as percentages of the positive sequence."""

    positive: float | None = None
    negative: float | None = None
    zero: float | None = None
    negative_percent: float | None = None
    zero_percent: float | None = None


class Unbalance(Struct, kw_only=True, frozen=True):
    voltage: SequenceComponents | None = None
    current: SequenceComponents | None = None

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
    run: str
    time: str | None = None


class _Results(_Record, kw_only=True, frozen=True):
    flags: list[str] = []
    frequency_hz: float | None = None
    mode: str = "grid"
    edition: str = "2.1"
    grouping: bool = True
    wiring: str | None = None
    distortion_max_order: int | None = None
    band_centres_hz: list[float] = []
    channels: dict[str, ChannelResult] = {}
    power: dict[str, PowerResult] = {}
    unbalance: Unbalance | None = None
    events: list[str] = []
    """The dips, swells and interruptions that touch it. Unlike flags, they cast no doubt."""

    _repr_html_ = results_html


class Window(_Results, kw_only=True, frozen=True, tag="window"):
    """One measurement window. `start` and `end` count source samples."""

    seq: int
    start: float
    end: float
    sample_rate_hz: float
    cycles: int
    nominal_frequency_hz: float | None = None
    lost_samples: int = 0
    overloaded_channels: list[str] = []
    off_frequency_channels: list[str] = []
    reference: str | None = None
    """The channel that was locked to."""
    out_of_range_hz: float | None = None
    """Without lock: a steady fundamental that lies outside the lock range."""


class Extremes(_Shown, kw_only=True, frozen=True):
    """The least or the greatest of each value over an interval."""

    frequency_hz: float | None = None
    channels: dict[str, ChannelResult] = {}
    power: dict[str, PowerResult] = {}
    unbalance: Unbalance | None = None


class Unflagged(Extremes, kw_only=True, frozen=True):
    """The values of an interval's windows that have no flag."""

    windows: int


class Aggregate(_Results, kw_only=True, frozen=True, tag="aggregate"):
    """Consecutive windows taken together. `time` is the start of the first."""

    interval: str
    windows: int
    flagged_windows: int = 0
    first_seq: int
    last_seq: int
    partial: bool = False
    min: Extremes
    max: Extremes
    start: float | None = None
    """In source samples, as is `end`. None from a daemon or history that did not give them."""
    end: float | None = None
    sample_rate_hz: float | None = None
    unflagged: Unflagged | None = None
    """None if no window, or every one, was flagged."""


class Sliding(Aggregate, kw_only=True, frozen=True, tag="sliding"):
    """The last 15 windows, renewed with each window."""


class Metered(_Record, kw_only=True, frozen=True):
    """A meter's result. `seq` counts the records of its topic, `start` and `end` source samples."""

    seq: int
    start: float
    end: float
    sample_rate_hz: float
    notes: list[str] = []


class Clipping(Metered, kw_only=True, frozen=True, tag="clipping"):
    """Flat crests in a current whose input has no known range."""

    channel: str
    computed: bool = False
    """Its flanks are straight, so it seems to be a computed waveform and not a clipped one."""


class HalfCycleValues(_Shown, kw_only=True, frozen=True):
    """RMS values over the cycle, and the half cycle, that ends at each position."""

    unit: str = "V"
    positions: list[float] = []
    urms_half: Values = []
    uhp: Values = []
    pinst: list[float] = []
    """A voltage's instantaneous flicker sensation, if its flickermeter has settled."""
    pinst_start: float | None = None
    pinst_rate_hz: float | None = None


class HalfCycles(Metered, kw_only=True, frozen=True, tag="half_cycles"):
    """The values whose positions lie from `start` up to `end`."""

    flags: list[str] = []
    lamp_v: int | None = None
    channels: dict[str, HalfCycleValues] = {}


class FlickerValues(Struct, kw_only=True, frozen=True):
    """The first two are of 10 min, and `plt` of 2 h."""

    pst: float | None = None
    pinst_max: float | None = None
    plt: float | None = None


class Flicker(Metered, kw_only=True, frozen=True, tag="flicker"):
    """Each voltage's flicker severity over 10min or 2h."""

    interval: str
    partial: bool = False
    flags: list[str] = []
    events: list[str] = []
    lamp_v: int | None = None
    reason: str | None = None
    """Why a value is None."""
    channels: dict[str, FlickerValues] = {}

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
    """A dip, swell, interruption or rapid_change. A later one of the same kind and start replaces
    one that is `ongoing`."""

    kind: str
    duration_s: float
    channels: list[str]
    extreme_v: float
    extreme_percent: float
    reference_v: float
    reference_kind: str = "declared"
    ongoing: bool = False
    flags: list[str] = []
    max_change_percent: float | None = None
    steady_change_percent: float | None = None
    trace: dict[str, HalfCycleValues] = {}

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
    units: list[str]
    dtype: str
    shape: list[int]
    data: bytes = b""

    def array(self) -> "NDArray[np.floating[Any]]":
        """The raw frame as a read-only array of `shape`."""
        import numpy as np

        return np.frombuffer(self.data, self.dtype).reshape(self.shape)


class _WindowBulk(_Bulk, kw_only=True, frozen=True):
    seq: int
    cycles: int
    duration_s: float
    elapsed_s: float | None = None
    """Its start, from the source's first sample."""
    flags: list[str] = []


class Waveform(_WindowBulk, kw_only=True, frozen=True, tag="waveform"):
    """The resampled window, (channels, 32768)."""


class Spectrum(_WindowBulk, kw_only=True, frozen=True, tag="spectrum"):
    """Peak coefficients of each line in the usable band, (channels, lines, 2): a, then b."""

    def rms(self) -> "NDArray[np.float64]":
        """(channels, lines). Line k lies at k / `duration_s`."""
        import numpy as np

        values: NDArray[np.float64] = np.hypot(*np.moveaxis(self.array(), -1, 0), dtype=np.float64)
        values[:, 1:] /= 2**0.5
        return values


class Samples(_Bulk, kw_only=True, frozen=True, tag="samples"):
    """A raw block, (channels, n), in volts and amperes."""

    first_index: int
    sample_rate_hz: float
    overloaded_channels: list[str] = []
    setup: dict[str, Any] = {}
    """All that is needed to repeat the measurement: `channels` and `analysis`."""


class Status(_Record, kw_only=True, frozen=True, tag="status"):
    """What the daemon is doing. Counts run from its start."""

    state: str = "starting"
    """starting, measuring or recovering (from a fault of the source); in a run's last record
    stopped, finished (the end of a recording) or failed."""
    health: Literal["ok", "degraded", "failing"] = "failing"
    reason: str | None = None
    """Why `health` is not ok."""
    version: str = ""
    source: str | None = None
    sample_rate_hz: float | None = None
    channels: list[str] = []
    inputs: list[dict[str, Any]] = []
    """Each channel's device, delay, correction and settings, as `Samples.setup` has them."""
    locked: bool = False
    frequency_hz: float | None = None
    reference: str | None = None
    flags: list[str] = []
    """Those of any window in the last 10 s."""
    simulated: bool = False
    events: dict[str, int] = {}
    """How many of each kind there have been."""
    last_event: str | None = None
    last_event_time: str | None = None
    flicker: dict[str, dict[str, float]] = {}
    """By quantity and voltage: the highest `pinst` of the last second, and `pst` and `plt` of the
    last interval, if that was whole and had no flag."""
    windows: int = 0
    flagged_windows: int = 0
    gaps: int = 0
    lost_samples: int = 0
    faults: int = 0
    position: float | None = None
    """The sample that is being taken now, while the state is measuring."""
    uptime_s: float = 0.0
    buffer_fill: float = 0.0
    """The share of the sample ring in use, 0 to 1."""
    load: float = 0.0
    """CPU seconds per second, over all threads: 1 is one whole core."""
    latency_s: float | None = None
    """From the last sample of the latest window to its publication."""
    clock_error_ppm: float | None = None
    """How much faster than the host's clock the source's clock runs."""
    clock_steps: int = 0
    subscribers: int = 0
    dropped_subscribers: int = 0
    last_error: str | None = None
    last_error_time: str | None = None
    last_seq: dict[str, int] = {}
    """By topic, the last window that has been published there, alone or in an aggregate."""
    last_own_seq: dict[str, int] = {}
    """The same for topics that number their own records. Earlier clients cannot fetch those."""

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
