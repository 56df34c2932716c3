"""Tells whether the gaps and the damage that a recording's notes name lie after a test's end.

A file is read ahead of the measurement, so its notes may concern samples that no test used.
"""

from collections.abc import Callable
from typing import Final

from harmonicd.client import Window
from harmonicd.diagnostics import Diagnostic

# By a note's code, the flags of the windows at the places that it names.
_FLAGS: Final = {
    "gaps": ("gap",),
    "time_goes_back": ("gap",),
    "damaged_rows": ("gap", "bad_samples"),
}


class SampleFaults:
    """Follows the windows up to the first fault of each kind."""

    def __init__(self) -> None:
        self._last: Window | None = None
        self._last_before: Final[dict[str, Window | None]] = {}
        """By flag, the window before the first that had it."""

    def add(self, window: Window) -> None:
        for flag in window.flags:
            self._last_before.setdefault(flag, self._last)
        self._last = window

    def is_later(self, note: Diagnostic, had_ended_by: Callable[[Window], bool]) -> bool:
        """Whether the note names faults, and the test had ended before the first of them."""
        sound = [self._last_before.get(flag, self._last) for flag in _FLAGS.get(note.code, ())]
        return bool(sound) and all(window and had_ended_by(window) for window in sound)
