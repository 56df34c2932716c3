"""The power, fundamental and power factor that limits rest on: measured, declared or rated."""

import math
from dataclasses import asdict, replace
from typing import Final

import numpy as np

from ..core.verdict import known
from ..equipment.ratings import agrees, exceeds
from .assessment import Assessment, Evidence
from .comparison import Limits
from .dimming import is_below_full_power
from .limit_tables import Basis, LimitTable

_LEAST_DISPLACEMENT: Final = 0.5  # A rating that takes a lower factor than this is not believed.


def choose(
    quantity: str,
    measured: float,
    declared: float | None,
    unit: str,
    result: Assessment,
    dimmed: bool = False,
) -> float:
    """The declared value if the measured one is within 10 % of it, else the measured one.

    A `dimmed` lamp cannot confirm a declared value. It contradicts one only by drawing more, and
    never its power factor, which is the quantity without a `unit`.
    """
    if declared is None:
        return measured
    subject, found = f"The declared {quantity} of {declared:g}{unit}", f"{measured:.4g}{unit}"
    if math.isnan(measured):
        result.note(
            "declared_unconfirmed", f"{subject} was used, though no measurement confirms it."
        )
        return declared
    if agrees(measured, declared):
        result.note("declared_used", f"{subject} was used: the measured {found} is within 10 %.")
        return declared
    if dimmed and (measured < declared or not unit):
        result.note(
            "declared_used", f"{subject} was used, since the measured {found} is of a dimmed lamp."
        )
        return declared
    result.note(
        "declared_not_used",
        f"{subject} was not used for the limits: the measured {found} is more than 10 % from it.",
    )
    return measured


def rate(evidence: Evidence, result: Assessment) -> float:
    """The rated power, else the declared one, unless the equipment draws far more than that."""
    options, whole = evidence.options, evidence.observer.whole
    highest_w = float(whole["total_w"].max)
    rated_w, declared_w = options.rated_power_w, options.declared_power_w
    apparent_va = evidence.mains.phase_v * float(whole["group_a"].max[:, 1].sum())
    if rated_w and exceeds(highest_w, rated_w):
        result.caution(
            "rating_exceeded",
            f"The equipment drew {highest_w:.1f} W, over 10 % more than its rated {rated_w:g} W, "
            "so that rating was not used. Check it and the current's scale.",
        )
        rated_w = None
    elif rated_w and math.isnan(highest_w) and apparent_va * _LEAST_DISPLACEMENT > rated_w:
        result.caution(
            "rating_exceeded",
            f"The current stands for {apparent_va:.0f} VA, far more than the rated {rated_w:g} W, "
            "so that rating was not used. Measure the voltage too, to know the power.",
        )
        rated_w = None
    if rated_w:
        result.rated_power_from = "rated"
    elif declared_w and not exceeds(highest_w, declared_w):
        rated_w, result.rated_power_from = declared_w, "declared"
    else:
        rated_w, result.rated_power_from = highest_w, None if math.isnan(highest_w) else "measured"
    result.rated_power_w = known(rated_w)
    return rated_w


def check_declared_power(evidence: Evidence, result: Assessment) -> None:
    """Without a voltage, the current alone may still show that a declared power is too high."""
    options, whole = evidence.options, evidence.observer.whole
    most_w = evidence.mains.phase_v * float(whole["rms_a"].max.sum())
    declared_w = options.declared_power_w or 0.0
    if math.isnan(whole["total_w"].max) and not (
        options.dimmed or declared_w <= most_w or agrees(most_w, declared_w)
    ):
        result.cannot_apply(
            "declared_power_impossible",
            f"The declared power of {declared_w:g} W would set the limits, but the current can "
            f"carry {most_w:.4g} W at most. Check both, or measure the voltage too.",
        )


class PhaseBases:
    """Each phase's `Basis`, and the uncertainty of each of its values as a share of it."""

    def __init__(self, evidence: Evidence, power_w: float, result: Assessment) -> None:
        options, tally, mains, observer, budgets, _ = evidence
        dimmed, self._result = is_below_full_power(evidence), result
        phase_w, hz = tally["power_w"].max, float(tally.frequencies_hz[1])
        if not phase_w.sum() > 0 or (tally.three_wire and len(phase_w) < 3):
            shares = np.full(len(phase_w), 1 / (3 if tally.three_wire else len(phase_w)))
        else:
            shares = phase_w / phase_w.sum()
        self.bases: Final[list[Basis]] = []
        self._doubts: Final[list[Basis]] = []
        for row, name in enumerate(tally.currents):
            measured = tally["group_a"].max[row, 1], tally.power_factor_at_max[row]
            declared_a = options.declared_fundamental_a
            if dimmed and not declared_a and power_w == options.declared_power_w:
                # No lower fundamental could carry that power.
                declared_a = float(f"{power_w * shares[row] / mains.phase_v:.4g}")
                result.note(
                    "fundamental_from_power",
                    "The declared power over the voltage stands for the fundamental.",
                )
            basis = Basis(
                power_w * shares[row],
                choose("fundamental current", measured[0], declared_a, " A", result, dimmed),
                choose(
                    "power factor", measured[1], options.declared_power_factor, "", result, dimmed
                ),
            )
            voltage = observer.bench.pairs.get(name) or next(iter(observer.bench.voltages), "")
            current_share = budgets.of_basis(name, measured[0], hz)
            voltage_share = budgets.of_basis(
                voltage, float(np.fmax.reduce(tally["phase_v"].mean)), hz
            )
            lag_rad = math.radians(observer.running.lag_deg[row])
            by_angle = (
                0.0
                if budgets.stated
                else abs(math.tan(lag_rad)) * budgets.angle_rad([voltage, name], hz)
            )
            self.bases.append(basis)
            self._doubts.append(
                Basis(
                    math.hypot(current_share, voltage_share, by_angle)
                    if power_w != options.declared_power_w
                    else 0,
                    current_share if basis.fundamental_a == measured[0] else 0,
                    by_angle if basis.power_factor == measured[1] else 0,
                )
            )

    def note(self, table: LimitTable) -> None:
        """Put into the result what this table's limits rest on."""
        if table.percent_of_fundamental or table.percent_times_power_factor:
            self._result.limit_fundamentals_a = [each.fundamental_a for each in self.bases]
        if table.percent_times_power_factor:
            self._result.limit_power_factors = [each.power_factor for each in self.bases]

    def limits(self, table: LimitTable, factor: float = 1.0) -> Limits:
        limits_a, squares = [], []
        for basis, doubts in zip(self.bases, self._doubts, strict=True):
            limits_a.append(table.limits_a(basis))
            square = np.zeros_like(limits_a[-1])
            for field, doubt in asdict(doubts).items():
                nudged = replace(basis, **{field: getattr(basis, field) * (1 - 1e-6)})
                slope_a = (limits_a[-1] - table.limits_a(nudged)) / 1e-6
                square += np.where(slope_a > 0, slope_a * doubt, 0) ** 2
            squares.append(square)
        return Limits(factor * np.array(limits_a), factor * np.sqrt(squares))
