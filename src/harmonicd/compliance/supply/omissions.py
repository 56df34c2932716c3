"""What a survey could not assess, and whether that leaves anything to pass."""

from collections.abc import Iterator
from typing import Final

from harmonicd.diagnostics import Diagnostic, Part, Setting
from harmonicd.storage.history.condensed import LENGTHS_S

from ..core.verdict import Check, quantity_name
from .survey import Survey
from .weekly_results import Calendar

_MAIN: Final = ("voltage", "harmonic", "thd", "tdd")
# Without these, a supply's distortion is simply unknown. Higher ones may lie above the band.
_MAIN_ORDERS: Final = 7
_INTERVAL_US: Final = LENGTHS_S["10min"] * 1_000_000
_MOST_NAMED: Final = 3


def _name(check: Check) -> str:
    if check.quantity == "harmonic":
        return f"{check.of} harmonics"
    return quantity_name(check.quantity)


def main_omissions(survey: Survey, checks: list[Check], calendar: Calendar) -> Iterator[Diagnostic]:
    """Why there can be no pass: voltage, harmonics or their total were not assessed."""
    if any(not rule.judged and rule.limit.of == "voltage" for rule in survey.rules):
        text = "There is no voltage, and a pass needs one. Measure the voltage too."
        yield Diagnostic("no_voltage_channel", text)
        return
    main = [c for c in checks if c.quantity in _MAIN and (c.order or 0) <= _MAIN_ORDERS]
    # The finer values have wider limits, so they cannot stand in for those of 10 min.
    coarse = {(c.of, c.quantity) for c in main if c.interval == "10min"}
    lacking = [
        check
        for check in main
        if (check.verdict == "not_checked" or (check.value is None and not survey.sound["10min"]))
        and (check.interval == "10min" or (check.of, check.quantity) not in coarse)
    ]
    if not lacking:
        return
    text = f"A pass needs what was not assessed: {', '.join(dict.fromkeys(map(_name, lacking)))}."
    remedy: tuple[Part, ...] = ()
    if not survey.sound["10min"]:
        text += f" {why_no_interval(survey, calendar)}"
    elif all(check.of == "current" for check in lacking):
        text += " No current was seen. Check the currents' channels and scale."
    else:
        names = ", ".join(dict.fromkeys(check.phase for check in lacking))
        text += (
            f" Check that {names} is connected, and measured up to order {_MAIN_ORDERS} at least."
        )
        remedy = "See ", Setting("max_order"), " and the sample rate."
    yield Diagnostic("not_assessed", text, remedy=remedy)


def why_no_interval(survey: Survey, calendar: Calendar) -> str:
    """Why no 10 min value counts, and a period that would serve."""
    start_us, spoilt = survey.start_us or 0, survey.spoilt
    causes = [
        f"The 10 min from {calendar.minute(time_us)} were left out: {cause}."
        for time_us, cause in [*spoilt.items()][:_MOST_NAMED]
    ]
    if len(spoilt) > _MOST_NAMED:
        causes.append("So were more.")
    first, last = -(-start_us // _INTERVAL_US), survey.end_us // _INTERVAL_US
    if not spoilt:
        held = "no value of one was kept" if first < last else "the period holds no whole one"
        causes = [f"Intervals of 10 min begin at each tenth minute, and {held}."]
    # The next interval: every one before it was cut short or left out.
    tick_us = max(first, last) * _INTERVAL_US
    span = f"{calendar.minute(tick_us)} to {calendar.minute(tick_us + _INTERVAL_US)}"
    return f"{' '.join(causes)} A period that holds {span}, with no event or flag, would serve."


def not_assessed(survey: Survey, checks: list[Check]) -> Iterator[tuple[str, str]]:
    """Each in a word or two, and as a sentence that says why."""
    groups: dict[tuple[str, str, str], list[Check]] = {}
    for check in checks:
        if check.verdict == "not_checked":
            groups.setdefault((check.of or "", check.quantity, check.interval or ""), []).append(
                check
            )
    judged = {(c.of, c.quantity) for c in checks if c.verdict != "not_checked"}
    for (of, quantity, interval), own in groups.items():
        name = short = _name(own[0])
        why = "the data hold no whole interval of it"
        if survey.sound[interval]:
            why = "they are above the band" if quantity == "harmonic" else "it was not measured"
        if quantity == "harmonic":
            orders = [check.order or 0 for check in own]
            name = short = f"orders {min(orders)} to {max(orders)} of the {of}"
        if (of, quantity) in judged and not survey.sound[interval]:
            short = f"the {interval} values"
        yield short, f"{name[0].upper()}{name[1:]}, by {interval} values: {why}."
    for of in sorted({rule.limit.of for rule in survey.rules if not rule.judged}):
        yield f"the {of}s", f"The {of}s, since there are none."
