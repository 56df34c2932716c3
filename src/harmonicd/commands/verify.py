"""`harmonicd verify`: the conformance checks."""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from inspect import signature
from pathlib import Path

import click
import orjson

from harmonicd.common.atomic_files import check_target, write_whole
from harmonicd.diagnostics import require
from harmonicd.presentation.progress import ProgressBar
from harmonicd.verification.finding import Finding

from .support.options import Flag
from .support.output import print_result

_SUFFIXES = (".html", ".htm", ".md", ".json")


@click.command()
@Flag("--json", "Print one JSON object instead of the table.", name="as_json")
@Flag(
    "--report FILE",
    "Also write a report: .html with plots, .md or .json.",
    type=click.Path(dir_okay=False, path_type=Path),
)
@Flag("--full", "Run every flicker test point, which takes minutes.")
def command(as_json: bool, report: Path | None, full: bool) -> None:
    """Run the conformance checks for harmonics, events and flicker on this installation.

    Exact synthetic signals go through the same stages as a card's samples. This qualifies the
    software, not the card or the sensors. Exits 0 if every check passes, and 1 if not.
    """
    if report:
        suffix = report.suffix.lower()
        require(suffix in _SUFFIXES, f"{report}: end the report's name in .html, .md or .json")
        check_target(report)
    from harmonicd.verification.report import html, markdown, record, terminal_text

    checks, findings = chosen_checks(full), list[Finding]()
    with ProgressBar("Checking") as bar:
        for number, check in enumerate(checks):
            bar.update(number / len(checks))
            findings += check()
    json_line = orjson.dumps(record(findings)).decode() + "\n"
    if report:
        render = markdown if suffix == ".md" else html
        write_whole(report, (json_line if suffix == ".json" else render(findings)).encode())
    text = json_line if as_json else terminal_text(findings)
    print_result(text, newline=False)
    sys.exit(0 if all(finding.passed for finding in findings) else 1)


def chosen_checks(full: bool) -> list[Callable[[], Iterator[Finding]]]:
    """All checks. With `full`, the checks that usually run only some points run all of them."""
    from harmonicd.verification.checks import CHECKS

    checks: list[Callable[..., Iterator[Finding]]] = list(CHECKS.values())
    return [partial(c, full=True) if full and signature(c).parameters else c for c in checks]
