"""The findings as a terminal table, JSON, Markdown, or an HTML report with plots."""

import base64
import io
import math
import platform
import sys
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, Final

from harmonicd import __version__
from harmonicd.common.terminal_tables import ruled_table

from .finding import Finding

SCOPE: Final = (
    "These checks qualify the software, on exact synthetic signals. They say nothing of the card "
    "or the sensors, which add their own error, and they are no certification."
)
HEADINGS: Final = ("Clause", "Error in", "Standard", "Target", "Measured", "Margin", "Result")
_FIELDS: Final = "clause subject unit standard target measured margin passed remark"


def _amount(value: float | None, unit: str) -> str:
    if value is None:
        return ""
    if not math.isfinite(value):
        return "no value"
    return f"{float(f'{value:.3g}'):g}{'' if unit == '°' else ' '}{unit.split(' of ')[0]}"


def _row(finding: Finding) -> tuple[str, ...]:
    """The cells under `HEADINGS`."""
    _, _, base = finding.unit.partition(" of ")
    margin = finding.margin
    return (
        finding.clause,
        finding.subject + (f" (% of {base})" if base else ""),
        *(_amount(v, finding.unit) for v in (finding.standard, finding.target, finding.measured)),
        "> 1e6 ×" if margin > 1e6 else f"{float(f'{margin:.3g}'):g} ×",
        ("pass" if finding.passed else "FAIL") + ("*" if finding.remark else ""),
    )


def _remarks(findings: Sequence[Finding]) -> list[str]:
    """The footnotes of the rows that have a star."""
    return [f"* {f.subject.capitalize()}: {f.remark}" for f in findings if f.remark]


def record(findings: Sequence[Finding]) -> dict[str, Any]:
    """The record for JSON output, in which an infinite value becomes null."""
    return {
        "type": "verification",
        "schema": 1,
        "version": __version__,
        "passed": all(finding.passed for finding in findings),
        "scope": SCOPE,
        "checks": [{name: getattr(f, name) for name in _FIELDS.split()} for f in findings],
    }


def markdown(findings: Sequence[Finding]) -> str:
    rows = [HEADINGS, ("---",) * len(HEADINGS), *map(_row, findings)]
    table = "".join(f"| {' | '.join(cells)} |\n" for cells in rows)
    return table + "".join(f"\n\\{text}\n" for text in _remarks(findings)) + f"\n{SCOPE}\n"


def terminal_text(findings: Sequence[Finding]) -> str:
    """The table, its footnotes and the outcome, with colours if stdout is a terminal."""
    from rich.console import Console

    table = ruled_table(HEADINGS, map(_row, findings), "< < >", collapse_padding=True)
    table.columns[1].no_wrap = False
    for row, finding in zip(table.rows, findings, strict=True):
        row.style = None if finding.passed else "bold red"
    failed = sum(not finding.passed for finding in findings)
    outcome = f"{failed} of {len(findings)} checks FAILED" if failed else "All checks passed"
    console = Console(highlight=False, width=None if sys.stdout.isatty() else 160)
    # The text is captured, since rich would exit with 1 if it wrote to a closed pipe.
    with console.capture() as capture:
        for part in (table, *_remarks(findings), f"{outcome}. {SCOPE}"):
            console.print(part)
    return capture.get()


def _plot(finding: Finding) -> str:
    """A finding's points, with its target and the standard's limit, as a PNG in base64."""
    from matplotlib.figure import Figure

    from harmonicd.common import plot_style

    with plot_style.report_style():
        figure = Figure(figsize=(4.6, 2.3))
        axes = figure.add_axes((0.16, 0.2, 0.81, 0.76))
        shown = [(x, y) for x, y in finding.points if math.isfinite(y)]
        if logarithmic := finding.unit not in ("dB", "s", "windows", "records"):
            shown = [(x, max(y, finding.target * 1e-6)) for x, y in shown]
        size = 2 if len(shown) > 100 else 4
        axes.plot([x for x, _ in shown], [y for _, y in shown], "o", c=plot_style.BLUE, ms=size)
        axes.axhline(finding.target, color=plot_style.INK, linewidth=0.8, linestyle="--")
        if finding.standard is not None:
            axes.axhline(finding.standard, color=plot_style.RED)
        if logarithmic:  # At least two decades, so that the axis has labels.
            axes.set_yscale("log")
            axes.set_ylim(bottom=min(axes.get_ylim()[0], finding.target / 100))
            axes.minorticks_off()
            plot_style.plain_ticks(axes.yaxis)
        axes.set(xlabel=finding.axis, ylabel=finding.unit)
        axes.grid()
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=130, metadata={"Software": None})
    return base64.b64encode(picture.getvalue()).decode()


def html(findings: Sequence[Finding]) -> str:
    """The report as one self-contained page."""
    import jinja2

    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__), autoescape=True)
    return environment.get_template("report.html").render(
        **record(findings),
        made=datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        system=f"{platform.system()} {platform.machine()}, Python {platform.python_version()}",
        headings=HEADINGS,
        remarks=_remarks(findings),
        rows=[(finding.passed, _row(finding)) for finding in findings],
        plots=[(finding, _plot(finding)) for finding in findings if finding.clause != "Annex C"],
    )
