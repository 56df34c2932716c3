"""A verdict, final or so far, cut down to what a page shows."""

from collections.abc import Iterator
from typing import Any, Final

from harmonicd.compliance.formatting import quantity_name
from harmonicd.compliance.report.advice import advise
from harmonicd.compliance.report.summary import caveats, headline
from harmonicd.compliance.report.wording import once
from harmonicd.compliance.verdict import OrderResult, Verdict

_MOST_REASONS: Final = 6


def verdict_view(record: Verdict) -> dict[str, Any]:
    reasons = once(record.reasons, record)
    if (more := len(reasons) - _MOST_REASONS) > 1:
        reasons[_MOST_REASONS:] = [f"And {more} more, which the report gives."]
    of_equipment = not record.survey
    return {
        "title": record.title,
        "verdict": record.verdict,
        "marks": headline(record).removeprefix(record.verdict.upper()),
        "caveats": [" ".join(caveat).strip() for caveat in caveats(record, cures=True)],
        "reasons": reasons,
        "notes": once(record.plain_notes, record)
        + (record.survey.not_assessed if record.survey else []),
        "unchecked": record.unchecked,
        "advice": advise(record) if of_equipment else [],
        "meters": meters(record) if of_equipment else [],
    }


def meters(record: Verdict) -> list[dict[str, Any]]:
    return [*_checks(record), *_orders(record)]


def _checks(record: Verdict) -> Iterator[dict[str, Any]]:
    for check in record.checks:
        yield {
            "name": f"{quantity_name(check.quantity)} · {check.phase}",
            "value": check.value,
            "limit": check.limit,
            "unit": check.unit,
            "verdict": check.verdict,
        }


def _orders(record: Verdict) -> Iterator[dict[str, Any]]:
    """Each order's mean, in its worst phase."""
    by_order: dict[int, list[tuple[str, OrderResult]]] = {}
    for name, phase in record.phases.items():
        for order in phase.orders:
            if order.limit_a:
                by_order.setdefault(order.order, []).append((name, order))
    for phases in by_order.values():
        name, order = max(phases, key=lambda p: (p[1].verdict == "fail", p[1].mean_percent or 0))
        yield {
            "name": f"Order {order.order} · {name}",
            "value": order.mean_a,
            "limit": order.limit_a,
            "unit": "A",
            "verdict": order.verdict,
            "peak_percent": order.max_percent,
            "relaxed": bool(order.relaxation),
        }
