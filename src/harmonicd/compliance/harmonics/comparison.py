"""Holds each order against its limit: the mean, 150 % and disregard rules, and the relaxations."""

import math
from typing import Final, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonicd.common.formatting import amperes, duration

from ..core.limits_file import MAX_ORDER, ROUNDING, Floats
from ..core.uncertainty import Budgets
from ..core.verdict import Margin, known
from ..core.verdict_sections import OrderResult
from .limit_tables import Rules
from .observation.statistics import POHC_ORDERS, Tally, root_sum_square

_RELAXED_SHARE: Final = 0.1
_RELAXED_S: Final = 600.0
_RELAXED_MEAN: Final = 0.9
_STEADY: Final = 0.02  # Of a value, from its least to its greatest.


class Limits(NamedTuple):
    """Each is (phases, 41), and NaN where there is no limit."""

    amperes: Floats
    uncertainty_a: Floats | float = 0.0
    """From the measured values that they rest on."""


class Comparison:
    """An observation against limits."""

    def __init__(
        self,
        tally: Tally,
        limits: Limits,
        rules: Rules,
        budgets: Budgets,
        relax_pohc: bool = False,
        relax_200: bool = False,
    ) -> None:
        self._tally: Final = tally
        self._budgets: Final = budgets
        self.limits_a: Final = np.where(limits.amperes > 0, limits.amperes, np.nan)
        self.peak_factor: Final = rules.peak_percent / 100
        self._mean_a: Final = tally["group_a"].mean
        self._max_a: Final = tally["group_a"].max
        self._values_a: Final = {"mean": self._mean_a, "peak": self._max_a}
        self._limit_share: Final = limits.uncertainty_a / self.limits_a
        self.uncertainty_a: Final = {
            rule: np.array(
                [
                    budgets.level(name, levels, tally.frequencies_hz, rms_a)
                    for name, levels, rms_a in zip(
                        tally.currents, values, tally["rms_a"].mean, strict=True
                    )
                ]
            )
            for rule, values in self._values_a.items()
        }
        self.disregard_a: Final = np.maximum(
            tally["rms_a"].mean * rules.disregard_percent / 100, rules.disregard_a
        )
        self.pohc_limit_a: Final = root_sum_square(self.limits_a[:, POHC_ORDERS])
        self._allowed_a: Final = {
            "mean": self.limits_a.copy(),
            "peak": self.limits_a * self.peak_factor,
        }
        self._relaxed_200: Final = self._relax_200() if relax_200 else self._nowhere()
        self._relaxed_pohc: Final = self._relax_pohc() if relax_pohc else self._nowhere()

    def sum_uncertainty_a(self, levels_a: Floats, weights: Floats) -> Floats:
        """Of each phase's √Σ (weight × level)², whose terms err together."""
        terms = np.where(levels_a * weights > 0, levels_a * self.uncertainty_a["mean"], 0)
        total_a = root_sum_square(np.nan_to_num(levels_a) * weights)
        unknown = self.uncertainty_a["mean"][:, 1] * 0
        return np.asarray(terms @ weights**2 / np.where(total_a, total_a, 1) + unknown)

    def _doubt_a(self, rule: str) -> Floats:
        """The uncertainty of each value's distance from what the rule allows it."""
        of_limit_a = np.nan_to_num(self._limit_share * self._allowed_a[rule])
        return np.asarray(np.hypot(self.uncertainty_a[rule], of_limit_a))

    def _guarded_a(self, rule: str) -> Floats:
        values_a = self._values_a[rule]
        return values_a + np.nan_to_num(self._doubt_a(rule)) if self._budgets.guard else values_a

    def _pohc_doubt_a(self) -> Floats:
        weights = np.zeros(MAX_ORDER + 1)
        weights[POHC_ORDERS] = 1
        limit_share = np.nan_to_num(self._limit_share[:, POHC_ORDERS.start])
        return np.hypot(
            self.sum_uncertainty_a(self._mean_a, weights), limit_share * self.pohc_limit_a
        )

    def _conditional(self) -> NDArray[np.bool_]:
        """Where the true value might lie on the other side of a bound."""
        near = self._nowhere()
        for rule, values_a in self._values_a.items():
            distance_a = np.abs(values_a - self._allowed_a[rule])
            near |= (self._use(rule) > 0) & (distance_a <= self._doubt_a(rule))
        room_a = _RELAXED_MEAN * self.limits_a - self._mean_a
        near |= self._relaxed_200 & (room_a <= self._doubt_a("mean"))
        room_a = self.pohc_limit_a - self._tally["pohc_a"].mean
        return near | (self._relaxed_pohc & (room_a <= self._pohc_doubt_a())[:, np.newaxis])

    def _nowhere(self) -> NDArray[np.bool_]:
        return np.zeros(self.limits_a.shape, bool)

    def _relax_200(self) -> NDArray[np.bool_]:
        longest_s = min(_RELAXED_SHARE * self._tally.duration_s, _RELAXED_S)
        relaxed: NDArray[np.bool_] = (
            self._over("peak")
            & (self._time_above_s() * ROUNDING < longest_s)
            & (self._guarded_a("mean") * ROUNDING < _RELAXED_MEAN * self.limits_a)
            & (self.peak_factor < 2)
        )
        self._allowed_a["peak"][relaxed] = 2 * self.limits_a[relaxed]
        return relaxed

    def _relax_pohc(self) -> NDArray[np.bool_]:
        guard_a = np.nan_to_num(self._pohc_doubt_a()) * self._budgets.guard
        within = self._tally["pohc_a"].mean + guard_a <= self.pohc_limit_a * ROUNDING
        within &= ~self._over("peak").any(axis=1)
        relaxed = self._nowhere()
        relaxed[:, POHC_ORDERS] = self._over("mean")[:, POHC_ORDERS] & within[:, np.newaxis]
        self._allowed_a["mean"][relaxed] *= 1.5
        return relaxed

    def _time_above_s(self) -> Floats:
        return self._tally.time_above_s(self.limits_a * self.peak_factor * ROUNDING)

    def _use(self, rule: str) -> Floats:
        """Each value over what the rule allows it; 0 where it is disregarded or has no limit."""
        regarded = self._values_a[rule] * ROUNDING >= self.disregard_a[:, np.newaxis]
        return np.where(regarded, np.nan_to_num(self._guarded_a(rule) / self._allowed_a[rule]), 0.0)

    def _over(self, rule: str) -> NDArray[np.bool_]:
        return self._use(rule) > ROUNDING

    @property
    def failed(self) -> int:
        """How many orders fail."""
        return int((self._over("mean") | self._over("peak")).sum())

    def failures(self) -> list[Margin]:
        rules: tuple[Literal["mean", "peak"], ...] = ("mean", "peak")
        above_s = self._time_above_s() if self._over("peak").any() else None
        return [
            self._margin(rule, phase, order, above_s)
            for rule in rules
            for phase, order in np.argwhere(self._over(rule)).tolist()
        ]

    def worst(self) -> Margin | None:
        """The order that is nearest to what it is allowed, or furthest beyond."""
        rule: Literal["mean", "peak"] = "mean"
        if self._use("peak").max() > self._use("mean").max():
            rule = "peak"
        use = self._use(rule)
        phase, order = divmod(int(use.argmax()), MAX_ORDER + 1)
        return self._margin(rule, phase, order) if use.any() else None

    def _margin(
        self, rule: Literal["mean", "peak"], phase: int, order: int, above_s: Floats | None = None
    ) -> Margin:
        at = (phase, order)
        name, limit_a = self._tally.currents[phase], float(self.limits_a[at])
        value_a = float(self._values_a[rule][at])
        allowed_a, at_s = float(self._allowed_a[rule][at]), self._tally["group_a"].max_at_s[at]
        share = f"{value_a / limit_a * 100:.1f} % of the limit of {amperes(limit_a)}"
        allowance = f"{allowed_a / limit_a * 100:.0f} % is allowed"
        steady = bool(np.ptp([self._tally["group_a"].min[at], self._max_a[at]]) < _STEADY * value_a)
        if rule == "mean":
            text = f"the mean of {amperes(value_a)} is {share}"
            text += f", and {allowance}" if allowed_a != limit_a else ""
            if part := "" if self._tally.mean_of is None else str(self._tally.mean_of[at]):
                text += f" ({part})"
            elif not steady:
                text += f" (highest at {duration(at_s)})"
        else:
            when = "" if steady else f" at {duration(at_s)}"
            text = f"the maximum of {amperes(value_a)}{when} is {share}, and {allowance}"
            if above_s is not None and not steady:
                total = duration(above_s[at]) if math.isfinite(above_s[at]) else "over 10 min"
                text += f" (above {self.peak_factor * 100:.0f} % for {total} in all)"
        margin = Margin(
            phase=name,
            quantity=f"order {order}",
            order=order,
            rule=rule,
            value=value_a,
            allowed=allowed_a,
            unit="A",
            margin_percent=(1 - value_a / allowed_a) * 100,
            at_s=float(at_s),
            text=f"{name} order {order}: {text}",
            steady=steady,
        )
        return self._budgets.decide(margin, float(self._doubt_a(rule)[at]))

    def relaxations(self) -> list[str]:
        used = []
        for phase, name in enumerate(self._tally.currents):
            if orders := np.flatnonzero(self._relaxed_pohc[phase]).tolist():
                used.append(
                    f"POHC relaxation for {name} order {', '.join(map(str, orders))}: the mean "
                    f"may reach 150 %, as the POHC of {amperes(self._tally['pohc_a'].mean[phase])}"
                    f" is within {amperes(self.pohc_limit_a[phase])}."
                )
            for order in np.flatnonzero(self._relaxed_200[phase]):
                used.append(
                    f"200 % relaxation for {name} order {order}: it was above "
                    f"{self.peak_factor * 100:.0f} % for "
                    f"{duration(self._time_above_s()[phase, order])}, and its mean is under 90 %."
                )
        return used

    def orders(self, phase: int) -> list[OrderResult]:
        failed = (self._over("mean") | self._over("peak"))[phase]
        name, rms_a = self._tally.currents[phase], self._tally["rms_a"].mean[phase]
        class_i_a = self._budgets.class_i_a(name, self._mean_a[phase], rms_a)
        conditional, results = self._conditional()[phase], []
        for order in range(2, MAX_ORDER + 1):
            at = (phase, order)
            limit_a, mean_a, max_a = self.limits_a[at], self._mean_a[at], self._max_a[at]
            verdict: Literal["pass", "fail", "disregarded", "none"] = "pass"
            if math.isnan(limit_a + mean_a):
                verdict = "none"
            elif failed[order]:
                verdict = "fail"
            elif max_a * ROUNDING < self.disregard_a[phase]:
                verdict = "disregarded"
            elif mean_a > self._allowed_a["mean"][at] * ROUNDING:
                # Only a mean that is too small to regard can be over its limit and not fail.
                verdict = "disregarded"
            relaxation: Literal["pohc", "200%"] | None = None
            if self._relaxed_pohc[at] or self._relaxed_200[at]:
                relaxation = "pohc" if self._relaxed_pohc[at] else "200%"
            results.append(
                OrderResult(
                    order=order,
                    limit_a=known(limit_a),
                    mean_a=known(mean_a),
                    max_a=known(max_a),
                    verdict=verdict,
                    mean_percent=known(mean_a / limit_a * 100),
                    max_percent=known(max_a / limit_a * 100),
                    max_at_s=known(self._tally["group_a"].max_at_s[at]),
                    relaxation=relaxation,
                    uncertainty_a=known(self.uncertainty_a["mean"][at]),
                    limit_uncertainty_a=known(self._limit_share[at] * limit_a),
                    class_i_error_a=known(class_i_a[order]),
                    conditional=bool(conditional[order]),
                )
            )
        return results


def compare(
    tally: Tally, limits: Limits, rules: Rules, budgets: Budgets, unchecked: list[str]
) -> Comparison:
    """Compare with the one relaxation, if any, that serves the equipment best."""
    best = Comparison(tally, limits, rules, budgets)
    if best.failed and rules.pohc_relaxation:
        best = min(best, Comparison(tally, limits, rules, budgets, relax_pohc=True), key=_failed)
    if best.failed and rules.relaxation_200:
        best = min(best, Comparison(tally, limits, rules, budgets, relax_200=True), key=_failed)
    both = rules.pohc_relaxation and rules.relaxation_200
    if best.failed and both and not Comparison(tally, limits, rules, budgets, True, True).failed:
        unchecked.append(
            "The rule that the POHC and 200 % relaxations cannot both be used in one test. "
            "With both, the limits would be met."
        )
    return best


def _failed(comparison: Comparison) -> int:
    return comparison.failed


def without_limits(tally: Tally, budgets: Budgets) -> Comparison:
    nothing = Limits(np.full((len(tally.currents), MAX_ORDER + 1), np.nan))
    return Comparison(tally, nothing, Rules(), budgets)
