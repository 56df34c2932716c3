"""The distortion factors (3.3), from values that may or may not have been smoothed."""

import math

from ..compiled import Floats, inner, kernel
from .layout import (
    GROUP,
    HARMONIC,
    HIGH_CONTENT,
    LOW_CONTENT,
    PWHD,
    SUBGROUP,
    THC,
    THD,
    THIHD,
    TOP_EMISSION_ORDER,
)


@inner
def _root_sum(values: Floats, first: int, last: int, step: int, by_order: int) -> float:
    """√Σ h^by_order Y_h², or NaN over no orders."""
    total = 0.0 if first <= last else math.nan
    for order in range(first, last + 1, step):
        total += (order if by_order else 1) * values[order] ** 2
    return math.sqrt(total)


@inner
def _percent(part: float, whole: float) -> float:
    return 100 * part / whole if whole > 0 else math.nan


@kernel
def fill_distortion(
    series: Floats, top_order: int, thd_last: int, pwhd_first: int, pwhd_last: int, out: Floats
) -> None:
    """No sum runs past `top_order`, the last in the usable band."""
    emission_last = min(top_order, TOP_EMISSION_ORDER)
    for c in range(len(series)):
        for kind in (HARMONIC, GROUP, SUBGROUP):
            values = series[c, kind]
            total = _root_sum(values, 2, min(top_order, thd_last), 1, 0)
            weighted = _root_sum(values, pwhd_first, min(top_order, pwhd_last), 1, 1)
            out[c, THD + kind] = _percent(total, values[1])
            out[c, PWHD + kind] = _percent(weighted, values[1])
        groups = series[c, GROUP]
        out[c, THC] = _root_sum(groups, 2, emission_last, 1, 0)
        out[c, THC + 1] = _root_sum(groups, 21, emission_last, 2, 0)
        out[c, THC + 2] = _root_sum(groups, 14, emission_last, 1, 1)
        low = out[c, THIHD] = _percent(out[c, LOW_CONTENT], series[c, HARMONIC, 1])
        high = out[c, THIHD + 1] = _percent(out[c, HIGH_CONTENT], series[c, HARMONIC, 1])
        out[c, THIHD + 2] = math.sqrt(low * low + high * high)
