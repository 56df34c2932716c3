"""From a resampled window to every quantity, plain and smoothed."""

import math
from dataclasses import dataclass, replace
from typing import Final

import numpy as np

from ..compiled import Complexes, Floats, kernel
from ..setup import MAX_ORDER, POINTS, Setup
from .distortion import fill_distortion
from .frame import Frame
from .grouping import fill_bands, fill_content, fill_series
from .layout import CREST, DC, ENERGY, PEAK, RATIOS, RMS, TOP_EMISSION_ORDER, Layout, Quantities
from .power import PowerMeter, band_product
from .presence import PresenceMeter
from .smoothing import Smoother
from .transform import Transform, hann
from .unbalance import UnbalanceMeter

_HANN_NOISE_BANDWIDTH: Final = 1.5
# Below these shares of the nominal value a phase reads 0 (3.1).
_PHASE_FLOOR: Final = {"voltage": 0.0005, "current": 0.0015}


@dataclass(frozen=True)
class Measurement:
    """All that one window gave."""

    frame: Frame
    plain: Quantities
    smoothed: Quantities
    settled: bool
    distortion_max_order: int
    lines: Complexes
    """(channels, lines in the usable band): RMS phasors against the cosine; line 0 is the mean."""


@kernel
def _fill_levels(mean_square: Floats, peak: Floats, lines: Complexes, out: Floats) -> None:
    for row in range(len(out)):
        out[row, RMS], out[row, DC] = math.sqrt(mean_square[row]), lines[row, 0].real
        out[row, PEAK], out[row, CREST] = peak[row], peak[row] / out[row, RMS]


class Analyser:
    """Give it each window in turn."""

    def __init__(self, setup: Setup) -> None:
        analysis = setup.analysis
        self._setup: Final = setup
        self.layout: Final = Layout(setup)
        self._transform: Final = Transform(len(setup.channels))
        self._power: Final = PowerMeter(setup)
        self._presence: Final = PresenceMeter(setup)
        self._unbalance: Final = UnbalanceMeter(setup)
        self._phases: Final = setup.phases
        self._smoother: Final = Smoother(analysis, self.layout.size)
        self._phase_floor: Final = np.array([_PHASE_FLOOR[c.quantity] for c in setup.channels])
        self._nominal: Final = np.array([c.nominal or 0.0 for c in setup.channels])
        self._sensors: Final = {
            row: np.array(channel.correction, dtype=np.float64).T
            for row, channel in enumerate(setup.channels)
            if channel.correction
        }
        if not analysis.grouping or analysis.edition == "1.0":
            self._grouped_above = MAX_ORDER + 1
        else:
            self._grouped_above = 2 if (analysis.mode, analysis.edition) == ("grid", "2.1") else 0

    def transform(self, frame: Frame, surface: Floats, overwrite: bool = False) -> Complexes:
        """The lines for `measure`. It is quicker if it may `overwrite` the surface."""
        count = min(int(self._setup.band_hz * frame.duration_s) + 1, POINTS // 2)
        # The Hann window draws on one line more than the band holds.
        return self._transform.lines(surface, count if frame.frequency_hz else count + 1, overwrite)

    def measure(self, frame: Frame, lines: Complexes) -> Measurement:
        """Every quantity of the window. The lines are changed, and the frame may gain a flag."""
        plain = self.layout.unknown()
        plain.system[0] = frame.frequency_hz or math.nan
        with np.errstate(all="ignore"):
            if frame.damaged:
                lines[list(frame.damaged)] = complex(math.nan, math.nan)
            active_w = self._correct_and_level(frame, lines, plain.scalars)
            lines = lines if frame.frequency_hz else hann(lines)
        top_order = self._top_order(frame, lines.shape[1])
        self._group(frame, lines, top_order, plain)
        dead, off = self._presence.measure(frame, lines, plain.scalars[:, RMS].copy())
        if off:
            frame = replace(frame, flags=(*frame.flags, "off_frequency"), off_frequency=off)
        fundamentals = lines[:, frame.cycles] if top_order else lines[:, 0] * math.nan
        self._unbalance.fill(fundamentals, dead, plain.unbalance)
        if self._phases:
            rows = self._power.rows(active_w, plain.scalars[:, RMS], fundamentals, dead)
            plain.power[:, : ENERGY + 1] = [
                [*row, row[0] * frame.duration_s / 3600] for row in rows
            ]
        smoothed = self.layout.view(self._smoother.add(frame, plain.flat))
        analysis = self._setup.analysis
        limits = (analysis.distortion_max_order, analysis.pwhd_min_order, analysis.pwhd_max_order)
        for quantities in (plain, smoothed):  # Ratios are formed after smoothing (4.4.2).
            fill_distortion(quantities.series, top_order, *limits, quantities.scalars)
            if any(dead):
                quantities.scalars[np.ix_(dead, RATIOS)] = math.nan
        settled = self._smoother.settled
        return Measurement(frame, plain, smoothed, settled, min(top_order, limits[0]), lines)

    def _top_order(self, frame: Frame, count: int) -> int:
        """The last order whose group is in the band, or whose line is within 0.4 of the rate."""
        promised = min(count - 1, int(0.4 * self._setup.sample_rate_hz * frame.duration_s))
        return max(promised, count - 1 - frame.cycles // 2) // frame.cycles

    def _correct_and_level(self, frame: Frame, lines: Complexes, scalars: Floats) -> list[float]:
        """Divide the lines by each sensor's response, fill in the levels, return active power.

        Levels and power come from the raw samples, plus what the correction changes in the band.
        """
        levels = frame.levels
        mean_square = np.maximum(levels.mean_square, 0.0)
        peak = np.array(
            [max(h, -low) for low, h in zip(levels.lowest, levels.highest, strict=True)]
        )
        # Power leaves out DC. What the lines will give again, corrected or aligned, goes too.
        active_w, by_lines = [], []
        for phase, (u, i) in enumerate(self._phases):
            whole = levels.mean_product[phase]
            if math.isnan(whole):
                active_w.append(0.0)
                by_lines.append(phase)
            elif u in self._sensors or i in self._sensors:
                active_w.append(whole - band_product(lines[u], lines[i]))
                by_lines.append(phase)
            else:
                active_w.append(whole - band_product(lines[u, :1], lines[i, :1]))
        for row, (table_hz, gains, phases_deg) in self._sensors.items():
            line_hz = np.arange(lines.shape[1]) / frame.duration_s
            angle = np.radians(np.interp(line_hz, table_hz, phases_deg))
            angle[0] = math.pi * round(angle[0] / math.pi)
            before = mean_square[row]
            mean_square[row] -= band_product(lines[row], lines[row])
            lines[row] /= np.interp(line_hz, table_hz, gains) * np.exp(1j * angle)
            mean_square[row] += band_product(lines[row], lines[row])
            peak[row] *= np.sqrt(mean_square[row] / before) if before else 1.0
        _fill_levels(mean_square, peak, lines, scalars)
        if frame.damaged:
            scalars[list(frame.damaged)] = math.nan
        for phase in by_lines:
            u, i = self._phases[phase]
            active_w[phase] += band_product(lines[u, 1:], lines[i, 1:])
        return active_w

    def _group(self, frame: Frame, lines: Complexes, top_order: int, out: Quantities) -> None:
        cycles, duration_s = frame.cycles, frame.duration_s
        spread = 1.0 if frame.frequency_hz else _HANN_NOISE_BANDWIDTH
        floors = self._phase_floor * np.where(self._nominal, self._nominal, out.scalars[:, RMS])
        fill_series(lines, cycles, spread, self._grouped_above, floors, out.series)
        lowest = 0
        if self._setup.analysis.mode == "drive":
            lowest = TOP_EMISSION_ORDER * cycles + 1
            fill_content(lines, cycles, duration_s, spread, top_order, out.scalars)
        fill_bands(lines, duration_s, spread, lowest, self.layout.band_centres_hz, out.bands)
