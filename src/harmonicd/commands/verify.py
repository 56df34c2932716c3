"""`harmonicd verify`."""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING

import click

from harmonicd.common.atomic_files import check_target, write_whole
from harmonicd.errors import require

from .support.closed_pipe import reader_may_leave

_SUFFIXES = (".html", ".htm", ".md", ".json")

if TYPE_CHECKING:
    from harmonicd.verification import Finding


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of the table.")
@click.option(
    "--report",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Also write a report: .html with plots, .md or .json.",
)
@click.option("--full", is_flag=True, help="Run every flicker test point, which takes minutes.")
def command(as_json: bool, report: Path | None, full: bool) -> None:
    """Run the conformance checks for harmonics, events and flicker on this installation.

    Exact synthetic signals go through the same stages as a card's samples. This qualifies the
    software, not the card or the sensors. Exits 0 if every check passes, and 1 if not.
    """
    if report:
        suffix = report.suffix.lower()
        require(suffix in _SUFFIXES, f"{report}: end the report's name in .html, .md or .json")
        check_target(report)
    import orjson
    from rich import box
    from rich.console import Console
    from rich.progress import track
    from rich.table import Table

    from harmonicd import verification
    from harmonicd.verification.presentation import remarks

    progress = Console(stderr=True)
    checks = track(
        chosen_checks(full),
        "Checking",
        console=progress,
        transient=True,
        disable=not progress.is_terminal,
    )
    findings = [finding for check in checks for finding in check()]
    failed = sum(not finding.passed for finding in findings)
    record = orjson.dumps(verification.record(findings)).decode()
    if report:
        write = verification.markdown if suffix == ".md" else verification.html
        write_whole(report, (record + "\n" if suffix == ".json" else write(findings)).encode())
    if as_json:
        text = record + "\n"
    else:
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        for column, heading in enumerate(verification.HEADINGS):
            table.add_column(
                heading, justify="left" if column < 2 else "right", no_wrap=column != 1
            )
        for finding in findings:
            table.add_row(*verification.row(finding), style=None if finding.passed else "bold red")
        console = Console(highlight=False, width=None if sys.stdout.isatty() else 160)
        outcome = f"{failed} of {len(findings)} checks FAILED" if failed else "All checks passed"
        # Left to write by itself, Rich would exit with 1 on a closed pipe.
        with console.capture() as capture:
            console.print(table)
            for remark in remarks(findings):
                console.print(remark)
            console.print(f"{outcome}. {verification.SCOPE}")
        text = capture.get()
    with reader_may_leave():
        click.echo(text, nl=False)
    sys.exit(1 if failed else 0)


def chosen_checks(full: bool) -> list[Callable[[], Iterator["Finding"]]]:
    """With `full`, those that take only a part of their points are told to take all."""
    from harmonicd.verification import CHECKS

    checks: list[Callable[..., Iterator[Finding]]] = list(CHECKS.values())
    return [partial(c, full=True) if full and signature(c).parameters else c for c in checks]
