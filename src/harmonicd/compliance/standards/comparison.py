"""Holds each order against its limit: the mean, 150 % and disregard rules, and the relaxations."""

import math
from typing import Final, Literal

import numpy as np
from numpy.typing import NDArray

from ..formatting import amperes, period
from ..limit_tables import MAX_ORDER, ROUNDING, Floats, Rules
from ..observation.statistics import POHC_ORDERS, Tally, root_sum_square
from ..verdict import Margin, OrderResult, known

_RELAXED_SHARE: Final = 0.1
_RELAXED_S: Final = 600.0
_RELAXED_MEAN: Final = 0.9


class Comparison:
    """An observation against limits of shape (phases, 41), NaN where there is none."""

    def __init__(
        self,
        tally: Tally,
        limits_a: Floats,
        rules: Rules,
        relax_pohc: bool = False,
        relax_200: bool = False,
    ) -> None:
        self._tally: Final = tally
        self.limits_a: Final = np.where(limits_a > 0, limits_a, np.nan)
        self.peak_factor: Final = rules.peak_percent / 100
        self._mean_a: Final = tally["group_a"].mean
        self._max_a: Final = tally["group_a"].max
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

    def _nowhere(self) -> NDArray[np.bool_]:
        return np.zeros(self.limits_a.shape, bool)

    def _relax_200(self) -> NDArray[np.bool_]:
        longest_s = min(_RELAXED_SHARE * self._tally.duration_s, _RELAXED_S)
        relaxed: NDArray[np.bool_] = (
            self._over("peak")
            & (self._time_above_s() * ROUNDING < longest_s)
            & (self._mean_a * ROUNDING < _RELAXED_MEAN * self.limits_a)
            & (self.peak_factor < 2)
        )
        self._allowed_a["peak"][relaxed] = 2 * self.limits_a[relaxed]
        return relaxed

    def _relax_pohc(self) -> NDArray[np.bool_]:
        within = self._tally["pohc_a"].mean <= self.pohc_limit_a * ROUNDING
        within &= ~self._over("peak").any(axis=1)
        relaxed = self._nowhere()
        relaxed[:, POHC_ORDERS] = self._over("mean")[:, POHC_ORDERS] & within[:, np.newaxis]
        self._allowed_a["mean"][relaxed] *= 1.5
        return relaxed

    def _time_above_s(self) -> Floats:
        return self._tally.time_above_s(self.limits_a * self.peak_factor * ROUNDING)

    def _use(self, rule: str) -> Floats:
        """Each value over what the rule allows it; 0 where it is disregarded or has no limit."""
        values_a = self._mean_a if rule == "mean" else self._max_a
        regarded = values_a * ROUNDING >= self.disregard_a[:, np.newaxis]
        return np.where(regarded, np.nan_to_num(values_a / self._allowed_a[rule]), 0.0)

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
        value_a = float((self._mean_a if rule == "mean" else self._max_a)[at])
        allowed_a, at_s = float(self._allowed_a[rule][at]), self._tally["group_a"].max_at_s[at]
        share = f"{value_a / limit_a * 100:.1f} % of the limit of {amperes(limit_a)}"
        allowance = f"{allowed_a / limit_a * 100:.0f} % is allowed"
        if rule == "mean":
            text = f"the mean of {amperes(value_a)} is {share}"
            text += f", and {allowance}" if allowed_a != limit_a else ""
            text += f" (highest at {period(at_s)})"
        else:
            text = f"the maximum of {amperes(value_a)} at {period(at_s)} is {share}, and "
            text += allowance
            if above_s is not None:
                total = period(above_s[at]) if math.isfinite(above_s[at]) else "over 10 min"
                text += f" (above {self.peak_factor * 100:.0f} % for {total} in all)"
        return Margin(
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
        )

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
                    f"{period(self._time_above_s()[phase, order])}, and its mean is under 90 %."
                )
        return used

    def orders(self, phase: int) -> list[OrderResult]:
        failed = (self._over("mean") | self._over("peak"))[phase]
        results = []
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
                )
            )
        return results


def compare(tally: Tally, limits_a: Floats, rules: Rules, unchecked: list[str]) -> Comparison:
    """Compare with the one relaxation, if any, that serves the equipment best."""
    best = Comparison(tally, limits_a, rules)
    if best.failed and rules.pohc_relaxation:
        best = min(best, Comparison(tally, limits_a, rules, relax_pohc=True), key=_failed)
    if best.failed and rules.relaxation_200:
        best = min(best, Comparison(tally, limits_a, rules, relax_200=True), key=_failed)
    both = rules.pohc_relaxation and rules.relaxation_200
    if best.failed and both and not Comparison(tally, limits_a, rules, True, True).failed:
        unchecked.append(
            "The rule that the POHC and 200 % relaxations cannot both be used in one test. "
            "With both, the limits would be met."
        )
    return best


def _failed(comparison: Comparison) -> int:
    return comparison.failed


def without_limits(tally: Tally) -> Comparison:
    return Comparison(tally, np.full((len(tally.currents), MAX_ORDER + 1), np.nan), Rules())
