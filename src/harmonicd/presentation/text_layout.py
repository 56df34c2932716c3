"""The summary's labelled lines and tables."""

import shutil
import sys
import textwrap
from collections.abc import Iterator, Sequence
from typing import Final

import click

from harmonicd.client import printable

from .digest import Digest, Validity

_LABEL: Final = 11


def _marked(digest: Digest, title: str) -> str:
    """A table that is copied out alone must still say which windows it rests on."""
    if digest.supplied != digest.windows:
        title += ", while the supply was up"
    if digest.basis is Validity.CLEAN:
        return title
    flags = digest.flagged_windows_flags if digest.basis is Validity.FLAGGED else {"unlocked"}
    return f"{title}  [flagged: {', '.join(sorted(flags))}]"


def bold(text: str) -> str:
    return click.style(text, bold=True)


def caution(text: str) -> str:
    return "  " + click.style(text, fg="yellow", bold=True)


def labelled(label: str, text: str) -> Iterator[str]:
    """Wrapped for a terminal only, so that in a file a sentence can be searched for."""
    width = max(40, shutil.get_terminal_size().columns) if sys.stdout.isatty() else sys.maxsize
    lines = textwrap.wrap(
        printable(text), width - _LABEL - 2, break_long_words=False, break_on_hyphens=False
    )
    for number, line in enumerate(lines):
        lead = bold(label.ljust(_LABEL)) if label and not number else " " * _LABEL
        yield lead + "  " * bool(number) + line


def table(digest: Digest, title: str, header: list[str], rows: list[list[str]]) -> Iterator[str]:
    needless = ("min", "max") if digest.supplied[digest.basis] == 1 else ()
    return aligned(_marked(digest, title), header, rows, needless)


def aligned(
    title: str, header: list[str], rows: list[list[str]], needless: Sequence[str] = ()
) -> Iterator[str]:
    """Rows that start with a name, under `header`. A column that says nothing is left out."""
    if not rows:
        return
    cells_by_row = [[printable(cell) for cell in row] for row in (["", *header], *rows)]
    columns = [
        column
        for column in zip(*cells_by_row, strict=True)
        if not column[0] or (column[0] not in needless and set(column[1:]) - {"", "-"})
    ]
    if not any(column[0] for column in columns):
        yield bold(title) + "  no values"
        return
    widths = [max(map(len, column)) for column in columns]
    yield bold(title)
    for name, *cells in zip(*columns, strict=True):
        padded = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        yield ("  " + "   ".join([name.ljust(widths[0]), *padded])).rstrip()
