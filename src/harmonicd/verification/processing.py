"""Checks of grouping and smoothing (5.5.1), and of Annexes B and C."""

import math
from collections.abc import Callable, Iterator
from typing import Final

import numpy as np

from harmonicd.dsp.compiled import Floats

from .finding import Finding
from .signals import as_floats, ramp, sine, times, windows

_RATE_HZ: Final = 200e3
# The annex does not say when this step occurs, so the first example's time is assumed.
_ASSUMED_STEP: Final = "C.3 no. 2, a step at an assumed 85 ms"


def _modulated(t: Floats) -> Floats:
    return sine(10 * (1 + 0.2 * np.sin(2 * np.pi * 5 * t)), 250 * t)


# Each example: its name, its signal over one window, the order, and the published values.
_EXAMPLES: Final[list[tuple[str, Callable[[Floats], Floats], int, dict[str, float]]]] = [
    (
        "C.3 no. 1, a step in order 5",
        lambda t: sine(np.where(t < 0.085, 3.536, 0.7071), 250 * t),
        5,
        {"harmonic": 1.909, "subgroup": 2.276, "group": 2.332},
    ),
    (
        _ASSUMED_STEP,
        lambda t: sine(np.where(t < 0.085, 13.225, 9.775), 250 * t),
        5,
        {"harmonic": 11.24, "subgroup": 11.33, "group": 11.34},
    ),
    (
        "C.3 no. 3, a burst of order 3",
        lambda t: sine(np.where(t < 0.1, 1.0, 0.0), 150 * t),
        3,
        {"harmonic": 0.5, "subgroup": 0.673, "group": 0.692},
    ),
    (
        "C.4 no. 1, a tone at 178 Hz",
        lambda t: sine(23, 178 * t) + sine(11.5, 150 * t) + sine(11.5, 250 * t),
        3,
        {"interharmonic_group": 22.51},
    ),
    (
        "C.4 no. 2, a tone at 287 Hz",
        lambda t: sine(9.8, 287 * t) + sine(13.2, 250 * t) + sine(10, 300 * t),
        5,
        {"interharmonic_group": 9.534},
    ),
    ("C.4 no. 3, order 5 modulated", _modulated, 5, {"harmonic": 10.0, "subgroup": 10.10}),
    (
        "C.4 no. 3, the same with a tone at 287 Hz",
        lambda t: _modulated(t) + sine(9.8, 287 * t),
        5,
        {"subgroup": 10.23, "interharmonic_subgroup": 9.34},
    ),
]


def smoothing() -> Iterator[Finding]:
    """After a harmonic is switched off its smoothed group decays as exp(−t / 1.5 s)."""
    rate_hz, points = 12.8e3, []
    t = times(4, rate_hz)
    for frequency_hz, edition in ((50, "2.1"), (60, "2.1"), (50, "1.0"), (60, "1.0")):
        cycles = ramp(frequency_hz)(t)
        rows = [sine(230, cycles), sine(np.where(t < 0.8, 2.0, 0.0), 5 * cycles)]
        measured = windows(rows, rate_hz, edition=edition)[4:]
        smoothed = [window.channels["I1"].smoothed for window in measured]
        first, *_, last = as_floats([values.group[5] if values else None for values in smoothed])
        elapsed_s = (measured[-1].end - measured[0].end) / rate_hz
        time_constant_s = elapsed_s / math.log(first / last) if first > last > 0 else math.inf
        points.append((frequency_hz, 100 * abs(time_constant_s / 1.5 - 1)))
    subject = "smoothing time constant of 1.5 s, in each edition"
    yield Finding("5.5.1", subject, "%", None, 0.1, "fundamental, Hz", points)


def annex_b() -> Iterator[Finding]:
    """A tone on a line in each of the 35 bands at once, each at 2 × 10⁻⁵ of the fundamental."""
    t, level, points = times(0.55, _RATE_HZ), 230 * 2e-5, []
    for frequency_hz, cycles in ((50, 10), (49.37, 10), (60.45, 12)):
        spacing_hz = frequency_hz / cycles
        # From the lowest line of the first band to the highest line of the last.
        centres_hz = np.arange(2100, 9000, 200)
        lowest = np.floor((centres_hz - 97.5) / spacing_hz) + 1
        highest = np.floor((centres_hz + 102.5) / spacing_hz)
        tones_hz = np.round(lowest + (highest - lowest) * np.linspace(0, 1, 35)) * spacing_hz
        signal = sine(230, ramp(frequency_hz)(t)) + sum(sine(level, hz * t) for hz in tones_hz)
        measured = windows([signal], _RATE_HZ)
        for band, centre_hz in enumerate(centres_hz.tolist()):
            read = [(w.channels["U1"], w.channels["U1"].smoothed) for w in measured]
            values = as_floats([c.bands[band] if c else None for pair in read for c in pair])
            points.append((centre_hz, 100 * float(np.abs(values / level - 1).max())))
    subject = "200 Hz bands, plain and smoothed, at 0.002 % of the fundamental"
    yield Finding("B.5", subject, "% of reading", 5, 0.1, "band, Hz", points)


def annex_c() -> Iterator[Finding]:
    """The worked examples of Annex C, against their published values."""
    t = times(0.33, _RATE_HZ)
    supply = sine(230, ramp(50)(t))
    start_s = windows([supply], _RATE_HZ)[0].start / _RATE_HZ
    for name, signal, order, published in _EXAMPLES:
        current = windows([supply, signal(t - start_s)], _RATE_HZ)[0].channels["I1"]
        points = [
            (value, 100 * abs(float(as_floats(getattr(current, kind)[order])) / value - 1))
            for kind, value in published.items()
        ]
        target = 0.2 if name == _ASSUMED_STEP else 0.1
        yield Finding("Annex C", name, "% of published", None, target, "published value", points)
