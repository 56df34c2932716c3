"""How a text file separates its cells and writes its numbers, told from its own rows."""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final, Literal, TypeAlias

from .clock import DATE, MOMENT

Kind: TypeAlias = Literal["number", "moment", "date", "empty", "text"]

MISSING: Final = ("", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None", "-", "--", "---")
_NOT_FINITE: Final = re.compile(r"[+-]?(?:nan|inf|infinity|∞|1\.#\w+)", re.I)
_PLAIN: Final = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.A)
_GROUPED: Final = re.compile(r"[+-]?[1-9]\d{0,2}(?:[,' ’\xa0\u202f]\d{3})+(?:\.\d*)?", re.A)
_SWAP: Final = str.maketrans(".,", ",.")
_SPELLINGS: Final = str.maketrans("−–Dd", "--ee")
_DELIMITERS: Final = ("\t", ";", ",", "|", " ")


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    """A space stands for any run of spaces and tabs."""
    decimal: str = "."

    def split(self, line: str) -> list[str]:
        if self.delimiter == " ":
            line = line.replace("\t", " ").strip()
            if '"' not in line:
                return line.split()
        cells = line.split(self.delimiter)
        if '"' in line:
            try:
                cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
            except csv.Error:
                pass
        return [cell.strip() for cell in cells]

    def number(self, cell: str) -> float | None:
        """The cell's value: NaN if it says that there is none, None if it is text."""
        if len(cell) > 400:
            return None
        text = cell.translate(_SWAP) if self.decimal == "," else cell
        if _PLAIN.fullmatch(text):
            return float(text)
        if cell in MISSING or _NOT_FINITE.fullmatch(text):
            return math.nan
        # A spreadsheet marks a number that it keeps as text with ' or ="…".
        text = text.translate(_SPELLINGS).lstrip("'=").strip('"')
        if _GROUPED.fullmatch(text):
            text = re.sub(r"[^\d.+-]", "", text)
        return float(text) if _PLAIN.fullmatch(text) else None

    def kind(self, cell: str) -> Kind:
        number = self.number(cell)
        if number is not None:
            return "empty" if math.isnan(number) else "number"
        if len(cell) > 64:
            return "text"
        return "moment" if MOMENT.match(cell) else "date" if DATE.fullmatch(cell) else "text"


def find_dialects(lines: Sequence[str]) -> list[Dialect]:
    """The dialects under which most of these data lines' digits are numbers, the likeliest first."""
    scores = {}
    for delimiter in _DELIMITERS:
        if delimiter != ";" and not any(delimiter in line.strip(" ") for line in lines):
            continue
        for decimal in ".,":
            dialect = Dialect(delimiter, decimal)
            rows = [dialect.split(line) for line in lines]
            digits = sum(
                sum(map(str.isdigit, cell))
                # Thousands are rarer than decimals, and a space between them rarer than between cells.
                * (
                    0.9
                    if _GROUPED.fullmatch(cell.translate(_SWAP) if decimal == "," else cell)
                    and not _PLAIN.fullmatch(cell.replace(decimal, "."))
                    else 1
                )
                for row in rows
                for cell in row
                if dialect.kind(cell) in ("number", "moment", "date")
            )
            steady = Counter(map(len, rows)).most_common(1)[0][1] / len(rows)
            scores[dialect] = round(digits * (1 + steady / 100), 6)
    best = max(scores.values())
    return [dialect for dialect, score in scores.items() if score == best and best]
