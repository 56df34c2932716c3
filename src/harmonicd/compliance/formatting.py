"""Numbers as messages, the terminal and the report show them."""

import math
import unicodedata
from collections import Counter

from harmonicd.common.formatting import significant


def amperes(value_a: float) -> str:
    return f"{value_a * 1000:.4g} mA" if value_a < 0.1 else f"{value_a:.4g} A"


def period(value_s: float) -> str:
    """A length of time, or a time since the first window."""
    if value_s < 600:
        return f"{value_s:.1f} s"
    minutes, seconds = divmod(round(value_s), 60)
    hours, minutes = divmod(minutes, 60)
    if hours >= 48:
        return f"{hours // 24} d {hours % 24} h {minutes} min"
    return f"{hours} h {minutes} min {seconds} s" if hours else f"{minutes} min {seconds} s"


def utc_time(rfc3339: str) -> str:
    return f"{rfc3339[:10]} {rfc3339[11:19]} UTC"


def figure(value: float | None, digits: int = 4) -> str:
    """With its trailing zeros, and no finer than a millionth."""
    if value is None:
        return "–"
    return significant(value, digits, max(abs(value) or 1, 10 ** (digits - 7)))


def volt_amperes(value_va: float) -> str:
    """Rounded up, since it is a minimum."""
    if value_va >= 1e7:
        return f"{math.ceil(value_va / 1e4) / 100:g} MVA"
    return f"{math.ceil(value_va / 1e3)} kVA"


def quantity_name(quantity: str) -> str:
    """A check's quantity as the standards write it."""
    if quantity in ("pst", "plt", "tmax"):
        return quantity.capitalize()
    return quantity.upper() if quantity in ("thd", "tdd") else quantity


def direction(text: str) -> str:
    """A browser goes by the first letter alone, and a Hebrew sentence may open with a brand."""
    firsts = (next(filter(str.isalpha, word), " ") for word in text.split())
    kinds = Counter(map(unicodedata.bidirectional, firsts))
    return "rtl" if kinds["R"] + kinds["AL"] > kinds["L"] else "auto"


def isolated(text: str) -> str:
    """For a sentence: text that runs from right to left must not draw its neighbours along."""
    if {"R", "AL"}.isdisjoint(map(unicodedata.bidirectional, text)):
        return text
    opening = "\u2067" if direction(text) == "rtl" else "\u2068"
    return f"{opening}{text}\u2069"


def impedance(ohms: tuple[float, float]) -> str:
    return f"{ohms[0]:.4g} + j{ohms[1]:.4g} Ω"
