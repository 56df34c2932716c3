"""The report as one HTML file that needs nothing else, on screen or on A4."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Final

import jinja2

from ..formatting import direction, figure, impedance, period, quantity_name, utc_time
from ..plan import STANDARDS
from ..standards.iec61000_3_2 import OWN_TABLE
from ..standards.standard import Outcome
from ..verdict import SupplyCheck, Verdict
from . import flicker_plots, harmonic_plots, supply_plots
from .drawing import styled
from .summary import UNCHECKED_HEADING, caveats, conclusion, headline
from .wording import by_rule, for_customer, without_flags

_TEMPLATES: Final = Path(__file__).parent / "templates"
_PLOTS: Final = {
    "harmonics": harmonic_plots.draw,
    "flicker": flicker_plots.draw,
    "supply": supply_plots.draw,
}


def _fixed(value: float | None, decimals: int) -> str:
    return "–" if value is None else f"{value:.{decimals}f}"


def _supply_harmonics(record: Verdict) -> list[list[SupplyCheck]]:
    """For each order, its check in each voltage."""
    orders: dict[int, list[SupplyCheck]] = {}
    for check in record.source.checks:
        if check.order:
            orders.setdefault(check.order, []).append(check)
    return list(orders.values())


def _test(outcome: Outcome) -> dict[str, Any]:
    record = outcome.record
    standard = STANDARDS.get(record.standard, OWN_TABLE)
    with styled():
        plots = _PLOTS[standard.report](outcome) if standard.report in _PLOTS else {}
    return {
        "r": record,
        "subject": standard.subject,
        "part": f"{standard.report}.html",
        "headline": headline(record),
        "caveats": caveats(record),
        "conclusion": conclusion(record),
        "supply_harmonics": _supply_harmonics(record),
        "plots": plots,
        "reasons": for_customer(record.reasons, record),
        "notes": for_customer(record.plain_notes, record),
    }


def render(outcomes: Sequence[Outcome]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(fixed=_fixed, moment=utc_time, period=period, figure=figure)
    environment.filters.update(quantity=quantity_name, impedance=impedance)
    environment.filters.update(plain=without_flags, by_rule=by_rule, direction=direction)
    verdicts = {outcome.record.verdict for outcome in outcomes}
    return environment.get_template("report.html").render(
        tests=[_test(outcome) for outcome in outcomes],
        overall=next(each for each in ("invalid", "fail", "pass", "exempt") if each in verdicts),
        logo=outcomes[0].logo,
        unchecked_heading=UNCHECKED_HEADING,
    )
