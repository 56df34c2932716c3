"""Chooses the power, fundamental and power factor that limits are based on."""

import math
from typing import Final

import numpy as np

from harmonicd.diagnostics import Diagnostic

from ..core.verdict import known
from ..equipment.ratings import agrees, exceeds
from .assessment import Assessment, Evidence
from .comparison import Limits
from .dimming import is_below_full_power
from .limit_tables import Basis, LimitTable

# A rating is rejected if it would need a displacement factor lower than this.
_MIN_DISPLACEMENT: Final = 0.5


def choose_value(
    quantity: str,
    measured: float,
    declared: float | None,
    unit: str,
    result: Assessment,
    dimmed: bool = False,
) -> float:
    """The declared value if the measured one is within 10 % of it, else the measured one.

    A `dimmed` lamp cannot confirm a declared value. It contradicts one only by drawing more, and
    never contradicts its power factor, which is the quantity without a `unit`.
    """
    if declared is None:
        return measured
    used, code, shown = declared, "declared_used", f"the measured {measured:.4g}{unit}"
    if math.isnan(measured):
        code, text = "declared_unconfirmed", "was used, though no measurement confirms it"
    elif agrees(measured, declared):
        text = f"was used: {shown} is within 10 %"
    elif dimmed and (measured < declared or not unit):
        text = f"was used, since {shown} is that of a dimmed lamp"
    else:
        used, code = measured, "declared_not_used"
        text = f"was not used for the limits: {shown} is more than 10 % from it"
    text = f"The declared {quantity} of {declared:g}{unit} {text}."
    result.notes.append(Diagnostic(code, text, rule=quantity))
    return used


def find_rated_power(evidence: Evidence, result: Assessment) -> float:
    """The rated, else the declared power. If the equipment draws far more, the measured one."""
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
    elif rated_w and math.isnan(highest_w) and apparent_va * _MIN_DISPLACEMENT > rated_w:
        result.caution(
            "rating_exceeded",
            f"The current amounts to {apparent_va:.0f} VA, far more than the rated {rated_w:g} W, "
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
    max_w = evidence.mains.phase_v * float(whole["rms_a"].max.sum())
    declared_w = options.declared_power_w or 0.0
    possible = options.dimmed or declared_w <= max_w or agrees(max_w, declared_w)
    if math.isnan(whole["total_w"].max) and not possible:
        result.cannot_apply(
            "declared_power_impossible",
            f"The declared power of {declared_w:g} W would set the limits, but the current can "
            f"carry {max_w:.4g} W at most. Check both, or measure the voltage too.",
        )


class PhaseBases:
    """Each phase's `Basis`, and the relative uncertainty of each value in it."""

    def __init__(self, evidence: Evidence, power_w: float, result: Assessment) -> None:
        options, stats, mains, observer, budgets, _ = evidence
        dimmed = is_below_full_power(evidence)
        phase_w, hz = stats["power_w"].max, float(stats.frequencies_hz[1])
        if not phase_w.sum() > 0 or (stats.three_wire and len(phase_w) < 3):
            shares = np.full(len(phase_w), 1 / (3 if stats.three_wire else len(phase_w)))
        else:
            shares = phase_w / phase_w.sum()
        self.bases: Final[list[Basis]] = []
        self._uncertainties: Final[list[Basis]] = []
        phase_v = float(np.fmax.reduce(stats["phase_v"].mean))
        for row, name in enumerate(stats.currents):
            drawn_a, drawn_pf = stats["group_a"].max[row, 1], stats.power_factor_at_max[row]
            declared_a, declared_pf = options.declared_fundamental_a, options.declared_power_factor
            if dimmed and not declared_a and power_w == options.declared_power_w:
                # No lower fundamental could carry that power.
                declared_a = float(f"{power_w * shares[row] / mains.phase_v:.4g}")
                text = "The fundamental was taken as the declared power over the voltage."
                result.note("fundamental_from_power", text)
            used_a = choose_value("fundamental current", drawn_a, declared_a, " A", result, dimmed)
            used_pf = choose_value("power factor", drawn_pf, declared_pf, "", result, dimmed)
            self.bases.append(Basis(power_w * shares[row], used_a, used_pf))

            voltage = observer.reader.pairs.get(name) or next(iter(observer.reader.voltages), "")
            by_current = budgets.of_basis(name, drawn_a, hz)
            tangent = abs(math.tan(math.radians(observer.running.lag_deg[row])))
            by_angle = 0.0 if budgets.stated else tangent * budgets.angle_rad([voltage, name], hz)
            by_all = math.hypot(by_current, budgets.of_basis(voltage, phase_v, hz), by_angle)
            uncertainties = Basis(  # A declared value is exact.
                by_all if power_w != options.declared_power_w else 0,
                by_current if used_a == drawn_a else 0,
                by_angle if used_pf == drawn_pf else 0,
            )
            self._uncertainties.append(uncertainties)

    def report(self, table: LimitTable, result: Assessment) -> None:
        """Put the values that this table's limits are based on into the result."""
        if table.percent_of_fundamental or table.percent_times_power_factor:
            result.limit_fundamentals_a = [basis.fundamental_a for basis in self.bases]
        if table.percent_times_power_factor:
            result.limit_power_factors = [basis.power_factor for basis in self.bases]

    def limits(self, table: LimitTable, factor: float = 1.0) -> Limits:
        """The table's limits times `factor`, with the uncertainty that the bases give them."""
        limits_a, squares = [], []
        for basis, uncertainties in zip(self.bases, self._uncertainties, strict=True):
            limits_a.append(table.limits_a(basis))
            square = np.zeros_like(limits_a[-1])
            for field, share in uncertainties._asdict().items():
                lowered = basis._replace(**{field: getattr(basis, field) * (1 - 1e-6)})
                slope_a = (limits_a[-1] - table.limits_a(lowered)) / 1e-6
                square += np.where(slope_a > 0, slope_a * share, 0) ** 2
            squares.append(square)
        return Limits(factor * np.array(limits_a), factor * np.sqrt(squares))
