"""Lighting with a dimmer: each steady setting by itself, against the limits of full power."""

from typing import Final

import numpy as np

from harmonicd.common.formatting import duration
from harmonicd.diagnostics import Part, Setting

from .assessment import Assessment, Evidence
from .observation.dimmer_levels import DimmerLevel
from .observation.statistics import POHC_ORDERS, root_sum_square

_DISTINCT: Final = 0.9  # The lower of two levels is at most this share of the higher.
_ONE_SETTING: Final = 0.93  # One that wavers is found as several levels, this near each other.
_MOST_VA_A_WATT: Final = 1.5
_LEAST_JUDGED: Final = 0.5  # Of the time in which the lamp is on.
_MOST_NAMED: Final = 8


def by_settings(evidence: Evidence) -> Evidence:
    """With each mean that of the setting in which it is highest, since all have the same limits."""
    tally, settings = evidence.tally, evidence.observer.settings.steady()
    if not settings:
        return evidence
    groups_a = np.array([setting.groups_a for setting in settings])
    means = {
        "group_a": groups_a,
        "thc_a": root_sum_square(groups_a[..., 2:]),
        "pohc_a": root_sum_square(groups_a[..., POHC_ORDERS]),
    }
    worst = {name: np.fmax(tally[name].mean, own.max(axis=0)) for name, own in means.items()}
    worst["group_a"][:, :2] = tally["group_a"].mean[:, :2]
    judged = tally.with_means(**worst)
    if len(settings) > 1:
        names = np.array([f"at the setting of {setting.name}" for setting in settings])
        whole = tally["group_a"].mean > groups_a.max(axis=0)
        judged.mean_of = np.where(whole, "", names[np.nan_to_num(groups_a).argmax(axis=0)])
    return evidence._replace(tally=judged)


def distinct_settings(evidence: Evidence) -> list[DimmerLevel]:
    """All of them, if they differ by more than a lamp drifts as it warms up; else none."""
    settings = evidence.observer.settings.steady()
    levels = [setting.level for setting in settings]
    return settings if levels and min(levels) < _DISTINCT * max(levels) else []


def is_below_full_power(evidence: Evidence) -> bool:
    """Whether this is a dimmed run that never reached the lamp's full power."""
    options, whole = evidence.options, evidence.observer.whole
    if not options.dimmed:
        return False
    drawn_w, fundamental_a = whole["total_w"].max, whole["group_a"].max[:, 1].max()
    if (full_w := options.declared_power_w or options.rated_power_w) and drawn_w > 0:
        return bool(drawn_w < _DISTINCT * full_w)
    if options.declared_fundamental_a:
        return bool(fundamental_a < _DISTINCT * options.declared_fundamental_a)
    levels = [setting.level for setting in evidence.observer.settings.steady()]
    return not levels or min(levels) > _ONE_SETTING * max(levels)


def _named(settings: list[DimmerLevel]) -> str:
    names = [setting.name for setting in settings[:_MOST_NAMED]]
    if more := len(settings) - len(names):
        names.append(f"{more} more")
    return ", ".join(names)


def note_settings(evidence: Evidence, result: Assessment) -> None:
    """For a run that the user declared as dimmed."""
    if result.exemption or result.all_faults:
        return
    if settings := evidence.observer.settings.steady():
        result.note(
            "dimmer_settings",
            f"Each steady setting was judged by itself: {_named(settings)}. The mean of an order "
            "is that of its worst setting.",
        )
    on_s = evidence.observer.observed_s - evidence.observer.standby_s
    if (judged_s := sum(each.duration_s for each in settings)) < _LEAST_JUDGED * on_s:
        result.caution(
            "no_steady_setting",
            f"For {duration(on_s - judged_s)} the power held no setting. That time was judged only "
            "as a part of the whole observation.",
        )
    if evidence.options.incandescent and not result.alternatives:
        return
    result.unchecked.append("That a dimmed lamp keeps the limits in amperes of its full power.")
    if is_below_full_power(evidence):
        _note_full_power(evidence, result)
    elif not (evidence.options.declared_power_w or evidence.options.rated_power_w):
        result.note(
            "full_power_assumed", "The highest setting was taken for the lamp's full power."
        )


def _note_full_power(evidence: Evidence, result: Assessment) -> None:
    options = evidence.options
    full_w = options.declared_power_w or options.rated_power_w
    full_va = (options.declared_fundamental_a or 0) * evidence.mains.phase_v
    if full_w and full_va * len(evidence.tally.currents) > _MOST_VA_A_WATT * full_w:
        result.cannot_apply(
            "declared_fundamental_impossible",
            f"The declared fundamental stands for {full_va:.4g} VA, far more than a lamp of "
            f"{full_w:g} W draws.",
            *("Check ", Setting("declared_fundamental_a"), "."),
        )
        return
    lacking: list[Part] = []
    if not (options.declared_fundamental_a or options.declared_power_w):
        lacking += [
            " and ",
            Setting("declared_power_w"),
            " and ",
            Setting("declared_fundamental_a"),
        ]
    if result.limit_power_factors and not options.declared_power_factor:
        lacking += [" and ", Setting("declared_power_factor")]
    if lacking and result.over_limits():
        result.cannot_apply(
            "full_power_unknown",
            "The limits of a dimmed lamp are those of its full power, which this run does "
            "not show.",
            *("Include the full setting in the run, or give ", *lacking[1:], "."),
        )
    elif not result.over_limits():
        result.caution(
            "full_power_not_reached",
            "This run never reached the lamp's full power. That needs a test of its own, which "
            "must also confirm any declared values that these limits rest on.",
        )


def warn_of_settings(settings: list[DimmerLevel], apart: Assessment, result: Assessment) -> None:
    """For a run that was not declared as dimmed. `apart` is the result if it had been."""
    text = f"The lamp's power had distinct levels, which were averaged: {_named(settings)}."
    if not result.over_limits() and (failures := apart.over_limits()):
        text += f" Judged each by itself, it would fail: {failures[0].text}."
    result.caution(
        "power_levels_averaged",
        text,
        "If they are settings of a dimmer, give ",
        Setting("dimmed", True),
        ".",
    )
