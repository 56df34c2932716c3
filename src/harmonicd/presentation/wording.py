"""Sentences that the summary and the plot share."""

from typing import Final

from harmonicd.common.formatting import count, fixed, significant

from .digest import Digest, Validity

SHORT_WINDOW_NOTE: Final = (
    "short_window: there are too few steady cycles for a standard window, so those that there "
    "are were measured. This is not a standard measurement."
)
# A dip that follows the last good window so soon gives the time better, less its stamp's delay.
_DIP_WITHIN_S, _STAMP_S = 0.25, 0.01
_EDITIONS: Final = {"2.1": "2002 + A1:2008", "2.0": "2002", "1.0": "1991"}


def span(least: float, most: float) -> str:
    """A range of whole numbers: `10`, or `8 to 12`."""
    low, high = fixed(least, 0), fixed(most, 0)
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
    if not (digest.locked and all(digest.systems_hz)):
        return f"{edition}, {grouping}"
    systems = ", then ".join(f"{nominal_hz:g} Hz" for nominal_hz in digest.systems_hz)
    return f"{edition}, {grouping}, {systems} system"


def basis(digest: Digest) -> str:
    """Which windows the figures rest on."""
    total, used = digest.supplied.total(), digest.supplied[digest.basis]
    down = digest.windows.total() - total
    up = " while the supply was up" * bool(down)
    if not digest.locked:
        text = f"No window locked to a fundamental{up}, so there are no harmonics to report."
    elif digest.basis is Validity.FLAGGED:
        flags = ", ".join(sorted(digest.flagged_windows_flags))
        windows = count(used, "window")
        text = f"No window is free of flags{up}: the figures are from {windows} flagged {flags}."
    elif used < total:
        text = (
            f"The figures are from the {count(used, 'window')} without a flag{up}, and leave out "
            f"{count(total - used, 'flagged window')}."
        )
    else:
        text = f"The figures are from {count(total, 'window')}, none of them flagged."
    return text + f" They leave out {count(down, 'window')} with the supply down." * bool(down)


def supply(digest: Digest) -> str:
    """That the supply was lost, or else that it fell."""
    if not (digest.stretches and (down_after_s := digest.stretches.down_after_s)):
        return ""
    lost = max(down_after_s)
    after_s = down_after_s[lost]
    when = f"after {significant(after_s, 3)} s" if after_s else "early on"
    dips_s = [e.start / e.sample_rate_hz for e in digest.supply.in_order() if e.kind == "dip"]
    if dips_s := [start_s for start_s in dips_s if 0 < start_s - after_s < _DIP_WITHIN_S]:
        when = f"at about {dips_s[0] - _STAMP_S:.2f} s"
    end = "is still down at the end" if digest.stretches.kept[-1].state else "came back"
    return f"The supply {'was lost' if lost else 'fell'} {when}, and {end}."
