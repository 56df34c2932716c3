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
from .prediction import ORDER, predict
from .resampler import Resampler

# A burst-fired current repeats only after several cycles. Those are copied if they leave less than
# this share of what the nearest cycles leave.
_FAR_CLOSER: Final = 0.1
_MOST_CYCLES: Final = 8
_TRAINING_SAMPLES: Final = 8 * ORDER


def continued(
    setup: Setup, raw: Backlog, length: float, cycles: int, pad: int, end: int
) -> Backlog:
    """The samples up to `end`, with `pad` more on each side, for a window of `length` samples."""
    period = length / cycles
    plain, period_s = Resampler(setup.without_delays()), period / setup.sample_rate_hz
    samples = raw.view(raw.first, end)
    nearest = period * math.ceil((plain.reach + pad) / period)
    training = min(_TRAINING_SAMPLES, samples.shape[1] - math.ceil(nearest) - plain.reach - 1)
    room = min(length, samples.shape[1]) - plain.reach - 2
    further = (nearest + period * more for more in range(1, _MOST_CYCLES))
    spans = [(nearest, training)]
    spans += [(at, min(training, int(room - at))) for at in further if room - at >= period]

    def before(signal: Floats) -> Floats:
        held = Backlog(len(signal))
        held.append(signal[:, : math.ceil(spans[-1][0]) + training + plain.reach + 1].copy())
        copies, rests = [], []
        for shift, count in spans:
            later = np.empty((len(signal), pad + count))
            plain.evaluate(held, 0, np.arange(-pad, count) + shift, later, period_s)
            copies.append(later[:, :pad])
            rests.append(signal[:, :count] - later[:, pad:])
        closer = [
            np.linalg.norm(rest, axis=1) < _FAR_CLOSER * np.linalg.norm(rests[0][:, :count], axis=1)
            for rest, (_, count) in zip(rests, spans, strict=True)
        ]
        best = enumerate(np.argmax(closer, axis=0).tolist())
        return np.array(
            [copies[k][row] + predict(rests[k][row, ::-1], pad)[::-1] for row, k in best]
        )

    with np.errstate(all="ignore"):
        if training >= 2 * ORDER:
            head, tail = before(samples), before(samples[:, ::-1])[:, ::-1]
        else:
            head, tail = np.hsplit(_repeat(plain, samples, period, period_s, pad), 2)
    padded = Backlog(len(samples), raw.first - pad)
    padded.append(np.hstack([head, samples, tail]))
    return padded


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
