"""The results of a harmonic test, and a comparison of two, as lines for a terminal."""

import math
from collections.abc import Iterator

from harmonicd.common.formatting import fixed, printable, rounded
from harmonicd.common.terminal_tables import table_lines

from ..core.verdict import Verdict
from ..core.verdict_sections import OrderResult, PhaseResult
from ..report.terminal import MOST_REASONS, bullets
from ..report.wording import UNCHECKED_HEADING
from .repeatability import Repeatability


def phase_tables(record: Verdict) -> Iterator[str]:
    for name, phase in record.phases.items():
        if phase.orders:
            yield from ("", *_levels(name, phase), *_orders(phase))


def _levels(name: str, phase: PhaseResult) -> Iterator[str]:
    levels = (
        ("U", phase.voltage_v, " V"),
        ("I", phase.current_a, " A"),
        ("P", phase.power_w, " W"),
        ("PF", phase.power_factor, ""),
        ("THC", phase.thc_a, " A"),
        ("POHC", phase.pohc_a, " A"),
    )
    texts = [f"{name} {rounded(value)}{unit}" for name, value, unit in levels if value is not None]
    yield f"{name}:  {'   '.join(texts)}"
    if phase.limit_fundamental_a:
        basis = f"a fundamental of {rounded(phase.limit_fundamental_a)} A"
        if phase.limit_power_factor:
            basis += f" and a power factor of {phase.limit_power_factor:.3f}"
        yield f"  The limits are based on {basis}."


def _orders(phase: PhaseResult) -> Iterator[str]:
    if judged := [order for order in phase.orders if order.verdict in ("pass", "fail")]:
        header = ["order", "mean A", "max A", "limit A", "mean %", "max %", "± A", ""]
        rows = [header, *map(_order_row, judged)]
        columns = [">5", ">8", ">8", ">8", ">7", ">7", ">8", "<"]
        if all(order.uncertainty_a is None for order in judged):
            for row in (*rows, columns):
                del row[-2]
        yield from table_lines(rows, " ".join(columns), gap=2)
    if small := sum(order.verdict == "disregarded" for order in phase.orders):
        below = rounded((phase.disregard_below_a or 0) * 1000, 3)
        yield f"  Disregarded, being under {below} mA: {small} of the limited orders."


def _order_row(order: OrderResult) -> list[str]:
    verdict = "FAIL" if order.verdict == "fail" else "pass"
    if order.conditional:
        verdict += ", conditional"
    if order.relaxation:
        verdict += f" ({order.relaxation} relaxation)"
    return [
        str(order.order),
        *(f"{value:.4f}" for value in (order.mean_a, order.max_a, order.limit_a)),
        *(f"{value:.1f}" for value in (order.mean_percent, order.max_percent)),
        fixed(order.uncertainty_a or math.nan, 4),
        verdict,
    ]


def summarise_repeatability(result: Repeatability) -> list[str]:
    """The lines to show. The last is the verdict."""
    header = ["phase", "order", "first A", "second A", "limit A", "% of limit", "% of reading"]
    rows = [
        [
            *(row.phase, str(row.order)),
            *(f"{value:.4f}" for value in (row.first_a, row.second_a, row.limit_a)),
            *(f"{value:+.1f}" for value in (row.percent_of_limit, row.percent_of_reading)),
            "FAIL" if row.verdict == "fail" else "pass",
        ]
        for row in result.orders
    ]
    lines = [
        "Repeatability of the means, within ±5 % of the limit",
        *(f"  {test}" for test in result.tests),
        "",
        *table_lines([header, *rows], "<8 >5 >8 >8 >8 >10 >12 <", gap=2, indent=0),
        *bullets(UNCHECKED_HEADING, result.unchecked),
        *bullets("Reasons", result.reasons, MOST_REASONS),
        *bullets("Caution", result.cautions),
    ]
    return [*map(printable, lines), "", result.verdict.upper()]
