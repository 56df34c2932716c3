"""Detects how a text file separates its cells and writes its numbers."""

import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Final, Literal, TypeAlias

from ..timebase.datetimes import DATE, MOMENT

Kind: TypeAlias = Literal["number", "moment", "date", "empty", "text"]
"""The content of a cell. A "moment" is a time of day, with or without a date."""

MISSING: Final = ("", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None", "-", "--", "---")
_NOT_FINITE: Final = re.compile(r"[+-]?(?:nan|inf|infinity|∞|1\.#\w+)", re.I)
_PLAIN: Final = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.A)
_GROUPED: Final = re.compile(r"[+-]?[1-9]\d{0,2}(?:[,' ’\xa0\u202f]\d{3})+(?:\.\d*)?", re.A)
_SWAP: Final = str.maketrans(".,", ",.")
_SPELLINGS: Final = str.maketrans("−–Dd", "--ee")
_LEDGER_NEGATIVE: Final = re.compile(r"\((\d[^()]*)\)|(\d.*)-")
_SUFFIXED: Final = re.compile(r"(.*\d) ?([pnuµμmk]?)([VAs]?)")
_EXPONENTS: Final = {"p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "": 0, "k": 3}
DELIMITERS: Final = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    """A space stands for any run of spaces and tabs."""
    decimal: str = "."
    suffixed: bool = False
    """Whether numbers carry a prefix or a unit, as 250u and 1.5 mV do."""

    def split(self, line: str) -> list[str]:
        if self.delimiter == " ":
            line = line.replace("\t", " ").strip()
            if '"' not in line:
                return line.split()
        cells = line.split(self.delimiter)
        if '"' in line:
            with suppress(csv.Error):
                cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        return [cell.strip() for cell in cells]

    def number(self, cell: str) -> float | None:
        """The cell's value: NaN if it is empty or marked as missing, None if it is text."""
        if len(cell) > 400:
            return None
        text = cell.translate(_SWAP) if self.decimal == "," else cell
        if _PLAIN.fullmatch(text):
            return float(text)
        if cell in MISSING or _NOT_FINITE.fullmatch(text):
            return math.nan
        match = _SUFFIXED.fullmatch(text) if self.suffixed else None
        if match and _PLAIN.fullmatch(match[1]):
            return float(match[1]) * 10.0 ** _EXPONENTS[match[2]]
        # A spreadsheet marks a number that it keeps as text with ' or ="…".
        text = unicodedata.normalize("NFKC", text).translate(_SPELLINGS).lstrip("'=").strip('"')
        if match := _LEDGER_NEGATIVE.fullmatch(text):
            text = f"-{match[1] or match[2]}"
        if _GROUPED.fullmatch(text):
            text = re.sub(r"[^\d.+-]", "", text)
        return float(text) if _PLAIN.fullmatch(text) else None

    def unit(self, cell: str) -> str:
        """The unit that `number` gives this cell in, if the cell names one."""
        match = _SUFFIXED.fullmatch(cell) if self.suffixed else None
        return match[3] if match else ""

    def kind(self, cell: str) -> Kind:
        number = self.number(cell)
        if number is not None:
            return "empty" if math.isnan(number) else "number"
        if len(cell) > 64:
            return "text"
        return "moment" if MOMENT.match(cell) else "date" if DATE.fullmatch(cell) else "text"


def cell_at(row: Sequence[str], place: int) -> str:
    """A row's cell, or "" if the row is too short."""
    return row[place] if place < len(row) else ""


def find_dialects(lines: Sequence[str]) -> list[Dialect]:
    """The dialects that read the most of these lines' digits as numbers, the likeliest first."""
    scores = {}
    suffixes = any(re.search(r"\d ?[pnuµμmkVAs]{1,2}\b", line) for line in lines)
    for delimiter in DELIMITERS:
        # A single column has no delimiter, and counts as one with semicolons.
        if delimiter != ";" and not any(delimiter in line.strip(" ") for line in lines):
            continue
        for suffixed, decimal in product(sorted({False, suffixes}), ".,"):
            dialect = Dialect(delimiter, decimal, suffixed)
            digits = sum(_score(cell, dialect) for line in lines for cell in dialect.split(line))
            # Spaces would also split what tabs do, but lose the empty cells.
            scores[dialect] = digits * (19 if delimiter == " " else 20)
    best = max(scores.values())
    return [dialect for dialect, score in scores.items() if score == best and best]


def _score(cell: str, dialect: Dialect) -> int:
    kind, digits = dialect.kind(cell), sum(map(str.isdigit, cell))
    if kind == "text":
        return 0
    # A separator of thousands is less likely than a decimal mark or a delimiter.
    grouped = _GROUPED.fullmatch(cell.translate(_SWAP) if dialect.decimal == "," else cell)
    return digits * (9 if grouped else 10)
