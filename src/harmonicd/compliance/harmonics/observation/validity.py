"""Faults in the method, the wiring and the probes that make a harmonic test invalid."""

import math
from collections.abc import Iterator
from typing import Final

import numpy as np

from harmonicd.client import Window
from harmonicd.diagnostics import Diagnostic, Setting

from ...core.limits_file import MAX_ORDER
from ...core.mains import Mains
from ...equipment.data_faults import GRID_MODE
from .statistics import Tally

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


def unfit_method(window: Window) -> Diagnostic | None:
    """Why no window like this one can be judged."""
    if window.mode != "grid":
        text = "Drive mode does not use the standard's windows."
        return Diagnostic("drive_mode", text, remedy=GRID_MODE)
    if "short_window" in window.flags:
        text = "The recording is too short for a single standard window (short_window)."
        return Diagnostic("recording_too_short", text)
    if not any(channel.unit == "A" for channel in window.channels.values()):
        remedy = (
            *("In a recording, choose one with ", Setting("current")),
            "; a daemon needs one in its configuration.",
        )
        return Diagnostic("no_current_channel", "There is no current to judge.", remedy=remedy)
    return None


def lacking_orders(window: Window, current: str) -> Diagnostic | None:
    """Why an unflagged window does not reach order 40, if it does not."""
    groups = window.channels[current].group
    if not groups:
        return None
    if len(groups) <= MAX_ORDER:
        text = f"Orders were measured only up to {len(groups) - 1}, and the limits run to 40."
        remedy = "Measure with ", Setting("max_order", MAX_ORDER), " or more."
        return Diagnostic("orders_missing", text, remedy=remedy)
    if groups[MAX_ORDER] is None:
        highest = max((order for order in range(MAX_ORDER) if groups[order] is not None), default=0)
        return Diagnostic(
            "rate_too_low",
            f"A sample rate of {window.sample_rate_hz:g} S/s is too low for order 40: it reaches "
            f"order {highest}. Sample at 6.4 kS/s or more.",
        )
    return None


def scale_faults(tally: Tally, nominal_v: float) -> Iterator[Diagnostic]:
    """Voltages that no waiver covers: the power, and so limits and exemptions, would be wrong."""
    remedy = "Check the voltage's channel and scale, or give ", Setting("nominal_voltage_v"), "."
    for name, voltage_v in zip(tally.currents, tally["phase_v"].mean, strict=True):
        too_low = voltage_v * _MOST_VOLTAGE_RATIO < nominal_v
        if too_low or voltage_v > nominal_v * _MOST_VOLTAGE_RATIO:
            text = (
                f"The voltage for {name} is {voltage_v:.4g} V, too far from {nominal_v:g} V for "
                "any waiver."
            )
            yield Diagnostic("voltage_far_from_nominal", text, name, remedy)


def line_voltage_fault(tally: Tally, mains: Mains) -> Diagnostic | None:
    """Three voltages between lines pass every check of the supply, but give a wrong power."""
    voltage_v = tally["phase_v"].mean[0]
    to_neutral = mains.three_phase and not tally.three_wire
    if not (to_neutral and abs(voltage_v / mains.line_v - 1) < _MAINS_TOLERANCE):
        return None
    return Diagnostic(
        "voltages_between_lines",
        f"A voltage of {voltage_v:.4g} V is that between lines, which gives a wrong power.",
        remedy=(
            *("Measure all three to neutral, or give ", Setting("wiring", "3v3a")),
            ". If it is to neutral, give ",
            *(Setting("nominal_voltage_v", round(mains.line_v * math.sqrt(3))), "."),
        ),
    )


def line_voltage_doubt(tally: Tally, mains: Mains, given_v: float | None) -> Diagnostic | None:
    """Voltages between lines add up to nothing, and lie 30° from those to neutral."""
    if tally.three_wire or not tally["zero_share"].mean < 1 or (given_v or 0) > 1.3 * mains.phase_v:
        return None
    lags_deg = np.abs(tally.lag_deg)
    # A reversed probe is reported as a fault of its own, and must not raise this doubt too.
    if not np.minimum(lags_deg, 180 - lags_deg).mean() > _DOUBTFUL_LAG_DEG:
        return None
    return Diagnostic(
        "voltages_may_be_between_lines",
        "Are the three voltages to neutral? They were taken to be, but they add up to nothing, "
        f"and the currents are {np.median(lags_deg):.0f}° from them. If they are between "
        "lines, the power is wrong.",
        remedy=(
            *("In that case, give ", Setting("wiring", "3v3a")),
            ". To confirm that they are to neutral, give ",
            *(Setting("nominal_voltage_v", round(mains.line_v, 3)), "."),
        ),
    )


def probe_faults(tally: Tally) -> tuple[list[Diagnostic], list[Diagnostic]]:
    """The faults of probes that show no current, and those of reversed probes."""
    dead, reversed_ = [], []
    current_a = tally["group_a"].mean[:, 1]
    apparent_va = tally["rms_a"].mean * tally["phase_v"].mean
    least_a = np.clip(_DEAD_SHARE * np.fmax.reduce(current_a), _NO_CURRENT_A, _DEAD_A)
    for phase, name in enumerate(tally.currents):
        signed_w = tally["signed_w"].mean[phase]
        if current_a[phase] < least_a:
            remedy = (
                "Check its probe, or choose the currents that the equipment uses with ",
                *(Setting("channels"), "."),
            )
            dead.append(Diagnostic("dead_probe", f"{name} carries no current.", name, remedy))
        elif signed_w < _REVERSED_FACTOR * apparent_va[phase]:
            text = (
                f"The active power of {name} is negative ({signed_w:.4g} W): its probe is the "
                "wrong way round or on another phase. Turn it, or give it a negative scale."
            )
            reversed_.append(Diagnostic("reversed_probe", text, name))
    return dead, reversed_


def three_wire_faults(tally: Tally) -> Iterator[Diagnostic]:
    if not tally.three_wire:
        # Only voltages to a common line are 60° apart, a cosine of 0.5.
        if 0.25 < tally["voltage_opposition"].mean < 0.75:
            text = "The two voltages are about 60° apart, as those of two wattmeters are."
            remedy = (
                "Measure with ",
                Setting("wiring", "3p3w"),
                ", and with all three line currents.",
            )
            yield Diagnostic("two_wattmeters_undeclared", text, remedy=remedy)
        return
    if tally["voltage_opposition"].mean < 0:
        yield Diagnostic(
            "voltages_opposed",
            "The two voltages are over 90° apart, which gives a wrong power. Two wattmeters take "
            "both to the same line, such as L1 to L3 and L2 to L3.",
        )
    elif tally["net_share"].mean < _LEAST_NET_SHARE:
        yield Diagnostic(
            "currents_in_wrong_order",
            "The two wattmeters cancel each other: the currents are in the wrong order. With "
            "voltages from L1 and L3 to L2, give the currents of L1, L3 and then L2.",
        )
    if tally["opposition"].mean > 0:
        yield Diagnostic(
            "reversed_probe",
            f"{tally.currents[0]} and {tally.currents[1]} are less than 90° apart, which three "
            "wires do not give: one probe is the wrong way round.",
        )
    if len(tally.currents) < 3:
        yield Diagnostic(
            "line_current_missing",
            "On three wires all three line currents must be judged; add the others. For equipment "
            "between two lines, measure just that voltage and its current.",
        )
