"""IEC 61000-3-12: limits by short-circuit ratio, and the lowest ratio that is enough."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Final

import numpy as np

from harmonicd.errors import require

from ..limit_tables import MAX_ORDER, ROUNDING, LimitTable, built_in, row_values
from ..observation.statistics import Tally, root_sum_square
from ..options import Flag, Options
from ..verdict import Alternative, Margin, ShortCircuit, known
from .assessment import THC_WEIGHTS, Assessment, Evidence, Total, exceeded, tightest
from .comparison import Comparison, Limits, without_limits
from .emission import EmissionTest
from .emission_options import EMISSION_FLAGS, check_emission, emission_topics
from .standard import Standard

LOWEST_RSCE: Final = 33.0
# Three-phase equipment counts as balanced while its currents differ, and its neutral carries, less
# than this share of the current.
_BALANCE: Final = 0.1
_PWHC_WEIGHTS: Final = np.sqrt([order * (order >= 14) for order in range(MAX_ORDER + 1)])


@dataclass(frozen=True)
class _Conditions:
    letters: tuple[str, str, str]
    low_orders_percent: float
    low_deg: float
    high_deg: float


_CONDITIONS: Final = {
    4: _Conditions(("a", "b", "c"), 5, 90, 150),
    5: _Conditions(("d", "e", "f"), 3, 150, 210),
}


class _Trial:
    """One table against the observation, at any ratio."""

    def __init__(self, table: LimitTable, evidence: Evidence, condition: str = "") -> None:
        self.table: Final = table
        self.condition: Final = condition
        self._evidence: Final = evidence
        self._tally: Final = evidence.tally
        levels = zip(self._tally.currents, self._tally["rms_a"].mean, strict=True)
        hz = float(self._tally.frequencies_hz[1])
        self._reference_shares: Final = np.array(
            [evidence.budgets.of_basis(*each, hz) for each in levels]
        )
        self._rows: Final = row_values(table)

    def at(self, rsce: float) -> tuple[Comparison, list[Margin]]:
        """The orders, then THC and PWHC, against limits interpolated between the rows."""
        ratios, columns = self._rows[:, 0], self._rows[:, 1:].T
        thc, pwhc, *percent = (np.interp(rsce, ratios, column) for column in columns)
        reference_a = self._tally["rms_a"].mean
        limits_a = np.outer(reference_a, percent) / 100
        limits = Limits(limits_a, limits_a * self._reference_shares[:, np.newaxis])
        comparison = Comparison(self._tally, limits, self.table.rules, self._evidence.budgets)
        mean_a = self._tally["group_a"].mean.copy()
        mean_a[:, 0] = 0
        mean_a = np.where(mean_a * ROUNDING < comparison.disregard_a[:, np.newaxis], 0, mean_a)
        sums = []
        for quantity, weights, limit in (("THC", THC_WEIGHTS, thc), ("PWHC", _PWHC_WEIGHTS, pwhc)):
            total = Total(quantity, root_sum_square(mean_a * weights), reference_a, "Iref", weights)
            sums += total.margins(self._evidence, comparison, mean_a, limit)
        return comparison, sorted(sums, key=lambda margin: self._tally.currents.index(margin.phase))

    def passes(self, rsce: float) -> bool:
        comparison, sums = self.at(rsce)
        return not (comparison.failed or exceeded(sums))

    def margin_percent(self, rsce: float) -> float:
        worst = tightest(*self.at(rsce))
        return worst.margin_percent if worst else 100.0

    def minimum_rsce(self) -> float | None:
        """Rounded up to a tenth. No limit falls as the ratio rises, so bisection finds it."""
        lowest, highest = self.table.row[0].rsce, self.table.row[-1].rsce
        if self.passes(lowest):
            return lowest
        if not self.passes(highest):
            return None
        failing, passing = math.floor(lowest * 10), math.ceil(highest * 10)
        while passing - failing > 1:
            middle = (failing + passing) // 2
            failing, passing = (failing, middle) if self.passes(middle / 10) else (middle, passing)
        return passing / 10


def assess_by_rsce(evidence: Evidence) -> Assessment:
    options, tally, mains, observer, budgets = evidence
    result = Assessment(without_limits(tally, budgets), power_w=known(tally["total_w"].max))
    balanced = _is_balanced(options, tally, result)
    unmet: list[Alternative] = []
    trials = [_Trial(options.limits or _table(3 if balanced else 2), evidence)]
    if balanced and not options.limits:
        for number, conditions in _CONDITIONS.items():
            if condition := _condition_met(conditions, options, tally, observer.running):
                trials.append(_Trial(_table(number), evidence, condition))
            else:
                text = "none of the conditions ({}), ({}) and ({}) holds".format(
                    *conditions.letters
                )
                unmet.append(
                    Alternative(name=f"Table {number}", verdict="not_applicable", text=text)
                )

    rsce = options.rsce or (options.limits.row[0].rsce if options.limits else LOWEST_RSCE)
    passing = [trial for trial in trials if trial.passes(rsce)]
    chosen = passing[0] if passing else max(trials, key=lambda trial: trial.margin_percent(rsce))
    result.comparison, result.extra = chosen.at(rsce)
    result.rest_on(chosen.table, users=chosen.table is options.limits)
    minima = [trial.minimum_rsce() for trial in trials]
    if balanced and not options.limits:
        met = [_describe(trial, rsce, least) for trial, least in zip(trials, minima, strict=True)]
        result.alternatives = sorted(met + unmet, key=lambda alternative: alternative.name)

    minimum = min(filter(None, minima), default=None)
    current_a = options.rated_current_a or float(tally["rms_a"].mean.max())
    # For one phase, √3 times the line voltage stands for three times the phase voltage.
    system_v = math.sqrt(3) * mains.line_v if mains.three_phase else 3 * mains.phase_v
    result.short_circuit = ShortCircuit(
        rsce=rsce,
        balanced=balanced,
        equipment_current_a=known(current_a),
        minimum_rsce=minimum,
        minimum_power_va=minimum and known(minimum * system_v * current_a),
    )
    _note_grounds(options, tally, balanced, result)
    return result


def _table(number: int) -> LimitTable:
    return built_in(f"iec61000-3-12-table-{number}")


def _is_balanced(options: Options, tally: Tally, result: Assessment) -> bool:
    if len(tally.currents) < 3:
        if options.balanced:
            result.obstacles.append("Balanced three-phase equipment needs three currents measured.")
        return False
    current_a = tally["rms_a"].mean
    spread = max(np.ptp(current_a), float(tally["neutral_a"].mean))
    measured = bool(spread < _BALANCE * current_a.mean())
    found = "balanced" if measured else "not balanced"
    if options.balanced is None:
        result.notes.append(
            f"From its currents the equipment was taken as {found}; "
            f"--{'un' if measured else ''}balanced declares otherwise."
        )
        return measured
    if options.balanced != measured:
        result.notes.append(f"Against the user's declaration, the currents are {found}.")
    return options.balanced


def _condition_met(
    conditions: _Conditions, options: Options, tally: Tally, running: Tally
) -> str | None:
    """The first condition that holds in every phase, all the time that the equipment runs."""
    first, second, third = conditions.letters
    highest_a = tally["group_a"].max[:, [5, 7]].max(axis=1)
    if (highest_a * ROUNDING < tally["rms_a"].mean * conditions.low_orders_percent / 100).all():
        return f"({first}): orders 5 and 7 are under {conditions.low_orders_percent:g} % of Iref"
    if options.no_preferred_phase:
        return f"({second}): the user declares that order 5 has no preferred phase"
    fifth_deg = (tally if tally.windows < running.windows else running)["fifth_deg"]
    low_deg, high_deg = fifth_deg.min.min(), fifth_deg.max.max()
    if conditions.low_deg <= low_deg * ROUNDING and high_deg <= conditions.high_deg * ROUNDING:
        return f"({third}): the phase of order 5 stays within {low_deg:.1f}° to {high_deg:.1f}°"
    return None


def _describe(trial: _Trial, rsce: float, minimum: float | None) -> Alternative:
    text = "passes at no Rsce" if minimum is None else f"passes from an Rsce of {minimum:g}"
    return Alternative(
        name=trial.table.title.partition(":")[0].rpartition(", ")[2],
        verdict="pass" if trial.passes(rsce) else "fail",
        text=f"{text}; condition {trial.condition}" if trial.condition else text,
        minimum_rsce=minimum,
    )


def _note_grounds(options: Options, tally: Tally, balanced: bool, result: Assessment) -> None:
    result.unchecked.append(
        "The rules of IEC 61000-3-12: Iref is the mean RMS current; limits are interpolated "
        "between rows; the mean and 150 % rules; harmonics under 1 % of Iref are disregarded, "
        "also in THC and PWHC."
    )
    if balanced and not options.limits:
        result.unchecked.append("The sign convention for the phase of order 5 in Tables 4 and 5.")
    if not balanced:
        result.unchecked.append("The short-circuit power for equipment that is not balanced.")
    if options.rated_current_a is None:
        result.notes.append(
            "The short-circuit power rests on the measured current; --rated-current gives Iequ."
        )
    current_a = options.rated_current_a or tally["rms_a"].mean.max()
    if options.standard and not 16 < current_a <= 75:
        result.notes.append(
            f"The current of {current_a:.1f} A is outside the 16 to 75 A that this standard covers."
        )


def _check(options: Options) -> None:
    check_emission(options, by_rsce=True)
    lowest = options.limits.row[0].rsce if options.limits else LOWEST_RSCE
    require(
        options.rsce is None or options.rsce >= lowest,
        f"--rsce is {options.rsce}, and the limits begin at {lowest:g}; use that or more",
    )


_FLAGS: Final = (
    Flag("--rsce", "rsce", "N", "The short-circuit ratio to judge for.  [default: 33]"),
    Flag("--rated-current", "rated_current_a", "A", "The rated current Iequ.  [default: measured]"),
    Flag(
        "--balanced/--unbalanced",
        "balanced",
        None,
        "The kind of three-phase equipment.  [default: by its currents]",
    ),
    Flag(
        "--no-preferred-phase",
        "no_preferred_phase",
        None,
        "Declare that order 5 has no preferred phase.",
    ),
)
IEC_61000_3_12: Final = Standard(
    "iec61000-3-12",
    "IEC 61000-3-12",
    partial(EmissionTest, assess_by_rsce, "iec61000-3-12"),
    EMISSION_FLAGS + _FLAGS,
    _check,
    emission_topics,
    {"2011": ":2011"},
    report="harmonics",
    takes_limits=True,
)
