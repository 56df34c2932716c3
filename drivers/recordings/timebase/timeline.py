"""From rows with times to an even grid: the one place that tells rounding, jitter, gaps, a
relay's tracking and a simulator's steps apart."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import chain, pairwise
from typing import Final

import numpy as np

from ...source import Block
from ..table import Blocks, Floats, Table, Timing, Unreadable
from .breaks import Breaks, Stamps, find_breaks, fit_interval
from .rows import CONTEXT_ROWS, HEAD_ROWS, Rows, RowStream, consecutive, gathered
from .uneven import Spacing, roughness

_MAX_HEAD_ROWS: Final = 2**21
_MAX_WANDER: Final = 0.01
_NOTABLE_DOUBT: Final = 5e-4
_MAX_LOST: Final = 2**44
_IF_EVEN: Final = "if the samples are evenly spaced all the same, add --rate"


class Timeline:
    """The interval that fits a file's first times, and the breaks in all of them."""

    def __init__(
        self,
        table: Table,
        rows: Callable[[Sequence[int]], RowStream],
        what: str,
        strict: bool = True,
        sampled: Sequence[int] = (),
        follow: bool = False,
    ) -> None:
        """`rows` reads the times with some columns, and `what` names them in messages.

        Unless `strict`, senseless times are ignored. With `follow`, uneven ones are resampled,
        if the values of the `sampled` columns do not show them to be false.
        """
        self._table, self._rows, self._what, self._strict = table, rows, what, strict
        self._follow = follow
        self.stuck_at: int | None = None
        """The row from which the times stand still."""
        with closing(rows([])) as head:
            times_s = _first_times(self._unstuck(head))[: self.stuck_at]
        self.first_s = float(times_s[0]) if len(times_s) else math.nan
        stamps = Stamps.of(times_s) if len(times_s) else None
        self._stamps = stamps
        self.fit = fit_interval(stamps) if stamps else None
        self.fault: Unreadable | None = None
        self.spacing: Spacing | None = None
        if not stamps or (not self.fit and np.mean(np.diff(times_s, prepend=np.inf) > 0) <= 0.5):
            self._find_senseless(times_s)
        elif self.fit and len(stamps.times_s) < min(4, len(times_s) / 2):
            self.fit = None
            self.fault = table.refuse(
                f"the times in {what} are rounded too coarsely to give the rate; add --rate"
            )
        else:
            self._find_spacing(stamps, sampled)
            if self.fit and len(stamps.times_s) < 0.75 * len(times_s):
                # The first row is somewhere within its rounded time.
                self.first_s -= float(stamps.middle_rows[0]) * self.fit.interval_s

    def _find_senseless(self, times_s: Floats) -> None:
        cure = _IF_EVEN
        if len(times_s) > 1 and np.mean(np.diff(times_s, prepend=np.inf) < 0) > 0.5:
            cure = "put the oldest row first, or add --rate if it is"
            self._table.note(
                f"time falls in {self._what}: if the newest row is first, every phase is reversed."
            )
        self.fault = self._table.refuse(f"the times do not advance in {self._what}; {cure}")

    def _find_spacing(self, stamps: Stamps, sampled: Sequence[int]) -> None:
        fit, what = self.fit, self._what
        breaks = fit and find_breaks(stamps, fit.interval_s)
        uneven = not breaks or _changes_at(stamps, breaks) is not None
        drifts = bool(fit and breaks and not uneven and _drifts(stamps, breaks, fit.interval_s))
        if not (uneven or drifts or (fit and fit.scatter > 0.02)):
            return
        rough = 1.0
        if sampled:
            with closing(self._rows(sampled)) as stream:
                rough = roughness(next(gathered(stream))[:CONTEXT_ROWS])
        uneven |= rough < 0.3
        if sampled and rough < 3 and (uneven or drifts):
            with closing(self._rows([])) as stream:
                self.spacing = Spacing.of(gathered(stream))
        if uneven:
            self.fit = None
            cure = _IF_EVEN
            if sampled and rough < 3 and not self.spacing:
                cure = "name their unit if it is not s, or save finer steps with more digits"
            self.fault = self._table.refuse(
                f"the times in {what} are uneven, and cannot be followed; {cure}"
            )
        if self.spacing and not self._follow:
            if uneven:
                self._table.note(
                    f"Warning: in {what} {self.spacing}. The samples are taken as evenly spaced, "
                    "so if those times are true the results are wrong: leave --rate out."
                )
            self.spacing = None

    def _unstuck(self, stream: Iterable[Rows]) -> Iterator[Rows]:
        """A counter that has reached its highest value stays there. Its rows run on evenly."""
        stuck_s = last_s = step_s = math.nan
        done = 0
        for rows in gathered(stream):
            times_s = rows.times_s
            ends_still = times_s[-1] == times_s[-16:][0]
            edges = np.flatnonzero(np.diff(times_s[: None if ends_still else 0])) + 1
            if len(edges) > 16 and len(rows) - edges[-1] > 16 + 8 * np.diff(edges).max():
                fit = fit_interval(Stamps.of(times_s[: edges[-1]]))
                if fit:
                    self.stuck_at, stuck_s, step_s = (
                        done + int(edges[-1]),
                        times_s[-1],
                        fit.interval_s,
                    )
                    last_s = times_s[edges[-1] - 1]
                    self._table.note(
                        f"time stops in {self._what}; later rows are taken to run on evenly."
                    )
            if self.stuck_at and (count := int(np.count_nonzero(same := times_s == stuck_s))):
                times_s = times_s.copy()
                times_s[same] = last_s + step_s * np.arange(1, count + 1)
                last_s += step_s * count
            done += len(rows)
            yield Rows(times_s, rows.values)

    def timing(self, declared: Timing) -> Timing:
        """The rate by the times; a declared rate is preferred as far as they cannot tell it off."""
        if self.spacing and self.fit and declared.rate_hz:
            self.spacing = None
        if spacing := self.spacing:
            self._table.note(
                f"in {self._what} {spacing}. The samples are resampled to one rate, and nothing "
                f"above {spacing.band_hz:.4g} Hz is measured, which the longest step cannot hold."
            )
            origin = f"resampling by {self._what}"
            return Timing(
                spacing.rate_hz, origin, declared.start_time_ns, self.first_s, spacing.band_hz
            )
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
                off = abs(simple / rate_hz - 1)
                # Rounding is biased where many times lie halfway, as those of a round rate do.
                rounded = digits <= 3 and doubt < off < 1e-3 and self._admits(simple)
                if rounded or off <= min(doubt, 0.01 * 10.0**-digits):
                    return replace(
                        timing, rate_hz=float(f"{simple:.15g}"), origin=f"a fit to {self._what}"
                    )
        return replace(timing, rate_hz=rate_hz, origin=f"a fit to {self._what}")

    def _admits(self, rate_hz: float) -> bool:
        return bool(self._stamps and self._stamps.bounds.admit(1 / rate_hz))

    def may_begin_at(self, row: int, elapsed_s: float) -> bool:
        """Whether no break lies before a row that is so long after the first."""
        return bool(
            self.fit and not self.spacing and abs(elapsed_s / self.fit.interval_s - row) < 0.5
        )

    def _note_breaks(self) -> None:
        self._table.note(f"there are breaks in {self._what}; each is flagged as a gap.")

    def _noting_gaps(self, blocks: Blocks) -> Blocks:
        end = 0
        for block in blocks:
            if block.first_index != end:
                self._note_breaks()
            end = block.first_index + block.samples.shape[1]
            yield block

    def place(self, stream: RowStream, index: int = 0) -> Blocks:
        """The rows as blocks, from an index on. One without a time shows as a break."""
        with closing(stream):
            if self.spacing:
                yield from self._noting_gaps(self.spacing.resample(gathered(stream)))
                return
            if self.fit is None:
                yield from consecutive(rows.values for rows in stream)
                return
            done = index
            before = np.empty(0)
            for rows, following in pairwise(chain(self._unstuck(stream), [None])):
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
        context = max(CONTEXT_ROWS, 40 * int(repeats))
        before = before[-context:]
        stamps = Stamps.of(np.concatenate((before, times_s, after[:context])))
        breaks = find_breaks(stamps, self.fit.interval_s)
        if (changed := _changes_at(stamps, breaks)) is not None:
            if self._strict:
                raise self._table.refuse(
                    f"the sample rate changes near row {done - len(before) + changed + 1} of "
                    f"{self._what}; split the file there"
                )
            self._table.note(f"time turns uneven in {self._what}, and is ignored where it is.")
            return {}
        span = np.ptp(stamps.middle_rows)
        if (
            len(breaks.missing) >= 16
            and np.ptp(breaks.lateness) - 2 * breaks.sway - 1.5 > 1e-4 * span
        ):
            self._table.note(
                f"the rate in {self._what} wanders by more than 0.01 %; one rate is used "
                "throughout, so the frequency is off by as much."
            )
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
                    self._note_breaks()
        return cuts


def _changes_at(stamps: Stamps, breaks: Breaks) -> int | None:
    """The row near which the rate changes, if it does among these stamps."""
    span = min(256, len(breaks.missing))
    if span < 16:
        return None
    if _step_varies(stamps, breaks):
        return 0
    broken = np.concatenate(([0], np.cumsum(breaks.missing != 0)))
    rows = stamps.middle_rows[span:] - stamps.middle_rows[:-span]
    drift = np.abs(breaks.lateness[span:] - breaks.lateness[:-span]) - 2 * breaks.sway
    bad = ~(drift <= 1.5 + _MAX_WANDER * rows) | (broken[span:] - broken[:-span] > 0.4 * span)
    return int(stamps.first_rows[np.argmax(bad) + span // 2]) if bad.any() else None


def _drifts(stamps: Stamps, breaks: Breaks, interval_s: float) -> bool:
    """Whether finely written times leave the line smoothly, and by more than their rounding."""
    if len(stamps.times_s) < max(64, stamps.rows) or np.ptp(breaks.lateness) < 0.05:
        return False
    jitter = float(np.quantile(np.abs(np.diff(stamps.times_s, 2)), 0.98)) / interval_s
    smooth = jitter < min(0.02, np.ptp(breaks.lateness) / 10)
    return bool(smooth and not stamps.bounds.admit(interval_s))


def _step_varies(stamps: Stamps, breaks: Breaks) -> bool:
    """Whether long steps follow long ones. With jitter or rounding, short ones make up for them."""
    steps_s = np.diff(stamps.times_s)[breaks.missing == 0]
    if len(stamps.times_s) < stamps.rows or len(steps_s) < 64:
        return False
    swing = np.clip(steps_s / steps_s.mean() - 1, -1, 1)
    swing -= swing.mean()
    power = float(np.mean(swing**2))
    return power > _MAX_WANDER**2 and float(np.mean(swing[1:] * swing[:-1])) > 0.6 * power


def _first_times(stream: Iterable[Rows]) -> Floats:
    parts, count, distinct = [np.empty(0)], 0, 0
    for rows in stream:
        parts.append(rows.times_s)
        count += len(rows)
        distinct += int(np.count_nonzero(np.diff(rows.times_s)))
        if count >= (HEAD_ROWS if distinct >= 500 else _MAX_HEAD_ROWS):
            break
    return np.concatenate(parts)
