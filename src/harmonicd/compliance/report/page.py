"""The report as one HTML file that needs nothing else, on screen or on A4."""

from pathlib import Path
from typing import Any, Final

import jinja2

from ..formatting import figure, period
from ..plan import STANDARDS
from ..standards.iec61000_3_2 import OWN_TABLE
from ..standards.standard import Outcome
from ..verdict import SupplyCheck, Verdict
from . import plots
from .summary import UNCHECKED_HEADING, headline, rsce_finding

_TEMPLATES: Final = Path(__file__).parent / "templates"


def _fixed(value: float | None, decimals: int) -> str:
    return "–" if value is None else f"{value:.{decimals}f}"


def _moment(rfc3339: str) -> str:
    return f"{rfc3339[:10]} {rfc3339[11:19]} UTC"


def _supply_harmonics(record: Verdict) -> list[list[SupplyCheck]]:
    """For each order, its check in each voltage."""
    orders: dict[int, list[SupplyCheck]] = {}
    for check in record.source.checks:
        if check.order:
            orders.setdefault(check.order, []).append(check)
    return list(orders.values())


def _plots(outcome: Outcome) -> dict[str, Any]:
    record, snapshot = outcome.record, outcome.snapshot
    phases = {name: phase for name, phase in record.phases.items() if phase.orders}
    if not phases or outcome.trend is None:
        return {}
    with plots.styled():
        return {
            "harmonics": {
                name: plots.harmonics(phase, 2.7 if len(phases) == 1 else 2.2)
                for name, phase in phases.items()
            },
            "course": plots.course(outcome.trend, record, 2.5),
            "waveforms": {
                name: plots.waveforms(
                    snapshot.voltages_v.get(name),
                    current_a,
                    record.angles.get(name),
                    2.5 if len(phases) == 1 else 1.85,
                )
                for name, current_a in (snapshot.currents_a.items() if snapshot else ())
                if snapshot
            },
        }


def render(outcome: Outcome) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(fixed=_fixed, moment=_moment, period=period, figure=figure)
    record = outcome.record
    return environment.get_template("report.html").render(
        r=record,
        subject=STANDARDS.get(record.standard, OWN_TABLE).subject,
        headline=headline(record),
        unchecked_heading=UNCHECKED_HEADING,
        rsce_finding=record.short_circuit and rsce_finding(record.short_circuit),
        supply_harmonics=_supply_harmonics(record),
        plots=_plots(outcome),
        cycle_at_s=outcome.snapshot and outcome.snapshot.time_s,
    )
