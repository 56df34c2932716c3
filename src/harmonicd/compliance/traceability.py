"""What a verdict says of its own grounds, whatever the standard: budgets, sensors and clipping."""

from collections.abc import Iterator
from itertools import chain
from typing import Final

from msgspec.structs import replace

from .options import Flag, Options
from .verdict import Verdict

DECISION_FLAGS: Final = (
    Flag(
        "--uncertainty",
        "uncertainty_percent",
        "PERCENT",
        "Expanded (k = 2), of reading, in place of the channels' own budgets.",
    ),
    Flag(
        "--decision-rule",
        "decision_rule",
        None,
        "simple (the default) passes up to the limit; guard-band, up to it less the uncertainty.",
        ("simple", "guard-band"),
    ),
    Flag(
        "--waive-clipping",
        "waive_clipping",
        None,
        "Accept flat crests in a current, if you know that its input did not clip.",
    ),
)


def _uncertainties(record: Verdict) -> list[tuple[float | None, float | None]]:
    """Of each value that was judged, and of its limit."""
    orders = (order for phase in record.phases.values() for order in phase.orders)
    return [
        *(
            (o.uncertainty_a, o.limit_uncertainty_a)
            for o in orders
            if o.verdict in ("pass", "fail")
        ),
        *((check.uncertainty, 0) for check in record.checks if check.verdict != "not_checked"),
    ]


def own_faults(record: Verdict, options: Options, clipped: list[str]) -> dict[str, list[str]]:
    """By subject, what makes a test invalid whatever its standard."""
    faults = {}
    if clipped and not options.waive_clipping:
        faults["Range"] = [
            f"{', '.join(clipped)} seems to have clipped: its crests are runs of one extreme "
            "value. Record again with a wider range; if they are truly flat, give --waive-clipping."
        ]
    if options.decision_rule == "guard-band" and any(None in u for u in _uncertainties(record)):
        faults["Uncertainty"] = [
            "The guard band is unknown for some values, which no budget covers."
        ]
    return faults


def qualify(record: Verdict, options: Options, clipped: list[str]) -> Verdict:
    """`clipped` names the currents that had flat crests in the observation."""
    reasons = [*chain(*own_faults(record, options, clipped).values())]
    cautions, notes = list(_overdue(record)), []
    if clipped and options.waive_clipping:
        cautions.append(f"The flat crests of {', '.join(clipped)} were accepted as not clipped.")

    orders = [order for phase in record.phases.values() for order in phase.orders]
    judged = _uncertainties(record)
    stated = any(o.uncertainty_a is not None for o in orders) or any(
        u is not None for u, _ in judged
    )
    if stated and any(None in pair for pair in judged):
        notes.append("The budgets do not cover every channel and frequency that was judged.")
    elif (orders or judged) and not stated:
        notes.append(
            "No uncertainty budget was given, so the uncertainty of the result is unknown. "
            "Give --uncertainty, or state the channels' own."
        )
    if reasons:
        earlier = record.reasons if record.verdict == "invalid" else []
        record = replace(record, verdict="invalid", reasons=earlier + reasons)
    return replace(
        record,
        notes=[*cautions, *record.notes, *notes],
        cautions=[*record.cautions, *cautions],
        decision_rule=options.decision_rule,
        conditional=record.conditional
        or any(order.conditional for order in orders)
        or any(check.conditional for check in record.checks),
        uncertainty_basis=None
        if not stated
        else "stated"
        if options.uncertainty_percent
        else "budget",
        stated_uncertainty_percent=options.uncertainty_percent,
    )


def _overdue(record: Verdict) -> Iterator[str]:
    """By the day of the measurement or, without a clock, of the result."""
    day = (record.time or record.issued or "")[:10]
    for channel in record.instrument.channels:
        if channel.sensor and channel.sensor.due and channel.sensor.due < day:
            yield f"The sensor of {channel.name} was due for calibration on {channel.sensor.due}."
