"""Where a period's values stand against a share or a percentile, whatever the missing ones were.

Of N values, ⌊(1 − share) N⌋ may be beyond the limit, so the next highest decides: the nearest-rank
percentile. It is found three times: among the valid values, and with all the missing ones taken as
very low and as very high. Only if those two agree is there a verdict.
"""

from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.limits_file import Floats

DAY_US: Final = 86_400_000_000
AT_LIMIT: Final = 1 + 1e-6
"""A value at its limit passes, whatever single precision has made of it."""


class Standing(NamedTuple):
    """Each is by column. The first three are shares of the limit, and NaN without a valid value."""

    use: Floats
    at_best: Floats
    at_worst: Floats
    below: NDArray[np.bool_]
    """The deciding value is on the low side of a range."""
    within: NDArray[np.int64]
    valid: NDArray[np.int64]
    missing: NDArray[np.int64]
    worst_us: NDArray[np.int64]
    """The time of the extreme or, for a share, the day that has most of the highest values."""


def rank(
    signed: NDArray[np.float32], time_us: NDArray[np.int64], expected: int, percent: float
) -> Standing:
    """`signed` is (columns, valid rows), in shares of the limit: negative for the lower one."""
    if not signed.size:
        signed, time_us = np.full((len(signed), 1), np.nan, np.float32), np.zeros(1, np.int64)
    uses = np.abs(signed)
    falling, columns = -np.sort(-uses, axis=1), np.arange(len(uses))
    valid = np.count_nonzero(uses == uses, axis=1)
    missing = np.maximum(expected - valid, 0)
    # What must always hold is judged on the valid values.
    doubted = missing * (percent < 100)

    def allowed(count: NDArray[np.int64]) -> NDArray[np.int64]:
        return np.asarray(np.floor(count * (100 - percent) / 100 + 1e-9), np.int64)

    def at(places: NDArray[np.int64]) -> Floats:
        found = falling[columns, np.clip(places, 0, uses.shape[1] - 1)].astype(float)
        return np.where(places < 0, np.inf, np.where(places < valid, found, 0.0))

    use, most = np.where(valid, at(allowed(valid)), np.nan), allowed(valid + doubted)
    highest = uses >= use[:, np.newaxis]
    if percent < 100:
        days, firsts = np.unique(time_us // DAY_US, return_index=True)
        worst_us = DAY_US * days[np.add.reduceat(highest, firsts, axis=1, dtype=int).argmax(axis=1)]
    else:
        worst_us = time_us[highest.argmax(axis=1)]
    below = signed[columns, (uses == use[:, np.newaxis]).argmax(axis=1)] < 0
    within = np.count_nonzero(uses <= AT_LIMIT, axis=1)
    return Standing(use, at(most), at(most - doubted), below, within, valid, missing, worst_us)
