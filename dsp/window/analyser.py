"""From a resampled window to every quantity, plain and smoothed."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Final, NamedTuple

import numpy as np

from harmonicd.quantities import TOP_EMISSION_ORDER, in_scope, listed_up_to_hz

from ..compiled import Complexes, Floats, Mask
from ..lines.transformer import Transformed
from ..setup import MAX_ORDER, Setup
from .distortion import fill_content, fill_distortion
from .frame import Frame
from .grouping import add_lines_from, fill_bands, fill_carriers, fill_phases, fill_series
from .layout import (
    ABOVE_BAND,
    AC_RMS,
    CHARGE,
    DC,
    PEAK,
    PEAK_TO_PEAK,
    RECTIFIED_MEAN,
    RMS,
    SCALARS,
    SYSTEM,
    UNLISTED,
    Layout,
    Quantities,
)
from .levels import SampleMoments
from .power import PowerMeter
from .presence import Presence, PresenceMeter, may_be_slow_phases
from .sensors import SensorCorrection
from .smoothing import Smoother
from .transform import hann
from .unbalance import UnbalanceMeter

_HANN_NOISE_BANDWIDTH: Final = 1.5
_FREQUENCY: Final = SYSTEM.index("frequency_hz")
_IS_RATIO: Final = np.isin(SCALARS, [q.name for q in in_scope("channel") if q.needs_fundamental])
# Below these shares of the nominal value a phase reads 0 (3.1).
_PHASE_FLOOR: Final = {"voltage": 0.0005, "current": 0.0015}


class Measurement(NamedTuple):
    """The results of one window, with its sequence number and the UTC of its start."""

    seq: int
    time_ns: int | None
    frame: Frame
    plain: Quantities
    lines: Complexes
    """(channels, lines in the usable band): RMS phasors against the cosine; line 0 is the mean."""
    smoothed: Quantities
    settled: bool
    distortion_max_order: int
    connections: dict[str, str]
    """On three wires, the lines that each channel is assumed to be connected to."""
    is_one_system: bool
    """False if the assumed three phases include DC, as a converter's input and output do."""
    seems_dc: bool
    """The window is unlocked, and all its voltages are DC."""


class _Found(NamedTuple):
    """The last fields of a `Measurement`, each for many windows."""

    smoothed: list[Quantities]
    settled: list[bool]
    distortion_max_order: list[int]
    connections: list[dict[str, str]]
    is_one_system: list[bool]
    seems_dc: list[bool]


def _durations_s(frames: list[Frame]) -> Floats:
    return np.array([frame.duration_s for frame in frames])


class Analyser:
    """Computes every quantity. It keeps state, so `measure` must get the windows in order."""

    def __init__(self, setup: Setup) -> None:
        analysis = setup.analysis
        self._setup: Final = setup
        self._seq = 0
        self.layout: Final = Layout(setup)
        self._power: Final = PowerMeter(setup, self.layout)
        self._presence: Final = PresenceMeter(setup)
        self._unbalance: Final = UnbalanceMeter(setup)
        self._voltages: Final = setup.rows("voltage")
        self._currents: Final = setup.rows("current")
        self._implied_system: Final = [] if analysis.wiring else setup.three_phase_rows("voltage")
        self._smoother: Final = Smoother(analysis, self.layout.size)
        self._phase_floor: Final = np.array(
            [_PHASE_FLOOR.get(c.quantity, 0.0) for c in setup.channels]
        )
        self._nominal: Final = np.array([c.nominal or 0.0 for c in setup.channels])
        has_correction = any(channel.correction for channel in setup.channels)
        self._sensors: Final = SensorCorrection(setup) if has_correction else None
        # Only the lines above this order enter a group (5.5.1).
        if not analysis.grouping or analysis.edition == "1.0":
            self._grouped_above = MAX_ORDER + 1
        else:
            self._grouped_above = 2 if (analysis.mode, analysis.edition) == ("grid", "2.1") else 0

    def measure(self, windows: Sequence[Transformed]) -> list[Measurement]:
        """Measure consecutive windows. This changes their lines, and may add flags to the frames.

        Every array here has a row for each window, so many windows cost little more than one.
        """
        frames, plain = [window.frame for window in windows], self.layout.unknown(len(windows))
        plain.system[:, _FREQUENCY] = [frame.frequency_hz or math.nan for frame in frames]
        with np.errstate(all="ignore"):
            moments = self._correct_and_level(windows, plain.scalars)
            lines = [hann(w.lines) if "unlocked" in w.frame.flags else w.lines for w in windows]
            has_fundamental = self._setup.analysis.has_fundamental
            measure = self._measure_alternating if has_fundamental else self._measure_direct
            found = measure(frames, lines, moments, plain)
        seqs, self._seq = range(self._seq, self._seq + len(windows)), self._seq + len(windows)
        times_ns = [window.time_ns for window in windows]
        return list(map(Measurement, seqs, times_ns, frames, plain.rows(), lines, *found))

    def _measure_alternating(
        self, frames: list[Frame], lines: list[Complexes], moments: SampleMoments, plain: Quantities
    ) -> _Found:
        """Measure windows that may have a fundamental. A frame that gains a flag is replaced."""
        layout, analysis = self.layout, self._setup.analysis
        tops = [self._top_order(f, own.shape[1]) for f, own in zip(frames, lines, strict=True)]
        harmonics = self._group(frames, lines, tops, plain)
        presence = dead, _, direct = self._presence.measure(frames, lines, plain.scalars)
        locked = plain.system[:, _FREQUENCY] > 0
        seems_dc = ~locked & direct.any(axis=1) & direct[:, self._voltages].all(axis=1)
        self._flag(frames, presence, seems_dc)
        fundamentals = np.where(np.array(tops, bool)[:, None], harmonics[..., 1], math.nan)
        connections = self._unbalance.fill(fundamentals, dead, locked, plain.unbalance)
        with ExitStack() as until_smoothed:
            if layout.power_names:
                live = self._power.fill(moments, fundamentals, dead, _durations_s(frames), plain)
                self._power.fill_orders(harmonics, plain)
                until_smoothed.enter_context(self._power.factors_dropped(live, direct, plain))
            if self._setup.fundamental_only:
                plain.flat[:, layout.absent] = math.nan
            smoothed, settled = self._smooth(frames, plain)
        is_one_system = self._is_one_system(direct, plain.scalars)
        orders = [min(top, analysis.distortion_max_order) for top in tops]
        limits = (analysis.distortion_max_order, analysis.pwhd_min_order, analysis.pwhd_max_order)
        # Ratios are computed after smoothing (4.4.2).
        for values in (plain, smoothed):
            layout.forget_system(values, ~is_one_system)
            for series, top, scalars in zip(values.series, tops, values.scalars, strict=True):
                fill_distortion(series, top, *limits, scalars)
            layout.apply_formulas(values, "plain" if values is plain else "smoothed", orders)
            np.copyto(values.scalars, math.nan, where=dead[..., None] & _IS_RATIO)
        return _Found(
            smoothed.rows(), settled, orders, connections, is_one_system.tolist(), seems_dc.tolist()
        )

    def _measure_direct(
        self, frames: list[Frame], lines: list[Complexes], moments: SampleMoments, plain: Quantities
    ) -> _Found:
        """Measure the ripple, power and charge of DC or of a shaft."""
        layout, durations_s, count = self.layout, _durations_s(frames), len(frames)
        for frame, own, bands in zip(frames, lines, plain.bands, strict=True):
            fill_bands(own, frame.duration_s, 1.0, 1, layout.band_centres_hz, bands)
        plain.scalars[..., DC] = moments.means
        plain.scalars[..., CHARGE] = moments.means * durations_s[:, None] / 3600
        if layout.power_names:
            unknown = np.full(moments.means.shape, complex(math.nan, math.nan))
            self._power.fill(moments, unknown, np.ones(unknown.shape, bool), durations_s, plain)
        plain.flat[:, layout.absent] = math.nan
        smoothed, settled = self._smooth(frames, plain)
        layout.apply_formulas(plain, "plain", orders := [0] * count)
        layout.apply_formulas(smoothed, "smoothed", orders)
        return _Found(
            smoothed.rows(), settled, orders, [{}] * count, [True] * count, [False] * count
        )

    def _smooth(self, frames: list[Frame], plain: Quantities) -> tuple[Quantities, list[bool]]:
        smoothed, settled = self._smoother.add(frames, plain.flat)
        return self.layout.view(smoothed), settled

    def _flag(self, frames: list[Frame], presence: Presence, seems_dc: Mask) -> None:
        """Replace the frames of the windows whose lines have shown more about them."""
        for w in np.flatnonzero(presence.off_frequency.any(axis=1)):
            rows = tuple(np.flatnonzero(presence.off_frequency[w]).tolist())
            flags = (*frames[w].flags, "off_frequency")
            frames[w] = replace(frames[w], flags=flags, off_frequency=rows)
        for w in np.flatnonzero(seems_dc):
            frames[w] = replace(frames[w], out_of_range_hz=None)  # That is its ripple.

    def _is_one_system(self, direct: Mask, scalars: Floats) -> Mask:
        voltages, currents = self._implied_system, self._currents[:3]
        is_one = np.asarray(~direct[:, voltages].any(axis=1))
        for w in np.flatnonzero(~is_one) if self._setup.analysis.mode == "drive" else ():
            is_one[w] = may_be_slow_phases(scalars[w, voltages], scalars[w, currents])
        return is_one

    def _top_order(self, frame: Frame, count: int) -> int:
        """The last order whose group is in the band, or whose line is within 0.4 of the rate."""
        promised = min(count - 1, int(0.4 * self._setup.sample_rate_hz * frame.duration_s))
        whole = (count - 1 - frame.cycles // 2) // frame.cycles
        # Where 20 kHz ends a fast drive's orders, half a group would leave THDG unknown.
        if self._setup.band_hz > 20e3 and whole < TOP_EMISSION_ORDER:
            return whole
        return max(promised // frame.cycles, whole)

    def _correct_and_level(self, windows: Sequence[Transformed], scalars: Floats) -> SampleMoments:
        """Divide the lines by each sensor's response, and fill in the levels."""
        levels = [window.frame.levels for window in windows]
        raw = np.array([(each.lowest, each.highest, each.rectified_mean) for each in levels])
        means = np.array([each.moments.means for each in levels])
        covariances = np.array([each.moments.covariances for each in levels])
        damaged = np.zeros(means.shape, bool)
        for w, window in enumerate(windows):
            if rows := list(window.frame.damaged):
                damaged[w, rows], window.lines[rows] = True, complex(math.nan, math.nan)
            if self._sensors:
                moments = SampleMoments(means[w], covariances[w])
                self._sensors.apply(window.lines, window.frame.duration_s, moments, raw[w])
        lowest, highest, rectified_mean = raw.transpose(1, 0, 2)
        variances = np.maximum(covariances.diagonal(axis1=1, axis2=2), 0.0)
        scalars[..., RMS], scalars[..., AC_RMS] = np.sqrt([variances + means**2, variances])
        scalars[..., DC] = np.array([window.lines[:, 0] for window in windows]).real
        scalars[..., RECTIFIED_MEAN], scalars[..., PEAK_TO_PEAK] = rectified_mean, highest - lowest
        scalars[..., PEAK] = np.maximum(highest, -lowest)
        above = np.array([window.above_band_rms for window in windows])
        scalars[..., ABOVE_BAND] = scalars[..., UNLISTED] = above
        if damaged.any():
            scalars[damaged] = means[damaged] = math.nan
            scalars[damaged, PEAK] = highest[damaged]
            covariances[damaged[:, None] | damaged[..., None]] = math.nan
        return SampleMoments(means, covariances)

    def _group(
        self, frames: list[Frame], lines: list[Complexes], top_orders: list[int], out: Quantities
    ) -> Complexes:
        """Fill in the lists. Returns each order's line, (windows, channels, orders)."""
        analysis, all_series, all_scalars = self._setup.analysis, out.series, out.scalars
        centres_hz, carriers_hz = self.layout.band_centres_hz, self.layout.carriers_hz
        last_centre_hz, is_drive = float(centres_hz[-1]), analysis.mode == "drive"
        harmonics = np.full(all_series[:, :, 0].shape, complex(math.nan, math.nan))
        for w, (frame, own, series, bands, scalars) in enumerate(
            zip(frames, lines, all_series, out.bands, all_scalars, strict=True)
        ):
            cycles, duration_s = frame.cycles, frame.duration_s
            spread = 1.0 if frame.frequency_hz else _HANN_NOISE_BANDWIDTH
            fill_series(own, cycles, spread, self._grouped_above, harmonics[w], series)
            if len(carriers_hz):
                fill_carriers(own, duration_s, spread, carriers_hz, out.signalling[w])
            if is_drive:
                fill_content(own, cycles, duration_s, spread, top_orders[w], scalars)
            lowest = TOP_EMISSION_ORDER * cycles + 1 if is_drive else 0
            fill_bands(own, duration_s, spread, lowest, centres_hz, bands)
            last_order_hz = analysis.max_order * (frame.frequency_hz or 0)
            top_hz = listed_up_to_hz(last_centre_hz, last_order_hz, math.inf)
            first = math.floor(top_hz * duration_s + 0.5) + 1
            add_lines_from(own, first, spread, UNLISTED, scalars)
        floors = self._phase_floor * np.where(self._nominal, self._nominal, all_scalars[..., RMS])
        fill_phases(harmonics, floors, all_series)
        return harmonics
