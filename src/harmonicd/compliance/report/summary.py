"""Results as lines of plain text, for a terminal."""

import math
from typing import Final

from harmonicd.client import printable
from harmonicd.common.formatting import count, fixed

from ..formatting import figure, impedance, period, volt_amperes
from ..repeatability import Repeatability
from ..verdict import Check, PhaseResult, ShortCircuit, SurveyResult, Verdict
from .overview import overview
from .wording import for_customer, once

UNCHECKED_HEADING: Final = "This result rests on the following, which no source has confirmed"
_MOST_REASONS: Final = 12


def headline(record: Verdict) -> str:
    """The verdict, with whatever must never be read apart from it."""
    marks = {
        "partial result": record.partial,
        "pre-compliance: supply check waived": record.source.waived,
        "pre-compliance: impedance simulated": bool(record.flicker and record.flicker.simulated),
        "duration waived": bool(record.survey and record.survey.duration_waived),
        "indicative figures": record.indicative,
        f"not assessed: {', '.join(record.unassessed)}": record.verdict == "pass"
        and bool(record.unassessed),
        "by measured power alone": record.verdict == "exempt"
        and record.rated_power_from == "measured",
        "conditional: a value is within its uncertainty of its limit": record.conditional
        and record.verdict != "invalid",
        "rests on unchecked limits or rules": bool(record.unchecked),
    }
    said = "; ".join(mark for mark, holds in marks.items() if holds)
    return record.verdict.upper() + (f" ({said})" if said else "")


def caveats(record: Verdict, cures: bool = False) -> list[tuple[str, str]]:
    """What stands right below the verdict: a heading and a sentence each.

    The operator gets the `cures` too, which name flags. A customer does not.
    """
    found, supply = [], record.source
    if supply.waived:
        met = ", though the supply met it" * (supply.verdict == "pass")
        why = f": {'; '.join(supply.reasons)}" if supply.reasons else met
        found.append(("Pre-compliance result.", f"The check of the supply was waived{why}."))
    if record.flicker and record.flicker.simulated:
        text = "The impedance was simulated, so the equipment did not feel the drop that it causes."
        found.append(("Pre-compliance result.", text))
    if marking := record.instrument.marking:
        found.append((marking, ""))
    if record.conditional and record.verdict != "invalid":
        text = "A value is within its uncertainty of its limit: the true one may be on either side."
        found.append(("Conditional.", text))
    if record.class_note:
        found.append(("Check the class.", record.class_note))
    return found + [
        ("Caution.", text) for text in (once if cures else for_customer)(record.cautions, record)
    ]


def conclusion(record: Verdict) -> str:
    """What a valid test says of the supplies that the equipment may be connected to."""
    if record.verdict == "invalid":
        return ""
    if record.short_circuit:
        return _rsce_finding(record.short_circuit)
    if not (record.flicker and record.max_impedance_ohm):
        return ""
    if record.max_impedance_ohm >= math.hypot(*record.flicker.reference_impedance_ohm):
        return "The equipment meets the limits on the reference impedance, and so IEC 61000-3-3."
    # Rounded down, since it is a maximum.
    step = 10 ** (math.floor(math.log10(record.max_impedance_ohm)) - 2)
    return (
        "The equipment is subject to conditional connection: the supply's impedance must be at "
        f"most {math.floor(record.max_impedance_ohm / step) * step:.3g} Ω."
    )


def _rsce_finding(found: ShortCircuit) -> str:
    if found.minimum_rsce is None or found.minimum_power_va is None:
        return "The equipment meets the limits at no short-circuit ratio."
    return (
        f"The lowest Rsce at which the equipment meets the limits is {found.minimum_rsce:g}, a "
        f"short-circuit power of {volt_amperes(found.minimum_power_va)} for an equipment current "
        f"of {figure(found.equipment_current_a)} A."
    )


def standing(record: Verdict) -> str:
    """One line on a test that is still running."""
    if record.verdict == "invalid" and record.reasons:
        state = f"INVALID: {record.reasons[0]}"
    else:
        state = "exempt so far" if record.verdict == "exempt" else ""
    if worst := record.worst:
        margin = f"worst {worst.phase} {worst.quantity}, margin {worst.margin_percent:+.1f} %"
        state = f"{margin}; {state}" if state else margin
    return printable(state or "nothing to regard so far")


def summarise(record: Verdict | Repeatability) -> list[str]:
    """The lines to show. The last is the verdict."""
    if isinstance(record, Repeatability):
        return [*map(printable, _repeatability(record)), "", record.verdict.upper()]
    return [*map(printable, _verdict(record)), "", headline(record)]


def _verdict(record: Verdict) -> list[str]:
    lines = [record.title]
    if record.observation_s:
        lines += _conditions(record)
    for name, phase in record.phases.items():
        if phase.orders:
            lines += ["", *_phase(name, phase)]
    if record.survey:
        lines += _survey(record.survey, record.checks)
    elif record.checks:
        lines += ["", *map(_check, record.checks)]
    ways = [
        f"{way.name}: {way.verdict.replace('_', ' ')}; {way.text}" for way in record.alternatives
    ]
    lines += _list("Ways to comply", ways)
    lines += _list("Relaxations used", record.relaxations)
    lines += _list("Notes", once(record.plain_notes, record))
    lines += _list(UNCHECKED_HEADING, record.unchecked)
    if record.verdict == "invalid":
        failures = once((failure.text for failure in record.failures), record)
        lines += _list("Over the limits, for information only", failures, _MOST_REASONS)
    elif sentence := conclusion(record):
        lines += ["", sentence]
    lines += _list("Reasons", once(record.reasons, record), _MOST_REASONS)
    if record.verdict == "pass" and record.worst:
        lines += ["", f"Nearest to its limit: {record.worst.text}"]
    lines += _list("Check the class", [record.class_note] if record.class_note else [])
    return lines + _list("Caution", once(record.cautions, record))


def _conditions(record: Verdict) -> list[str]:
    supply, flicker = record.source, record.flicker
    facts = {
        "Source": record.instrument.source,
        "Limits": record.table,
        "Rsce": record.short_circuit and f"{record.short_circuit.rsce:g}",
        "Impedance": flicker
        and impedance(flicker.test_impedance_ohm) + ", simulated" * flicker.simulated,
        "Drop": flicker and flicker.drop and flicker.drop.text,
        "Decision": record.decision_rule != "simple" and record.decision_rule.replace("-", " "),
        "Observation": f"{period(record.observation_s)}, {record.observation.kind}",
        "Power": record.power_w is not None and f"{figure(record.power_w, 5)} W",
        "From": record.survey and record.time,
        "Supply": not record.survey
        and supply.verdict.replace("_", " ")
        + (", waived" if supply.waived else "")
        + (f": {'; '.join(supply.reasons)}" if supply.waived and supply.reasons else ""),
    }
    return [f"  {name:<13}{text}" for name, text in facts.items() if text]


def _survey(survey: SurveyResult, checks: list[Check]) -> list[str]:
    lines = ["", f"  {'':<19}{'':<34}{'worst':<15}{'value':>9}{'limit':>9}{'data %':>8}"]
    for line in overview(checks):
        check = line.check
        if check.verdict != "not_checked":
            value, coverage = (
                fixed(math.nan if x is None else x, 2)
                for x in (check.value, check.coverage_percent)
            )
            numbers = f"{value:>9}{check.limit:9.4g}{coverage:>8}"
            verdict = check.verdict.replace("fail", "FAIL")
            lines.append(f"  {line.name:<19}{line.rule:<34}{line.where:<15}{numbers}  {verdict}")
    weeks = [
        f"from {week.start or number}: {week.verdict}"
        for number, week in enumerate(survey.weeks, 1)
    ]
    lines += _list("Weeks", weeks if len(weeks) > 1 else [])
    if events := survey.events:
        dips, swells = (
            sum(map(sum, table.rows.values())) for table in (events.dips, events.swells)
        )
        lost = count(events.short_interruptions + events.long_interruptions, "interruption")
        lines += [
            "",
            f"Counted, not judged: {count(dips, 'dip')}, {count(swells, 'swell')}, {lost}.",
        ]
    return lines + _list("Not assessed", survey.not_assessed)


def _check(check: Check) -> str:
    doubt = (
        f" (± {check.uncertainty:.2g}{', conditional' * check.conditional})"
        if check.uncertainty
        else ""
    )
    return check.text + doubt


def _phase(name: str, phase: PhaseResult) -> list[str]:
    levels = (
        ("U", phase.voltage_v, " V"),
        ("I", phase.current_a, " A"),
        ("P", phase.power_w, " W"),
        ("PF", phase.power_factor, ""),
        ("THC", phase.thc_a, " A"),
        ("POHC", phase.pohc_a, " A"),
    )
    said = [f"{label} {figure(value)}{unit}" for label, value, unit in levels if value is not None]
    lines = [f"{name}:  {'   '.join(said)}"]
    if phase.limit_fundamental_a:
        basis = f"a fundamental of {figure(phase.limit_fundamental_a)} A"
        if phase.limit_power_factor:
            basis += f" and a power factor of {phase.limit_power_factor:.3f}"
        lines.append(f"  The limits rest on {basis}.")
    shown = [order for order in phase.orders if order.verdict in ("pass", "fail")]
    doubted = any(order.uncertainty_a is not None for order in shown)
    if shown:
        lines.append(
            "  order    mean A     max A   limit A   mean %    max %" + "       ± A" * doubted
        )
    for order in shown:
        currents = "".join(f"{value:10.4f}" for value in (order.mean_a, order.max_a, order.limit_a))
        verdict = "FAIL" if order.verdict == "fail" else "pass"
        lines.append(
            f"{order.order:7}{currents}{order.mean_percent:9.1f}{order.max_percent:9.1f}"
            + f"{fixed(order.uncertainty_a or math.nan, 4):>10}" * doubted
            + f"  {verdict}{', conditional' * order.conditional}"
            + (f" ({order.relaxation} relaxation)" if order.relaxation else "")
        )
    if small := sum(order.verdict == "disregarded" for order in phase.orders):
        below = figure((phase.disregard_below_a or 0) * 1000, 3)
        lines.append(f"  Disregarded, being under {below} mA: {small} of the limited orders.")
    return lines


def _list(heading: str, items: list[str], most: int | None = None) -> list[str]:
    lines = [f"  - {item}" for item in items[:most]]
    if len(items) > len(lines):
        lines.append(f"  - and {len(items) - len(lines)} more")
    return ["", f"{heading}:", *lines] if lines else []


def _repeatability(result: Repeatability) -> list[str]:
    lines = ["Repeatability of the means, within ±5 % of the limit"]
    lines += [*(f"  {test}" for test in result.tests), ""]
    lines.append("phase     order   first A  second A   limit A  % of limit  % of reading")
    lines += [
        f"{each.phase:<10}{each.order:5}{each.first_a:10.4f}{each.second_a:10.4f}"
        f"{each.limit_a:10.4f}{each.percent_of_limit:+12.1f}{each.percent_of_reading:+14.1f}"
        f"  {'FAIL' if each.verdict == 'fail' else 'pass'}"
        for each in result.orders
    ]
    lines += _list(UNCHECKED_HEADING, result.unchecked)
    lines += _list("Reasons", result.reasons, _MOST_REASONS)
    return lines + _list("Caution", result.cautions)
