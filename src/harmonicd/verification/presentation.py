"""The findings as rows of text, as JSON, and as a report with plots."""

import base64
import io
import math
import platform
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, Final

from harmonicd import __version__

from .finding import Finding

SCOPE: Final = (
    "These checks qualify the software, on exact synthetic signals. They say nothing of the card "
    "or the sensors, which add their own error, and they are no certification."
)
HEADINGS: Final = ("Clause", "Error in", "Standard", "Target", "Measured", "Margin", "Result")
_FIELDS: Final = (
    *("clause", "subject", "unit", "standard", "target"),
    *("measured", "margin", "passed", "remark"),
)


def _amount(value: float | None, unit: str) -> str:
    if value is None:
        return ""
    if not math.isfinite(value):
        return "no value"
    return f"{float(f'{value:.3g}'):g}{'' if unit == '°' else ' '}{unit.split(' of ')[0]}"


def row(finding: Finding) -> tuple[str, ...]:
    """The cells under `HEADINGS`."""
    _, _, base = finding.unit.partition(" of ")
    margin = finding.margin
    return (
        finding.clause,
        finding.subject + (f" (% of {base})" if base else ""),
        *(_amount(v, finding.unit) for v in (finding.standard, finding.target, finding.measured)),
        "> 1e6 ×" if margin > 1e6 else f"{float(f'{margin:.3g}'):g} ×",
        ("pass" if finding.passed else "FAIL") + "*" * bool(finding.remark),
    )


def remarks(findings: Sequence[Finding]) -> list[str]:
    """The footnotes of the rows that have a star."""
    return [f"* {each.subject.capitalize()}: {each.remark}" for each in findings if each.remark]


def record(findings: Sequence[Finding]) -> dict[str, Any]:
    """What `--json` prints. An infinite value becomes null."""
    return {
        "type": "verification",
        "schema": 1,
        "version": __version__,
        "passed": all(finding.passed for finding in findings),
        "scope": SCOPE,
        "checks": [{name: getattr(finding, name) for name in _FIELDS} for finding in findings],
    }


def markdown(findings: Sequence[Finding]) -> str:
    rows = [HEADINGS, ("---",) * len(HEADINGS), *map(row, findings)]
    table = "".join(f"| {' | '.join(cells)} |\n" for cells in rows)
    return table + "".join(f"\n\\{text}\n" for text in remarks(findings)) + f"\n{SCOPE}\n"


def _plot(finding: Finding) -> str:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.6, 2.3))
    axes = figure.add_axes((0.16, 0.2, 0.81, 0.76))
    shown = [(x, y) for x, y in finding.points if math.isfinite(y)]
    if finding.unit not in ("dB", "s", "windows", "records"):
        axes.set_yscale("log")
        shown = [(x, max(y, finding.target * 1e-6)) for x, y in shown]
    size = 2 if len(shown) > 100 else 4
    axes.plot([x for x, _ in shown], [y for _, y in shown], "o", color="#1f5fa8", markersize=size)
    axes.axhline(finding.target, color="#777777", linestyle="--")
    if finding.standard is not None:
        axes.axhline(finding.standard, color="#b3261e")
    axes.set(xlabel=finding.axis, ylabel=finding.unit)
    axes.grid(alpha=0.25)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130, metadata={"Software": None})
    return base64.b64encode(picture.getvalue()).decode()


def html(findings: Sequence[Finding]) -> str:
    """One self-contained page."""
    import jinja2

    loader = jinja2.PackageLoader(__package__)
    return (
        jinja2.Environment(loader=loader, autoescape=True)
        .get_template("report.html")
        .render(
            **record(findings),
            made=datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
            system=f"{platform.system()} {platform.machine()}, Python {platform.python_version()}",
            headings=HEADINGS,
            remarks=remarks(findings),
            rows=[row(finding) for finding in findings],
            plots=[
                (finding, _plot(finding)) for finding in findings if finding.clause != "Annex C"
            ],
        )
    )
