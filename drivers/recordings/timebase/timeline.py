"""From rows with times to an even grid: the rate, and a jump in the index at every break."""

import math
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import Final, TypeAlias

import numpy as np

from ...source import Block
from ..table import Blocks, Floats, Table, Timing, Unreadable
from .breaks import Breaks, Stamps, find_breaks, fit_interval

_HEAD_ROWS: Final = 2**17
_MAX_HEAD_ROWS: Final = 2**21
_CONTEXT_ROWS: Final = 4096
_MAX_WANDER: Final = 0.01
_NOTABLE_DOUBT: Final = 5e-4
_MAX_LOST: Final = 2**44
_CURE: Final = "resample it evenly, or add --rate to ignore its times"


@dataclass(frozen=True)
class Rows:
    """Consecutive rows of a file."""

    times_s: Floats
    values: Floats
    """(channels, n)"""

    def __len__(self) -> int:
        return len(self.times_s)


RowStream: TypeAlias = Generator[Rows, None, None]


class Timeline:
    """The interval that fits a file's first times, and the breaks in all of them."""

    def __init__(self, table: Table, head: RowStream, what: str, strict: bool = True) -> None:
        """`what` names the times in messages. Unless `strict`, senseless times are ignored."""
        self._table, self._what, self._strict = table, what, strict
        with closing(head):
            times_s = _first_times(head)
        self.first_s = float(times_s[0]) if len(times_s) else math.nan
        stamps = Stamps.of(times_s) if len(times_s) else None
        self.fit = fit_interval(stamps) if stamps else None
        self.fault: Unreadable | None = None
        if not stamps or not self.fit:
            rising = stamps and len(stamps.times_s) > 1 and (np.diff(stamps.times_s) > 0).all()
            cause = "the times are too uneven" if rising else "the times do not advance"
            self.fault = table.refuse(f"{cause} in {what}; {_CURE}")
            if stamps and np.mean(np.diff(times_s, prepend=np.inf) < 0) > 0.5 and len(times_s) > 1:
                self.fault = table.refuse(
                    f"{cause} in {what}; put the oldest row first, or add --rate if it is"
                )
                table.note(
                    f"time falls in {what}: if the newest row is first, every phase is reversed."
                )
            return
        if len(stamps.times_s) < min(4, len(times_s) / 2):
            self.fit = None
            self.fault = table.refuse(
                f"the times in {what} are rounded too coarsely to give the rate; add --rate"
            )
            return
        breaks = find_breaks(stamps, self.fit.interval_s)
        self.fault = self._unevenness(stamps, breaks, 0)
        if self.fault:
            self.fit = None
        elif len(stamps.times_s) < 0.75 * len(times_s):
            # The first row is somewhere within its rounded time.
            self.first_s -= float(stamps.middle_rows[0]) * self.fit.interval_s

    def timing(self, declared: Timing) -> Timing:
        """The rate by the times; a declared rate is preferred as far as they cannot tell it off."""
        if self.fit is None:
            assert self.fault is not None
            if self._strict:
                raise self.fault
            self._table.note(f"no use is made of {self._what}, so missing rows cannot be noticed.")
            return declared
        if self.fit.scatter > 0.05:
            self._table.note(
                f"the times in {self._what} scatter by {self.fit.scatter:.2g} samples RMS, from "
                "jitter or rounding; the samples are taken as evenly spaced."
            )
        rate_hz, doubt = 1 / self.fit.interval_s, self.fit.uncertainty + 1e-11
        timing = replace(declared, offset_s=self.first_s)
        if declared.rate_hz and abs(declared.rate_hz / rate_hz - 1) <= max(doubt, 1e-7):
            return replace(timing, origin=f"{declared.origin}, which {self._what} bears out")
        if declared.rate_hz and abs(declared.rate_hz / rate_hz - 1) > 0.005:
            self._table.note(
                f"{declared.origin} says {declared.rate_hz:.7g} S/s, but {self._what} says "
                f"{rate_hz:.7g} S/s; --rate overrides both."
            )
        if doubt > _NOTABLE_DOUBT and self._strict:
            self._table.note(
                f"from {self._what}, the rate and so the frequency are known only to about "
                f"{100 * doubt:.1g} %; give --rate if you know it."
            )
        for digits in range(1, 6):
            for simple in float(f"{rate_hz:.{digits}g}"), 1 / float(f"{1 / rate_hz:.{digits}g}"):
                if abs(simple / rate_hz - 1) <= min(doubt, 0.01 * 10.0**-digits):
                    return replace(timing, rate_hz=simple, origin=f"a fit to {self._what}")
        return replace(timing, rate_hz=rate_hz, origin=f"a fit to {self._what}")

    def place(self, stream: RowStream) -> Blocks:
        """The rows as blocks. A row without a time is left out, and so shows as a break."""
        with closing(stream):
            if self.fit is None:
                yield from consecutive(rows.values for rows in stream)
                return
            index = done = 0
            before = np.empty(0)
            for rows, following in pairwise(chain(_gathered(stream), [None])):
                assert rows is not None
                after = following.times_s if following else np.empty(0)
                cuts = self._cuts(before, rows.times_s, after, done)
                for start, end in pairwise(sorted({0, *cuts, len(rows)})):
                    index += cuts.get(start, 0)
                    yield Block(index, rows.values[:, start:end])
                    index += end - start
                before, done = rows.times_s, done + len(rows)

    def _cuts(self, before: Floats, times_s: Floats, after: Floats, done: int) -> dict[int, int]:
        """The samples lost just before each row of `times_s` that follows a break."""
        assert self.fit is not None
        repeats = len(times_s) // (np.count_nonzero(np.diff(times_s)) + 1)
        context = max(_CONTEXT_ROWS, 40 * int(repeats))
        before = before[-context:]
        stamps = Stamps.of(np.concatenate((before, times_s, after[:context])))
        breaks = find_breaks(stamps, self.fit.interval_s)
        if fault := self._unevenness(stamps, breaks, done - len(before)):
            if self._strict:
                raise fault
            self._table.note(f"time turns uneven in {self._what}, and is ignored where it is.")
            return {}
        cuts = {}
        for place in np.flatnonzero(breaks.missing):
            row = int(stamps.first_rows[place + 1]) - len(before)
            if 0 <= row < len(times_s):
                cuts[row] = int(min(abs(breaks.missing[place]), _MAX_LOST))
                if breaks.missing[place] < 0:
                    self._table.note(
                        f"time repeats or goes back in {self._what}; each such place is flagged as "
                        "a gap of one sample, and the results' times run on from there."
                    )
                else:
                    self._table.note(f"there are breaks in {self._what}; each is flagged as a gap.")
        return cuts

    def _unevenness(self, stamps: Stamps, breaks: Breaks, first_row: int) -> Unreadable | None:
        """The error, if the rate changes somewhere among these stamps."""
        span = min(256, len(breaks.missing))
        if span < 16:
            return None
        if _step_varies(stamps, breaks):
            return self._table.refuse(
                f"the sample rate changes throughout {self._what}, as a simulator's does; {_CURE}"
            )
        broken = np.concatenate(([0], np.cumsum(breaks.missing != 0)))
        rows = stamps.middle_rows[span:] - stamps.middle_rows[:-span]
        drift = np.abs(breaks.lateness[span:] - breaks.lateness[:-span]) - 2 * breaks.sway
        bad = ~(drift <= 1.5 + _MAX_WANDER * rows) | (broken[span:] - broken[:-span] > 0.4 * span)
        if bad.any():
            row = first_row + int(stamps.first_rows[np.argmax(bad) + span // 2])
            return self._table.refuse(
                f"the sample rate changes near row {row + 1} of {self._what}; split the file "
                f"there, {_CURE}"
            )
        wander = (np.ptp(breaks.lateness) - 2 * breaks.sway - 1.5) / np.ptp(stamps.middle_rows)
        if wander > 1e-4:
            self._table.note(
                f"the rate in {self._what} wanders by more than 0.01 %; one rate is used "
                "throughout, so the frequency is off by as much."
            )
        return None


def _step_varies(stamps: Stamps, breaks: Breaks) -> bool:
    """Whether long steps follow long ones. With jitter or rounding, short ones make up for them."""
    steps_s = np.diff(stamps.times_s)[breaks.missing == 0]
    if len(stamps.times_s) < stamps.rows or len(steps_s) < 64:
        return False
    swing = np.clip(steps_s / steps_s.mean() - 1, -1, 1)
    swing -= swing.mean()
    power = float(np.mean(swing**2))
    return power > _MAX_WANDER**2 and float(np.mean(swing[1:] * swing[:-1])) > 0.6 * power


def consecutive(arrays: Iterable[Floats]) -> Blocks:
    """Blocks of (channels, n) arrays that follow each other without a break."""
    index = 0
    for values in arrays:
        if values.shape[1]:
            yield Block(index, values)
            index += values.shape[1]


def _first_times(stream: Iterable[Rows]) -> Floats:
    parts, count, distinct = [np.empty(0)], 0, 0
    for rows in _gathered(stream):
        parts.append(rows.times_s)
        count += len(rows)
        distinct += int(np.count_nonzero(np.diff(rows.times_s)))
        if count >= (_HEAD_ROWS if distinct >= 500 else _MAX_HEAD_ROWS):
            break
    return np.concatenate(parts)


def _gathered(stream: Iterable[Rows]) -> Iterator[Rows]:
    """The rows that have a time, in pieces long enough to be each other's context."""
    held: list[Rows] = []
    count = distinct = 0
    for rows in chain(stream, [None]):
        if rows is not None:
            timed = np.abs(rows.times_s) < 1e20
            held.append(rows if timed.all() else Rows(rows.times_s[timed], rows.values[:, timed]))
            count += len(held[-1])
            distinct += int(np.count_nonzero(np.diff(held[-1].times_s)))
        if count and (rows is None or count >= (_CONTEXT_ROWS if distinct >= 64 else _HEAD_ROWS)):
            yield (
                held[0]
                if len(held) == 1
                else Rows(
                    np.concatenate([part.times_s for part in held]),
                    np.concatenate([part.values for part in held], axis=1),
                )
            )
            held, count, distinct = [], 0, 0
        elif not count:
            held = []
