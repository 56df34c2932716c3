"""Finds the percentile of a period's values, and its bounds if some values are missing.

Of N values, ⌊(1 − share) N⌋ may be beyond the limit, so the next highest decides: the nearest-rank
percentile. It is found three times: among the valid values, and with all the missing ones taken as
very low and as very high. There is a verdict only if the last two agree.
"""

from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.limits_file import Floats

DAY_US: Final = 86_400_000_000
AT_LIMIT: Final = 1 + 1e-6
"""A value exactly at its limit passes, despite the rounding of single precision."""


class Ranking(NamedTuple):
    """The percentile of each column. The first three fields are shares of the limit."""

    usage: Floats
    """The percentile of the valid values, or NaN if there are none."""
    at_best: Floats
    at_worst: Floats
    below: NDArray[np.bool_]
    """Whether the deciding value is on the low side of a range."""
    within: NDArray[np.int64]
    valid: NDArray[np.int64]
    missing: NDArray[np.int64]
    worst_us: NDArray[np.int64]
    """The time of the extreme or, for a percentile, the day with most of the values above it."""


def rank(
    signed: NDArray[np.float32], time_us: NDArray[np.int64], expected: int, percent: float
) -> Ranking:
    """`signed` is (columns, valid rows), in shares of the limit. Negative is of the lower limit."""
    if not signed.size:
        signed, time_us = np.full((len(signed), 1), np.nan, np.float32), np.zeros(1, np.int64)
    usages = np.abs(signed)
    rising, columns = np.sort(usages, axis=1), np.arange(len(usages))  # NaN comes last.
    bounds = np.array([np.inf, AT_LIMIT], usages.dtype)
    valid, within = np.array([each.searchsorted(bounds, "right") for each in rising]).T
    missing = np.maximum(expected - valid, 0)
    # A limit that must always hold is judged on the valid values alone.
    unknown = missing if percent < 100 else np.zeros_like(missing)

    def allowed(count: NDArray[np.int64]) -> NDArray[np.int64]:
        return np.asarray(np.floor(count * (100 - percent) / 100 + 1e-9), np.int64)

    def at(places: NDArray[np.int64]) -> Floats:
        values = rising[columns, np.clip(valid - 1 - places, 0, usages.shape[1] - 1)].astype(float)
        return np.where(places < 0, np.inf, np.where(places < valid, values, 0.0))

    usage, place = np.where(valid, at(allowed(valid)), np.nan), allowed(valid + unknown)
    deciding = usage.astype(usages.dtype)[:, np.newaxis]
    highest = usages >= deciding
    if percent < 100:
        days, firsts = np.unique(time_us // DAY_US, return_index=True)
        counts = [[*map(np.count_nonzero, day)] for day in np.split(highest, firsts[1:], axis=1)]
        worst_us = DAY_US * days[np.argmax(counts, axis=0)]
    else:
        worst_us = time_us[highest.argmax(axis=1)]
    below = signed[columns, (usages == deciding).argmax(axis=1)] < 0
    return Ranking(usage, at(place), at(place - unknown), below, within, valid, missing, worst_us)
