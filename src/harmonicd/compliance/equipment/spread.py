"""The mean and the extremes of values over time."""

import copy

import numpy as np

from ..core.limits_file import Floats


class Spread:
    """The mean and extremes of an array over time. One NaN makes its element unknown."""

    def __init__(self) -> None:
        self.count = 0
        self._sum: Floats = np.zeros(())
        self.min: Floats = np.full((), np.inf)
        self.max: Floats = np.full((), -np.inf)
        self.min_at_s: Floats = np.full((), np.nan)
        self.max_at_s: Floats = np.full((), np.nan)

    def add(self, values: Floats, time_s: Floats) -> None:
        """Take in (windows, …) values."""
        low, high = values.min(axis=0), values.max(axis=0)
        self.min_at_s = np.where(low < self.min, time_s[values.argmin(axis=0)], self.min_at_s)
        self.max_at_s = np.where(high > self.max, time_s[values.argmax(axis=0)], self.max_at_s)
        self.min, self.max = np.minimum(self.min, low), np.maximum(self.max, high)
        self._sum = self._sum + values.sum(axis=0)
        self.count += len(values)

    @property
    def mean(self) -> Floats:
        return self._sum / self.count

    def with_mean(self, mean: Floats) -> "Spread":
        changed = copy.copy(self)
        changed._sum, changed.count = mean, 1
        return changed
