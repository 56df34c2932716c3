"""Checks a property of the test source against its range, and words a failure."""

import math
from collections import defaultdict
from typing import Any, Final, Literal

import numpy as np

from harmonicd.client import Window
from harmonicd.common.formatting import duration
from harmonicd.diagnostics import Diagnostic, Part, Setting

from ..core.limits_file import ROUNDING
from ..core.verdict import known
from ..core.verdict_sections import SupplyCheck, SupplyResult
from .spread import Spread

WAIVE_SUPPLY: Final = Setting("waive_supply", True)
WAIVED: Final = Diagnostic(
    "supply_waived", "The supply check was waived: this is a pre-compliance result."
)


def supply_check(
    kind: Any,
    spread: Spread,
    at: tuple[int, ...],
    unit: str,
    low: float | None,
    high: float,
    channel: str | None = None,
    order: int | None = None,
) -> SupplyCheck:
    lows, highs = np.ravel(spread.min[at]), np.ravel(spread.max[at])
    least, most = float(lows.min()), float(highs.max())
    if low is not None and low - least > most - high:
        at_s = np.ravel(spread.min_at_s[at])[lows.argmin()]
    else:
        at_s = np.ravel(spread.max_at_s[at])[highs.argmax()]
    verdict: Literal["pass", "fail", "not_checked"] = "not_checked"
    if math.isfinite(least + most):
        within = (low is None or least * ROUNDING >= low) and most <= high * ROUNDING
        verdict = "pass" if within else "fail"
    return SupplyCheck(
        check=kind,
        channel=channel,
        order=order,
        unit=unit,
        low=low,
        high=float(high),
        min=known(least),
        max=known(most),
        worst_at_s=known(at_s),
        verdict=verdict,
    )


def around(nominal: float, percent: float) -> tuple[float, float]:
    return nominal * (100 - percent) / 100, nominal * (100 + percent) / 100


def explain(checks: list[SupplyCheck]) -> list[str]:
    """A clause for each failed check; of a channel's harmonics, only the worst in full."""
    reasons = []
    harmonics: defaultdict[str | None, list[SupplyCheck]] = defaultdict(list)
    for check in checks:
        if check.verdict != "fail" or check.min is None or check.max is None:
            continue
        if check.order:
            harmonics[check.channel].append(check)
            continue
        low = -math.inf if check.low is None else check.low
        value = check.min if low - check.min > check.max - check.high else check.max
        unit = check.unit if check.unit in "°" else f" {check.unit}"
        when = "" if check.worst_at_s is None else f" at {duration(check.worst_at_s)}"
        allowed = "above" if check.low is None else f"outside {check.low:.5g} to"
        of = f" of {check.channel}" if check.channel else ""
        reasons.append(
            f"the {check.name}{of} was {value:.5g}{unit}{when}, {allowed} {check.high:.5g}{unit}"
        )
    for channel, failed in harmonics.items():
        worst = max(failed, key=lambda check: (check.max or 0) / check.high)
        more = f" ({len(failed)} orders are too high)" if len(failed) > 1 else ""
        reasons.append(
            f"harmonic {worst.order} of {channel} was {worst.max:.3f} % at "
            f"{duration(worst.worst_at_s or 0)}, above {worst.high:g} %{more}"
        )
    return reasons


def supply_fault(supply: SupplyResult, hint: str = "") -> Diagnostic | None:
    """Why the source makes the test invalid, if it does. `hint` is a sentence on a likely cause."""
    if supply.waived or not supply.reasons:
        return None
    code, state = "supply_not_checked", "could not be checked"
    if supply.verdict == "fail":
        code, state = "supply_out_of_tolerance", "is out of tolerance"
    remedy: tuple[Part, ...] = ("For a pre-compliance check, ", WAIVE_SUPPLY, " accepts that.")
    if any(check.check == "voltage" and check.verdict == "fail" for check in supply.checks):
        remedy = ("Check ", Setting("nominal_voltage_v"), " and the voltage's scale. ", *remedy)
    text = f"The supply {state}: {'; '.join(supply.reasons)}. {hint}"
    return Diagnostic(code, text.rstrip(), remedy=remedy)


def supply_level(window: Window) -> tuple[float, str]:
    """The first voltage's RMS value, or 0, and the voltage and frequency in words."""
    level_v = next((each.rms for each in window.channels.values() if each.unit == "V"), None)
    if not level_v:
        return 0.0, "No voltage"
    return level_v, f"{level_v:.1f} V at {window.frequency_hz or 0:.2f} Hz"
