"""One cycle of the waveforms, for the report and for the angles of low-power lighting."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from harmonicd.client import Waveform

from ..limit_tables import Floats
from ..verdict import Angles

POINTS: Final = 3600
THRESHOLD: Final = 0.05
BAND_HZ: Final = 9000.0
# A sharp edge at 9 kHz would ring by more than the threshold around a steep current.
_FLAT_HZ: Final = 6000.0


@dataclass(frozen=True)
class Snapshot:
    """The cycle of a window's highest current peak, without content above 9 kHz.

    All is keyed by the current's name. A cycle is (3600,), from the rising zero crossing of the
    fundamental of that phase's voltage or, with no voltage, of its current.
    """

    time_s: float
    peak_a: float
    currents_a: dict[str, Floats]
    voltages_v: dict[str, Floats]
    angles: dict[str, Angles]


def take_snapshot(
    waveform: Waveform, currents: list[str], pairs: dict[str, str], time_s: float, peak_a: float
) -> Snapshot | None:
    """None if the window holds no usable waveform. `pairs` gives each current's voltage."""
    names = [*pairs.values(), *currents]
    samples = waveform.array()[[waveform.channels.index(name) for name in names]].astype(float)
    if not np.isfinite(samples).all():
        return None
    count = waveform.cycles
    lines = np.fft.rfft(samples, norm="forward")
    rising = (np.arange(lines.shape[1]) / waveform.duration_s - _FLAT_HZ) / (BAND_HZ - _FLAT_HZ)
    lines *= np.cos(np.pi / 2 * np.clip(rising, 0, 1)) ** 2
    signals = dict(zip(names, np.fft.irfft(lines, count * POINTS, norm="forward"), strict=True))
    # A sine that starts at 0 has a line at -90°.
    crossings = {
        name: round((-np.angle(line) / (2 * np.pi) - 0.25) * POINTS)
        for name, line in zip(names, lines[:, count], strict=True)
    }
    firsts = {
        name: _last_crossing(signals[name], crossings[pairs.get(name, name)], POINTS)
        for name in currents
    }
    return Snapshot(
        time_s,
        peak_a,
        {name: _cut(signals[name], firsts[name], POINTS) for name in currents},
        {name: _cut(signals[voltage], firsts[name], POINTS) for name, voltage in pairs.items()},
        {name: _angles(signals[name], crossings[voltage]) for name, voltage in pairs.items()},
    )


def _last_crossing(current: Floats, crossing: int, spacing: int) -> int:
    peak = int(np.abs(current).argmax())
    return peak - (peak - crossing) % spacing


def _cut(signal: Floats, first: int, count: int) -> Floats:
    # A window holds whole cycles, so its end continues its start.
    return signal.take(np.arange(first, first + count), mode="wrap")


def _angles(current: Floats, crossing: int) -> Angles:
    """The angles of the half cycle that holds the highest peak."""
    half = _cut(current, _last_crossing(current, crossing, POINTS // 2), POINTS // 2)
    peak = int(np.abs(half).argmax())
    half = half / (half[peak] or 1.0)
    stopped = np.flatnonzero(half < THRESHOLD)
    start = stopped[stopped < peak].max(initial=-1) + 1
    end = stopped[stopped > peak].min(initial=len(half))
    # A later peak is one that rises out of its valley by more than the threshold.
    tail = np.maximum(half[peak:], 0)
    rise = tail - np.minimum.accumulate(tail)
    last = peak
    if (risen := np.flatnonzero(rise > THRESHOLD)).size:
        begin = np.flatnonzero(rise[: risen[-1]] <= THRESHOLD)[-1]
        last += int(begin + tail[begin : risen[-1] + 1].argmax())
    step = 360 / POINTS
    return Angles(
        start_deg=round(float(start * step), 1),
        peak_deg=round(peak * step, 1),
        last_peak_deg=round(last * step, 1),
        end_deg=round(float(end * step), 1),
    )
