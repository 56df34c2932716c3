"""Has every kernel compiled, or loaded from its cache, before a stream depends on it."""

from functools import cache

import numpy as np

from .chain import Chain
from .resample.resampler import BATCHES
from .setup import Analysis, Channel, Setup


@cache
def warm_up() -> None:
    """Measure made-up signals that take every compiled path."""
    rate_hz = 2000.0
    channels = tuple(
        Channel(str(row), "current" if row % 2 else "voltage") for row in range(sum(BATCHES))
    )
    t = np.arange(int(0.4 * rate_hz)) / rate_hz
    beating = np.sin(2 * np.pi * 50 * t) + 0.05 * np.sin(2 * np.pi * 58 * t)
    stepped = beating * np.where(t < 0.1, 0.5, 1)
    for signal, analysis in ((beating, Analysis(mode="drive")), (stepped, Analysis())):
        samples = np.tile(signal[:, None], len(channels)).T
        list(Chain(Setup(rate_hz, channels, analysis)).run([(samples, 0, ())]))
