"""Whether a channel is one tone that is neither the window's fundamental nor a harmonic of it.

A tone of f cycles a window leaks into line k as (a + jbk) / (f² − k²), with a and b real. So its
frequency follows from the strongest lines by least squares. A load that is switched or modulated
spreads over the same lines, but in another shape.
"""

import math
from typing import Final

from ..compiled import Complexes, inner, kernel

# Of the channel's AC power. A six-step current has 0.91 in its fundamental. Of one that is fired
# in bursts, no line but the fundamental has over 0.45.
_LEAST_SHARE: Final = 0.6
_LEAST_SLOW_SHARE: Final = 0.9  # One step of DC has 0.81 in the first line.
# In lines, for each order. At 0.25 Hz the fundamental reads 0.4 % low.
_LEAST_OFFSET: Final = 0.05
# Of what lies beside the nearest harmonic, a tone may leave so much unexplained. A step or a ramp
# of the load's amplitude or phase leaves a quarter or more.
_MOST_MISFIT: Final = 0.1
_REACH: Final = 3


@inner
def _power(line: complex) -> float:
    return line.real * line.real + line.imag * line.imag


@inner
def _frequency(lines: Complexes, first: int, end: int) -> float:
    """In lines, from X (f² − k²) = a + jbk over these lines."""
    own = mixed = ones = squares = real = real_k2 = imag_k = imag_k3 = 0.0
    for k in range(first, end):
        line = lines[k]
        own, mixed = own + _power(line), mixed + _power(line) * k * k
        ones, real, real_k2 = ones + 1, real + line.real, real_k2 + line.real * k * k
        squares, imag_k, imag_k3 = (
            squares + k * k,
            imag_k + line.imag * k,
            imag_k3 + line.imag * k**3,
        )
    above = mixed - real * real_k2 / ones - imag_k * imag_k3 / squares
    return math.sqrt(max(0.0, above / (own - real * real / ones - imag_k * imag_k / squares)))


@inner
def _explained(lines: Complexes, first: int, end: int, f: float) -> float:
    """The power in these lines of the tone at `f` that fits them best."""
    real = imag = real_norm = imag_norm = 0.0
    for k in range(first, end):
        shape = 1 / ((f - k) * (f + k) or 1e-12)
        real, real_norm = real + lines[k].real * shape, real_norm + shape * shape
        imag, imag_norm = imag + lines[k].imag * k * shape, imag_norm + (k * shape) ** 2
    return real * real / real_norm + imag * imag / imag_norm


@kernel
def stray_tone(lines: Complexes, cycles: int, last: int, ac_rms: float) -> float:
    """The tone's frequency in lines, or 0 if there is none. It is looked for up to line `last`."""
    peak = 1
    for k in range(2, min(last + 1, len(lines) - 1)):
        peak = k if _power(lines[k]) > _power(lines[peak]) else peak
    # Half way between two lines, each has 0.4 of a tone.
    if not _power(lines[peak]) > 0.35 * _LEAST_SHARE * ac_rms**2:
        return 0.0
    first = max(1, peak - 1)
    f = _frequency(lines, first, min(len(lines), first + 3))
    order = max(1, round(f / cycles)) if f < len(lines) else 1
    if not (abs(f - peak) < 1 and abs(f - order * cycles) > _LEAST_OFFSET * order):
        return 0.0
    first, end = max(1, peak - _REACH), min(len(lines), peak + _REACH + 1)
    near = beside = 0.0
    for k in range(first, end):
        near += _power(lines[k])
        beside += _power(lines[k]) if k != order * cycles else 0.0
    tone = _explained(lines, first, end, f)
    share = _LEAST_SHARE if peak > 2 else _LEAST_SLOW_SHARE
    return f if tone > share * ac_rms**2 and near - tone < _MOST_MISFIT * beside else 0.0
