"""Extrapolates a stream beyond its ends, where the line filter needs more samples.

The periodic part is copied from the nearest cycles. The rest, such as an interharmonic, is extended
by linear prediction, since a step there would leak into all lines.
"""

import math
from typing import Final

import numpy as np

from ..backlog import Backlog
from ..compiled import Floats
from ..setup import Setup
from .resampler import Resampler

_ORDER: Final = 24  # Two for each tone that can be predicted.
_TRAINING_SAMPLES: Final = 8 * _ORDER


def continued(setup: Setup, raw: Backlog, period: float, pad: int, end: int) -> Backlog:
    """The samples up to `end`, with `pad` more on each side. `period` is in samples."""
    plain, period_s = Resampler(setup.without_delays()), period / setup.sample_rate_hz
    samples = raw.view(raw.first, end)
    shift = period * math.ceil((plain.reach + pad) / period)
    training = min(_TRAINING_SAMPLES, samples.shape[1] - math.ceil(shift) - plain.reach - 1)

    def before(signal: Floats) -> Floats:
        held = Backlog(len(signal))
        held.append(signal[:, : math.ceil(shift) + training + plain.reach + 1].copy())
        later = np.empty((len(signal), pad + training))
        plain.evaluate(held, 0, np.arange(-pad, training) + shift, later, period_s)
        aperiodic = (signal[:, :training] - later[:, pad:])[:, ::-1]
        predicted = np.array([_predict(row, pad)[::-1] for row in aperiodic])
        return np.asarray(later[:, :pad] + predicted)

    with np.errstate(all="ignore"):
        if training >= 2 * _ORDER:
            head, tail = before(samples), before(samples[:, ::-1])[:, ::-1]
        else:
            head, tail = np.hsplit(_repeat(plain, samples, period, period_s, pad), 2)
    padded = Backlog(len(samples), raw.first - pad)
    padded.append(np.hstack([head, samples, tail]))
    return padded


def _predict(x: Floats, count: int) -> Floats:
    """The next values, by Burg's method, whose predictions cannot grow."""
    forward, backward, taps = x, x, np.eye(1, _ORDER + 1)[0]
    for order in range(1, _ORDER + 1):
        forward, backward = forward[1:], backward[:-1]
        energy = forward @ forward + backward @ backward
        reflection = -2 * (forward @ backward) / energy if energy else 0.0
        forward, backward = forward + reflection * backward, backward + reflection * forward
        taps[: order + 1] += reflection * taps[order::-1]
    out = np.append(x[-_ORDER:], np.empty(count))
    for n in range(count):
        out[_ORDER + n] = -taps[:0:-1] @ out[n : _ORDER + n]
    return np.nan_to_num(out[_ORDER:], posinf=0.0, neginf=0.0)


def _repeat(plain: Resampler, samples: Floats, period: float, period_s: float, pad: int) -> Floats:
    """Pad a capture that is hardly longer than the filter, by iterating until the pads settle."""
    count = samples.shape[1]
    inset = min(plain.reach, (count - 1 - period) / 2)
    before, after = np.arange(-pad, 0.0), np.arange(count, count + pad, 1.0)
    # Each missing sample comes from a whole number of periods further inside.
    later = before + period * np.ceil((inset - before) / period)
    earlier = after - period * np.ceil((after - (count - 1 - inset)) / period)
    sources = np.concatenate([later, earlier])
    order = np.argsort(sources)
    fill = np.array([np.interp(sources, np.arange(count), row) for row in samples])
    refined = np.empty_like(fill)
    for _ in range(8):
        padded = Backlog(len(samples), -pad)
        padded.append(np.hstack([fill[:, :pad], samples, fill[:, pad:]]))
        plain.evaluate(padded, 0, sources[order], refined, period_s)
        fill[:, order] = refined
    return fill
