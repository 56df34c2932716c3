"""The course of a value through a test of any length, for a plot."""

from typing import Final

import numpy as np
from numpy.typing import ArrayLike

from .limit_tables import Floats

_SLOTS: Final = 1024


class Envelope:
    """The least and the greatest value in each of 1024 equal spans, which double as time passes."""

    def __init__(self, span_s: float = 0.2) -> None:
        self.span_s = span_s
        self.values: Floats = np.full((_SLOTS, 2), np.nan)

    def add(self, times_s: ArrayLike, lows: ArrayLike, highs: ArrayLike) -> None:
        while np.max(times_s, initial=0) >= self.span_s * _SLOTS:
            pairs = self.values.reshape(-1, 2, 2)
            halved = np.stack([np.fmin(*pairs[..., 0].T), np.fmax(*pairs[..., 1].T)], axis=1)
            self.values = np.concatenate([halved, np.full_like(halved, np.nan)])
            self.span_s *= 2
        slots = np.asarray(np.divide(times_s, self.span_s), np.intp)
        np.fmin.at(self.values[:, 0], slots, lows)
        np.fmax.at(self.values[:, 1], slots, highs)

    def line(self) -> tuple[Floats, Floats]:
        """Times and values, each span from its least to its greatest, so that an odd one shows."""
        used = np.flatnonzero(np.isfinite(self.values[:, 0])).max(initial=0) + 1
        return np.repeat((np.arange(used) + 0.5) * self.span_s, 2), self.values[:used].ravel()
