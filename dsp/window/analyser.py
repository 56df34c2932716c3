"""From a resampled window to every quantity, plain and smoothed."""

import math
from dataclasses import dataclass, field, replace
from typing import Final

import numpy as np

from ..compiled import Complexes, Floats, kernel
from ..setup import MAX_ORDER, POINTS, Setup
from .distortion import fill_distortion
from .frame import Frame
from .grouping import fill_bands, fill_content, fill_series
from .layout import (
    AC_RMS,
    CREST,
    DC,
    PEAK,
    POWERS,
    RATIOS,
    RMS,
    TOP_EMISSION_ORDER,
    Layout,
    Quantities,
)
from .levels import SampleMoments
from .power import PowerMeter
from .presence import PresenceMeter
from .sensors import SensorCorrection
from .smoothing import Smoother
from .transform import Transform, hann
from .unbalance import UnbalanceMeter

_HANN_NOISE_BANDWIDTH: Final = 1.5
_FACTOR, _DISPLACEMENT = map(POWERS.index, ("power_factor", "displacement_factor"))
_NOISE_CREST: Final = 6.0  # Noise stays below this crest factor, and a narrow pulse does not.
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
    connections: dict[str, str] = field(default_factory=dict)
    """Where each channel of a three-wire supply was taken to be."""
    is_one_system: bool = True
    """False if the pairs that were taken for three phases are a converter's sides."""


@kernel
def _fill_levels(
    means: Floats, covariances: Floats, peak: Floats, lines: Complexes, out: Floats
) -> None:
    for row in range(len(out)):
        variance = max(0.0, covariances[row, row])
        out[row, RMS], out[row, AC_RMS] = math.sqrt(variance + means[row] ** 2), math.sqrt(variance)
        out[row, DC] = lines[row, 0].real
        out[row, PEAK], out[row, CREST] = peak[row], peak[row] / out[row, RMS]


class Analyser:
    """Give it each window in turn."""

    def __init__(self, setup: Setup) -> None:
        analysis = setup.analysis
        self._setup: Final = setup
        self.layout: Final = Layout(setup)
        self._transform: Final = Transform(len(setup.channels))
        self._power: Final = PowerMeter(setup, POWERS)
        self._presence: Final = PresenceMeter(setup)
        self._unbalance: Final = UnbalanceMeter(setup)
        self._phases: Final = setup.phases
        self._currents: Final = setup.rows("current")
        self._implied_system: Final = [] if analysis.wiring else setup.three_phase_rows("voltage")
        self._smoother: Final = Smoother(analysis, self.layout.size)
        self._phase_floor: Final = np.array([_PHASE_FLOOR[c.quantity] for c in setup.channels])
        self._nominal: Final = np.array([c.nominal or 0.0 for c in setup.channels])
        self._sensors: Final = SensorCorrection(setup)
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
            moments = self._correct_and_level(frame, lines, plain.scalars)
            lines = lines if frame.frequency_hz else hann(lines)
        top_order = self._top_order(frame, lines.shape[1])
        self._group(frame, lines, top_order, plain)
        dead, off, direct = self._presence.measure(frame, lines, plain.scalars)
        if off:
            frame = replace(frame, flags=(*frame.flags, "off_frequency"), off_frequency=off)
        fundamentals = lines[:, frame.cycles].copy() if top_order else lines[:, 0] * math.nan
        self._unbalance.fill(fundamentals, dead, bool(frame.frequency_hz), plain.unbalance)
        pulsed = {}
        if self._phases:
            into = frame.duration_s, plain.power, plain.rms_pairs
            lives = self._power.fill(moments, fundamentals, np.array(dead), *into)
            pulsed = {} if all(lives) else self._drop_factors(lives, direct, plain)
        smoothed = self.layout.view(self._smoother.add(frame, plain.flat))
        for row, factor in pulsed.items():
            plain.power[row, _FACTOR] = factor
        is_one_system = set(direct).isdisjoint(self._implied_system)
        if not is_one_system:
            self.layout.forget_system(plain)
            self.layout.forget_system(smoothed)
        analysis = self._setup.analysis
        limits = (analysis.distortion_max_order, analysis.pwhd_min_order, analysis.pwhd_max_order)
        for quantities in (plain, smoothed):  # Ratios are formed after smoothing (4.4.2).
            fill_distortion(quantities.series, top_order, *limits, quantities.scalars)
            if any(dead):
                quantities.scalars[np.ix_(dead, RATIOS)] = math.nan
        settled = self._smoother.settled
        order, connections = min(top_order, limits[0]), self._unbalance.connections
        return Measurement(
            frame, plain, smoothed, settled, order, lines, connections, is_one_system
        )

    def _drop_factors(
        self, lives: list[bool], direct: list[int], out: Quantities
    ) -> dict[int, float]:
        """A row without a fundamental has no factors, unless its voltage is DC.

        Returns the power factors of the rows whose current is a narrow pulse. They are true, but
        are not to be smoothed: the first samples of a load that starts are such a pulse too.
        """
        pulses = [i for i in self._currents if out.scalars[i, CREST] > _NOISE_CREST]
        pulsed = {}
        for row in (row for row, live in enumerate(lives) if not live):
            out.power[row, _DISPLACEMENT] = math.nan
            if not self._power.rests_on(row, direct):
                if self._power.rests_on(row, pulses):
                    pulsed[row] = float(out.power[row, _FACTOR])
                out.power[row, _FACTOR] = math.nan
        return pulsed

    def _top_order(self, frame: Frame, count: int) -> int:
        """The last order whose group is in the band, or whose line is within 0.4 of the rate."""
        promised = min(count - 1, int(0.4 * self._setup.sample_rate_hz * frame.duration_s))
        return max(promised, count - 1 - frame.cycles // 2) // frame.cycles

    def _correct_and_level(self, frame: Frame, lines: Complexes, scalars: Floats) -> SampleMoments:
        """Divide the lines by each sensor's response, and fill in the levels."""
        levels = frame.levels
        peak = np.array(
            [max(h, -low) for low, h in zip(levels.lowest, levels.highest, strict=True)]
        )
        moments = self._sensors.apply(levels.moments, lines, peak, frame.duration_s)
        _fill_levels(*moments, peak, lines, scalars)
        if damaged := list(frame.damaged):
            scalars[damaged] = moments.means[damaged] = math.nan
            scalars[damaged, PEAK] = [
                max(levels.highest[row], -levels.lowest[row]) for row in damaged
            ]
            moments.covariances[damaged] = moments.covariances[:, damaged] = math.nan
        return moments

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
