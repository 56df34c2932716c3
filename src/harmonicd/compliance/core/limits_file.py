"""The parts of a limits file that all families share: its version and its values by order."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Final, TypeVar

import msgspec
import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from harmonicd.common.text_files import check_format
from harmonicd.diagnostics import HarmonicdError

FORMAT: Final = 1
MAX_ORDER: Final = 40
ROUNDING: Final = 1 + 1e-9
"""A tolerance for rounding errors, so that a value exactly at its limit passes."""

Floats = NDArray[np.float64]
Positive = Annotated[float, Meta(gt=0, le=1e9)]
NotNegative = Annotated[float, Meta(ge=0, le=1e9)]
Section = dict[str, float | str]
"""Values by order. A key is `3`, `odd 15-39`, `even 8-40` or `11-40`; a value, a number or
`"2.25 / h"`."""

_Table = TypeVar("_Table")
_ORDERS: Final = re.compile(r"(?:(odd|even)\s*)?(\d{1,3})(?:\s*[-–]\s*(\d{1,3}))?", re.IGNORECASE)
_VALUE: Final = re.compile(r"(\d+\.?\d*|\.\d+)\s*(/\s*[hn])?")


def by_order(section: Section, top: int = MAX_ORDER) -> Floats:
    """A section's values, (top + 1,), NaN for the orders that it leaves out."""
    values = np.full(top + 1, np.nan)
    for key, value in section.items():
        orders = _orders(key, top)
        if not np.isnan(values[orders]).all():
            raise ValueError(f"{key!r} repeats an order; give each order once")
        values[orders] = _values(key, value, orders)
    return values


def _orders(key: str, top: int) -> list[int]:
    match = _ORDERS.fullmatch(key.strip())
    if not match:
        raise ValueError(
            f'{key!r} names no orders; write 3, "odd 15-39", "even 8-40" or "11-40", and put '
            "other keys above the first [section]"
        )
    first, last = int(match[2]), int(match[3] or match[2])
    parities = {"odd": (1,), "even": (0,), "": (0, 1)}[(match[1] or "").lower()]
    orders = [order for order in range(first, last + 1) if order % 2 in parities]
    if not orders or first < 2 or last > top:
        raise ValueError(f"{key!r} must name orders from 2 to {top}, the lower first")
    return orders


def _values(key: str, value: float | str, orders: list[int]) -> list[float]:
    number, falling = math.nan, False
    if not isinstance(value, str):
        number = value
    elif match := _VALUE.fullmatch(value.strip()):
        number, falling = float(match[1]), bool(match[2])
    if not 1e-9 <= number <= 1e9:
        raise ValueError(
            f"{key} = {value!r} is not a valid limit; write a positive number such "
            'as 0.43, or "2.25 / h"'
        )
    return [number / order if falling else number for order in orders]


def checked_table(
    content: dict[str, Any], kind: type[_Table], check: Callable[[_Table], None], path: Path
) -> _Table:
    """Convert the content of a limits file to `kind`. `check` raises ValueError for a fault."""
    check_format(content.get("format"), FORMAT, path, "format")
    try:
        table = msgspec.convert({"title": path.name, **content}, kind)
        check(table)
    except (msgspec.ValidationError, ValueError) as error:
        raise HarmonicdError(f"{path}: {str(error).replace('`$.', '`')}") from None
    return table


def is_for_supply(content: dict[str, Any]) -> bool:
    return content.get("kind") == "supply" or "limit" in content
