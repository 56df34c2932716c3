"""Tables for a terminal, laid out by rich, which is loaded only when a table is made.

Cells are plain text: they are never read as markup or emoji codes, and control characters are
replaced. `columns` has a word for each column, as in Python's format specification: `<` or `>` to
align left or right, and an optional minimum width. The last word also serves any further columns,
so "<10 >" is a left column at least 10 wide, followed by right-aligned ones.
"""

import io
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, Final

from .formatting import printable

if TYPE_CHECKING:
    from rich.table import Table

_UNLIMITED_WIDTH: Final = 1_000_000


def table_lines(
    rows: Iterable[Sequence[str]], columns: str = "< >", *, gap: int = 3, indent: int = 2
) -> list[str]:
    """Align rows of cells as lines of plain text, which are never wrapped or cut.

    A header is simply the first row, and a short row is padded with empty cells. `gap` is the
    number of spaces between columns.
    """
    from rich.console import Console
    from rich.text import Text

    # rich takes its time per cell, so each column is given to it as one cell of many lines.
    cells = [Text("\n".join(map(printable, c))) for c in zip_longest(*rows, fillvalue="")]
    if not cells:
        return []
    table = _empty_table([""] * len(cells), columns, box=None, show_header=False)
    table.padding = (0, 0, 0, gap)
    table.add_row(*cells)
    console = Console(file=io.StringIO(), width=_UNLIMITED_WIDTH, height=1, force_jupyter=False)
    lines = console.render_lines(table, pad=False)
    return [(" " * indent + "".join(part.text for part in line)).rstrip() for line in lines]


def ruled_table(
    headings: Sequence[str], rows: Iterable[Iterable[str]], columns: str = "< >", **options: Any
) -> "Table":
    """A table with a rule under its headings, for a rich console. `options` go to rich's Table."""
    from rich import box
    from rich.text import Text

    table = _empty_table(headings, columns, box=box.SIMPLE_HEAD, **options)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table


def _empty_table(headings: Sequence[str], columns: str, **options: Any) -> "Table":
    from rich.table import Table
    from rich.text import Text

    table, formats = Table(pad_edge=False, **options), columns.split()
    for number, heading in enumerate(headings):
        column = formats[min(number, len(formats) - 1)]
        table.add_column(
            Text(printable(heading)),
            justify="left" if column[0] == "<" else "right",
            min_width=int(column[1:]) if column[1:] else None,
            no_wrap=True,
        )
    return table
