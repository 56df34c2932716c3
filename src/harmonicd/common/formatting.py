"""Numbers and text as terminals, pages and spreadsheets show them."""

import math
from typing import Final, SupportsFloat

# IEC 61000-4-7:2002, clause 7, prescribes these words.
MARKING_1991: Final = "Measuring instrumentation according to IEC 61000-4-7, 1991"


def significant(value: SupportsFloat, digits: int = 5, scale: SupportsFloat | None = None) -> str:
    """To so many digits of `scale` (by default of itself), or a dash if it is unknown."""
    number = float(value)
    size = abs(number if scale is None else float(scale))
    if not math.isfinite(number):
        return "-"
    if not 0 < size < math.inf:
        return f"{number:z.{digits}g}"
    if not 1e-5 <= size < 1e10:
        return f"{number:z.{digits - 1}e}"
    return fixed(number, max(0, digits - 1 - math.floor(math.log10(size))))


def fixed(value: SupportsFloat, decimals: int) -> str:
    number = float(value)
    if not math.isfinite(number):
        return "-"
    return f"{number:z.{decimals}f}" if abs(number) < 1e10 else f"{number:.3e}"


def count(number: int, noun: str) -> str:
    return f"{number} {noun}" + ("" if number == 1 else "s")


def inert(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    formula = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if formula else text


def csv_cell(value: object) -> object:
    """Truth values in lower case, as Arrow writes them, and text inert."""
    if isinstance(value, bool):
        return str(value).lower()
    return inert(value) if isinstance(value, str) else value


def printable(text: str) -> str:
    """The text on one line, without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() else "\ufffd" for c in " ".join(text.splitlines()))


def out_of_range(found_hz: float, nominal_hz: float | None) -> str:
    """Why a steady fundamental gives no lock."""
    system = f"a {nominal_hz:g} Hz system" if nominal_hz else "drive mode"
    return f"found a steady fundamental of {found_hz:.1f} Hz, outside the lock range of {system}"


def flicker_levels(levels: dict[str, dict[str, float]]) -> str:
    """A status record's `flicker` on one line."""
    parts = (
        " ".join([quantity.capitalize(), *(f"{name} {value:.3f}" for name, value in own.items())])
        for quantity, own in levels.items()
    )
    return printable("; ".join(parts))
