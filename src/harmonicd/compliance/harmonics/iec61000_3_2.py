"""IEC 61000-3-2 and JIS C 61000-3-2: which limits a class has, and what they rest on."""

import math
from typing import Final

from msgspec.structs import replace

from harmonicd.diagnostics import Diagnostic, Setting

from ..core.limits_file import ROUNDING
from ..core.mains import Mains
from ..core.verdict import known
from . import dimming
from .assessment import Assessment, Evidence
from .comparison import compare, without_limits
from .lighting import assess_low_power
from .limit_basis import PhaseBases, check_declared_power, choose, rate
from .limit_tables import CLASS_D_MAX_W, LimitTable, class_table
from .observation.statistics import Tally
from .options import CLASS_D_PRODUCTS, HarmonicOptions

_LOW_POWER_LIGHTING_W: Final = 25.0
_EXEMPT_LIGHTING_W: Final = 5.0
_DOUBTFUL_POWER_FACTOR: Final = 0.2
# What may be declared exempt: its name, and the power above which and up to which that holds.
_EXEMPTIONS: Final = {
    "professional": ("professional equipment of more than 1 kW", 1000.0, math.inf),
    "heater": ("a symmetrically controlled heater of up to 200 W", 0.0, 200.0),
    "dimmer": ("an independent dimmer for incandescent lamps of up to 1 kW", 0.0, 1000.0),
}


def assess_class(evidence: Evidence) -> Assessment:
    """Judge by a class, or by a user's table."""
    options = evidence.options
    if options.dimmed:
        result = _assess(dimming.by_settings(evidence))
        dimming.note_settings(evidence, result)
        return result
    result = _assess(evidence)
    if result.exemption or result.all_faults:
        return result
    if settings := dimming.distinct_settings(evidence):
        dimming.warn_of_settings(settings, _assess(dimming.by_settings(evidence)), result)
    if options.equipment_class == "A" and not (options.limits or result.over_limits()):
        _note_class_d(evidence, result)
    return result


def _note_class_d(evidence: Evidence, result: Assessment) -> None:
    """Class A is the fallback, and so where a wrong answer about the product leads."""
    if evidence.mains.three_phase or not (result.power_w or math.inf) <= CLASS_D_MAX_W:
        return
    options = evidence.options.model_copy(update={"equipment_class": "D"})
    if failures := _assess(evidence._replace(options=options)).over_limits():
        result.class_note = Diagnostic(
            "would_fail_class_d",
            f"In Class D it would fail: {failures[0].text}. Class A is right only if it is none "
            f"of these: {CLASS_D_PRODUCTS}.",
        )


def _assess(evidence: Evidence) -> Assessment:
    options, tally, mains, observer, budgets, _ = evidence
    dimmed = dimming.is_below_full_power(evidence)
    highest_w = float(observer.whole["total_w"].max)
    result = Assessment(comparison=without_limits(tally, budgets))
    jis = options.standard == "jis-c61000-3-2"
    edition = "2018" if jis else (options.standard and options.edition) or "2020"
    name = options.equipment_class or ""
    measured_w = float(tally["total_w"].max)
    power_w = choose("power", measured_w, options.declared_power_w, " W", result, dimmed)
    result.power_w = known(power_w)
    # What the equipment is does not depend on the period judged.
    drawn_w = power_w if highest_w <= measured_w or math.isnan(highest_w) else highest_w
    rated_w = rate(evidence, result)
    _note_scope(options, tally, jis, drawn_w, result)

    if name == "D" and drawn_w > CLASS_D_MAX_W * ROUNDING and not options.limits:
        name = "A"
        result.note(
            "class_d_above_600_w",
            f"Class D ends at 600 W. At {drawn_w:.1f} W the limits of Class A were applied.",
        )
    own = class_table(name, edition) if name else None
    table = options.limits or own
    assert table is not None
    rules = (own or table).rules
    if own and edition == "2000":
        rules = replace(rules, relaxation_200=False)

    # What a dimmed lamp draws says nothing of its rating.
    unrated = result.rated_power_from in ("measured", None) and (dimmed or options.incandescent)
    if math.isnan(measured_w) and result.rated_power_from != "rated":
        result.note(
            "power_not_measured", "Power was not measured, so no exemption by power was considered."
        )
    elif not unrated:
        text = _exemption(options, edition, rules.exempt_up_to_w, rated_w, result)
        result.exemption = Diagnostic("exempt", text) if text else None
    if result.exemption:
        _by_measurement("The exemption", options, result)
        _note_reactive(observer.running, result)
        return result

    bases = PhaseBases(evidence, power_w, result)
    if name == "C" and not options.limits:
        low_power = rated_w <= _LOW_POWER_LIGHTING_W * ROUNDING
        if options.incandescent and (unrated or not low_power):
            table = class_table("A", edition)
            result.note(
                "incandescent_limits",
                "An incandescent luminaire with its own dimmer has these limits.",
            )
            result.unchecked.append(
                "That an incandescent luminaire of over 25 W with its own dimmer has the limits of "
                "Class A."
            )
        elif math.isnan(rated_w) or (low_power and math.isnan(power_w)):
            _note_lacking("power", result)
            return result
        elif low_power and unrated:
            result.cannot_apply(
                "full_power_unknown",
                "A dimmed run does not show the lamp's full power, which chooses its limits.",
                *(
                    "Give ",
                    Setting("declared_power_w"),
                    ", or include the full setting in the run.",
                ),
            )
            return result
        elif low_power:
            _by_measurement("The choice of the limits for lighting of up to 25 W", options, result)
            assess_low_power(evidence, bases, edition, result)
            check_declared_power(evidence, result)
            return result
    if lacking := {quantity for basis in bases.bases for quantity in table.needs(basis)}:
        for quantity in sorted(lacking):
            _note_lacking(quantity, result)
        return result

    if table.ma_per_w or table.extra_ma_per_w:
        check_declared_power(evidence, result)
    result.rest_on(table, users=table is options.limits)
    bases.note(table)
    scaled = jis and (name != "C" or options.incandescent)
    limits = bases.limits(table, _jis_factor(mains, result) if scaled else 1.0)
    _note_phases(table, tally, result)
    result.comparison = compare(tally, limits, rules, budgets, result.unchecked)
    return result


def _note_lacking(quantity: str, result: Assessment) -> None:
    declared = Setting(
        {"power": "declared_power_w", "power factor": "declared_power_factor"}[quantity]
    )
    text = f"The limits rest on the {quantity}, which needs a voltage for each current."
    result.cannot_apply(
        "basis_not_measured", text, "Measure the voltage too, or give ", declared, "."
    )


def _exemption(
    options: HarmonicOptions,
    edition: str,
    up_to_w: float | None,
    power_w: float,
    result: Assessment,
) -> str | None:
    power = f"the {result.rated_power_from} power is {power_w:.{1 + (power_w < 10)}f} W"
    if options.exemption:
        kind, above_w, most_w = _EXEMPTIONS[options.exemption]
        if above_w * ROUNDING < power_w <= most_w * ROUNDING:
            if above_w and not (result.power_w or 0) > above_w:
                result.caution(
                    "exempt_power_not_seen",
                    f"The exemption rests on a power of over {above_w:g} W, which the equipment "
                    "was not seen to draw.",
                )
            return f"No limits apply: the user declares {kind}, and {power}."
        result.note("not_exempt", f"At {power_w:.1f} W the equipment is not exempt as {kind}.")
    if up_to_w is not None and power_w <= up_to_w * ROUNDING:
        return f"No limits apply up to {up_to_w:g} W, and {power}."
    lighting = options.equipment_class == "C" and edition != "2000"
    if lighting and power_w * ROUNDING < _EXEMPT_LIGHTING_W:
        return f"No limits apply to lighting under 5 W, and {power}."
    return None


def _by_measurement(what: str, options: HarmonicOptions, result: Assessment) -> None:
    if result.rated_power_from == "measured":
        remedy = () if options.rated_power_w else ("Give that with ", Setting("rated_power_w"), ".")
        result.caution(
            "by_measured_power",
            f"{what} rests on the measured power alone, and the standard goes by the rated power.",
            *remedy,
        )


def _note_reactive(tally: Tally, result: Assessment) -> None:
    factor = tally["power_factor"].mean.min()
    if factor < _DOUBTFUL_POWER_FACTOR:
        result.note(
            "low_power_factor",
            f"The exemption rests on the active power, and the power factor is only {factor:.2f}. "
            "Check that each current is paired with its own voltage, and that its probe does not "
            "shift the phase.",
        )


def _jis_factor(mains: Mains, result: Assessment) -> float:
    reference_v, low_v, high_v = (400, 380, 415) if mains.three_phase else (230, 220, 240)
    nominal_v = mains.line_v if mains.three_phase else mains.phase_v
    if low_v <= nominal_v <= high_v:
        return 1.0
    result.note(
        "limits_scaled", f"The limits were multiplied by {reference_v} V / {nominal_v:g} V."
    )
    return reference_v / nominal_v


def _note_scope(
    options: HarmonicOptions, tally: Tally, jis: bool, power_w: float, result: Assessment
) -> None:
    most_a, current_a = 20 if jis else 16, tally["rms_a"].mean.max()
    if options.standard and current_a > most_a * ROUNDING:
        result.note(
            "outside_scope",
            f"The current of {current_a:.1f} A is above the {most_a} A that this standard covers. "
            "If the rated current is too, IEC 61000-3-12 applies.",
        )
    if not jis:
        return
    result.unchecked.append(
        "That JIS C 61000-3-2 has the limits and rules of IEC 61000-3-2:2018, with those of "
        "Classes A, B and D scaled by the nominal voltage."
    )
    if options.equipment_class == "A" and power_w > 600 and not options.limits:
        result.note(
            "jis_air_conditioners",
            "JIS C 61000-3-2 has a table of its own for air conditioners above 600 W, which "
            "harmonicd does not hold.",
            *("For one of those, give that table with ", Setting("limits"), "."),
        )


def _note_phases(table: LimitTable, tally: Tally, result: Assessment) -> None:
    if len(tally.currents) > 1 and (table.ma_per_w or table.extra_ma_per_w):
        result.note(
            "limits_per_phase",
            "Each phase's limits per watt rest on that phase's share of the power.",
        )
