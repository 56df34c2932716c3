"""Sentences that the summary and the plot share."""

from typing import Final

from harmonicd.formatting import count, fixed

from .digest import Digest, Validity

SHORT_WINDOW_NOTE: Final = (
    "short_window: there are too few samples for a standard window, so the whole cycles that "
    "there are were measured. This is not a standard measurement."
)
_EDITIONS: Final = {"2.1": "2002 + A1:2008", "2.0": "2002", "1.0": "1991"}


def span(digest: Digest, field: str) -> str:
    """The range of a whole-numbered field of the windows: `10`, or `8 to 12`."""
    spread = digest.overall("", field)
    low, high = fixed(spread.low, 0), fixed(spread.high, 0)
    return low if low == high else f"{low} to {high}"


def method(digest: Digest) -> str:
    window = digest.last
    edition = f"IEC 61000-4-7 edition {window.edition} ({_EDITIONS[window.edition]})"
    if not window.grouping or window.edition == "1.0":
        grouping = "no grouping"
    elif window.edition == "2.1" and window.mode == "grid":
        grouping = "grouping above order 2"
    else:
        grouping = "grouping of all orders"
    if window.mode == "drive":
        return f"drive mode, after {edition}, {grouping}"
    if not digest.locked or window.nominal_frequency_hz is None:
        return f"{edition}, {grouping}"
    return f"{edition}, {grouping}, {window.nominal_frequency_hz:g} Hz system"


def basis(digest: Digest) -> str:
    """Which windows the figures rest on."""
    total, used = digest.windows.total(), digest.windows[digest.basis]
    if not digest.locked:
        return "No window locked to a fundamental, so there are no harmonics to report."
    if digest.basis is Validity.FLAGGED:
        flags = ", ".join(sorted(digest.flagged_windows_flags))
        windows = count(used, "window")
        return f"No window is free of flags: the figures are from {windows} flagged {flags}."
    if used < total:
        return (
            f"The figures are from the {count(used, 'window')} without a flag, and leave out "
            f"{count(total - used, 'flagged window')}."
        )
    return f"The figures are from {count(total, 'window')}, none of them flagged."
