"""The layout of the summary: labelled lines, and tables with a title."""

import shutil
import sys
import textwrap
from collections.abc import Iterator, Sequence
from typing import Final

import click

from harmonicd.common.formatting import printable
from harmonicd.common.terminal_tables import table_lines

from .digest import Digest

_LABEL_WIDTH: Final = 11


def bold(text: str) -> str:
    return click.style(text, bold=True)


def caution(text: str) -> str:
    return "  " + click.style(text, fg="yellow", bold=True)


def labelled(label: str, text: str) -> Iterator[str]:
    """Text after a label. It is wrapped only on a terminal, so that a file can be searched."""
    width = max(40, shutil.get_terminal_size().columns) if sys.stdout.isatty() else sys.maxsize
    lines = textwrap.wrap(
        printable(text), width - _LABEL_WIDTH - 2, break_long_words=False, break_on_hyphens=False
    )
    lead = bold(label.ljust(_LABEL_WIDTH)) if label else " " * _LABEL_WIDTH
    for line in lines:
        yield lead + line
        lead = " " * (_LABEL_WIDTH + 2)


def table(digest: Digest, title: str, header: list[str], rows: list[list[str]]) -> Iterator[str]:
    """A table whose title says which windows it is from, in case it is copied out alone."""
    if digest.supplied != digest.windows:
        title += ", while the supply was up"
    if digest.basis_flags:
        title += f"  [flagged: {', '.join(digest.basis_flags)}]"
    one_window = digest.supplied[digest.basis] == 1
    return titled_table(title, header, rows, omit=("min", "max") if one_window else ())


def titled_table(
    title: str, header: list[str], rows: list[list[str]], omit: Sequence[str] = ()
) -> Iterator[str]:
    """A table whose rows start with a name. Columns in `omit` or without values are left out."""
    if not rows:
        return
    columns = [
        (heading, *cells)
        for heading, *cells in zip(["", *header], *rows, strict=True)
        if not heading or (heading not in omit and set(cells) - {"", "-"})
    ]
    if any(heading for heading, *_ in columns):
        yield bold(title)
        yield from table_lines(zip(*columns, strict=True))
    else:
        yield bold(title) + "  no values"
