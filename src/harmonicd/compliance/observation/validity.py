"""What is wrong with the data, such that no verdict may rest on it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Final

import numpy as np

from harmonicd.client import Window

from ..formatting import period
from ..limit_tables import MAX_ORDER
from .mains import Mains
from .readings import Reading
from .statistics import Tally
from .switching import Fate

MISSED: Final = "missed"
"""A flag of our own: windows before this one never arrived."""
WAIVABLE: Final = "flat_crests"
"""No fault of the data as such: the `clipping` records decide, with --waive-clipping."""
SPOILING: Final = frozenset(
    {
        "unlocked",
        "overload",
        "bad_samples",
        "short_window",
        "off_frequency",
        "wrong_rate",
        "misaligned",
    }
)
"""The flags of a window whose own values are unfit to use."""

_FORGIVEN_IN_INRUSH: Final = frozenset({"overload", "unlocked", "short_window"})
_FAULTS: Final = {
    "gap": "Samples were lost (gap)",
    MISSED: "Windows were missed on the way from the daemon",
    "unlocked": "Lock on the fundamental was lost (unlocked)",
    "overload": "An input clipped (overload)",
    "bad_samples": "Samples were NaN or infinite (bad_samples)",
    "short_window": "A steady stretch was too short for a standard window (short_window)",
    "off_frequency": "A channel ran at another frequency than the reference (off_frequency)",
    "wrong_rate": "The source did not run at its stated sample rate (wrong_rate)",
    "misaligned": "The stream's columns may have shifted (misaligned)",
}
_DOUBTFUL_LAG_DEG: Final = 12.0
_NO_CURRENT_A: Final = 1e-4
# Under both of these, what a probe shows beside the other phases is only what it picks up.
_DEAD_SHARE: Final = 0.02
_DEAD_A: Final = 0.05
_REVERSED_FACTOR: Final = -0.05
# Wide enough for 100 V mains against the default of 230 V, and narrower than any probe's ratio.
_MOST_VOLTAGE_RATIO: Final = 3.0
_MAINS_TOLERANCE: Final = 0.1
# Three lines keep all of a balanced load's power, and 0.87 of one between two of them, whatever its
# power factor. With the currents in the wrong order, a balanced load leaves 0.
_LEAST_NET_SHARE: Final = 0.25


@dataclass
class _Fault:
    first_s: float
    count: int = 0
    channels: set[str] = field(default_factory=set)


class Faults:
    """Counts the flagged windows of a test."""

    def __init__(self) -> None:
        self._found: Final[dict[str, _Fault]] = {}
        self.forgiven = 0

    def add(self, reading: Reading, fate: Fate) -> None:
        flags = set(reading.flags)
        if fate is Fate.BEFORE or (fate is Fate.INRUSH and flags <= _FORGIVEN_IN_INRUSH):
            self.forgiven += bool(flags)
            return
        self.count(flags, reading.time_s, reading.overloaded)

    def count(
        self, flags: Iterable[str], time_s: float, overloaded: list[str], once: bool = False
    ) -> None:
        """With `once`, these may be flags that a window has too."""
        for flag in sorted(flags):
            fault = self._found.setdefault(flag, _Fault(time_s))
            fault.count += not once
            if flag == "overload":
                fault.channels.update(overloaded)

    def reasons(self) -> list[str]:
        reasons = []
        for flag, fault in self._found.items():
            text = _FAULTS.get(flag, f"The data was flagged {flag}")
            if fault.channels:
                text += f" on {', '.join(sorted(fault.channels))}"
            count = f" in {fault.count} windows, first" if fault.count > 1 else ""
            reasons.append(f"{text}{count} at {period(fault.first_s)}.")
        return reasons


def unfit_method(window: Window) -> str | None:
    """Why no window like this one can be judged."""
    if window.mode != "grid":
        return "Drive mode does not use the standard's windows; measure with --mode grid."
    if "short_window" in window.flags:
        return "The recording is too short for a single standard window (short_window)."
    if not any(channel.unit == "A" for channel in window.channels.values()):
        return (
            "There is no current to judge. In a recording, choose one with --current; a daemon "
            "needs one in its configuration."
        )
    return None


def lacking_orders(window: Window, current: str) -> str | None:
    """Why a sound window does not reach order 40, if it does not."""
    groups = window.channels[current].group
    if not groups:
        return None
    if len(groups) <= MAX_ORDER:
        return (
            f"Orders were measured only up to {len(groups) - 1}, and the limits run to 40. "
            "Measure with --max-order 40 or more."
        )
    if groups[MAX_ORDER] is None:
        highest = max((order for order in range(MAX_ORDER) if groups[order] is not None), default=0)
        return (
            f"A sample rate of {window.sample_rate_hz:g} S/s is too low for order 40: it reaches "
            f"order {highest}. Sample at 6.4 kS/s or more."
        )
    return None


def scale_faults(tally: Tally, nominal_v: float) -> list[str]:
    """Voltages that no waiver covers: the power, and so limits and exemptions, would be wrong."""
    return [
        f"The voltage for {name} is {voltage_v:.4g} V, too far from {nominal_v:g} V for "
        "any waiver. Check the voltage's channel and scale, or give --nominal-voltage."
        for name, voltage_v in zip(tally.currents, tally["phase_v"].mean, strict=True)
        if voltage_v * _MOST_VOLTAGE_RATIO < nominal_v
        or voltage_v > nominal_v * _MOST_VOLTAGE_RATIO
    ]


def line_voltage_faults(tally: Tally, mains: Mains) -> list[str]:
    """Three voltages between lines pass every check of the supply, but give a wrong power."""
    voltage_v = tally["phase_v"].mean[0]
    to_neutral = mains.three_phase and not tally.three_wire
    if not (to_neutral and abs(voltage_v / mains.line_v - 1) < _MAINS_TOLERANCE):
        return []
    return [
        f"A voltage of {voltage_v:.4g} V is that between lines, which gives a wrong power. Measure "
        "all three to neutral, or give --wiring 3v3a. If it is to neutral, "
        f"give --nominal-voltage {mains.line_v * math.sqrt(3):.0f}."
    ]


def line_voltage_doubt(tally: Tally, mains: Mains, given_v: float | None) -> str | None:
    """Voltages between lines add up to nothing, and lie 30° from those to neutral."""
    if tally.three_wire or not tally["zero_share"].mean < 1 or (given_v or 0) > 1.3 * mains.phase_v:
        return None
    lags_deg = np.abs(tally.lag_deg)
    # A probe that is the wrong way round has a fault of its own, and casts no doubt on this.
    if not np.minimum(lags_deg, 180 - lags_deg).mean() > _DOUBTFUL_LAG_DEG:
        return None
    return (
        f"Are the three voltages to neutral? They were taken to be, but they add up to nothing, "
        f"and the currents are {np.median(lags_deg):.0f}° from them. If they are between "
        "lines, the power is wrong: give --wiring 3v3a. To confirm that they are to neutral, give "
        f"--nominal-voltage {mains.line_v:.6g}."
    )


def probe_faults(tally: Tally) -> tuple[list[str], list[str]]:
    """Of the currents that are dead, and of those that are the wrong way round."""
    dead, reversed_ = [], []
    current_a = tally["group_a"].mean[:, 1]
    apparent_va = tally["rms_a"].mean * tally["phase_v"].mean
    least_a = np.clip(_DEAD_SHARE * np.fmax.reduce(current_a), _NO_CURRENT_A, _DEAD_A)
    for phase, name in enumerate(tally.currents):
        signed_w = tally["signed_w"].mean[phase]
        if current_a[phase] < least_a:
            dead.append(
                f"{name} carries no current. Check its probe, or choose the currents that the "
                "equipment uses with --channel."
            )
        elif signed_w < _REVERSED_FACTOR * apparent_va[phase]:
            reversed_.append(
                f"The active power of {name} is negative ({signed_w:.4g} W): its probe is the "
                "wrong way round or on another phase. Turn it, or give it a negative scale."
            )
    return dead, reversed_


def three_wire_faults(tally: Tally) -> list[str]:
    # Only voltages to a common line are 60° apart, a cosine of 0.5.
    to_one_line = 0.25 < tally["voltage_opposition"].mean < 0.75
    if not tally.three_wire:
        if not to_one_line:
            return []
        return [
            "The two voltages are about 60° apart, as those of two wattmeters are. Measure with "
            "--wiring 3p3w, and with all three line currents."
        ]
    reasons = []
    if tally["voltage_opposition"].mean < 0:
        reasons.append(
            "The two voltages are over 90° apart, which gives a wrong power. Two wattmeters take "
            "both to the same line, such as L1 to L3 and L2 to L3."
        )
    elif tally["net_share"].mean < _LEAST_NET_SHARE:
        reasons.append(
            "The two wattmeters cancel each other: the currents are in the wrong order. With "
            "voltages from L1 and L3 to L2, give the currents of L1, L3 and then L2."
        )
    if tally["opposition"].mean > 0:
        reasons.append(
            f"{tally.currents[0]} and {tally.currents[1]} are less than 90° apart, which three "
            "wires do not give: one probe is the wrong way round."
        )
    if len(tally.currents) < 3:
        reasons.append(
            "On three wires all three line currents must be judged; add the others. For equipment "
            "between two lines, measure just that voltage and its current."
        )
    return reasons
