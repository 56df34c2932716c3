"""Finds the breaks in a column of times, and the interval between its samples.

Each time is turned into a lateness: how many samples it lies behind its row's place on an even
grid. Jitter and rounding move the lateness about and bring it back. Missing rows move it for good.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Final

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..table import Floats
from .rounding import Bounds

_REACH: Final = 15
"""Distinct times on either side over which the lateness is smoothed."""
_HORIZON: Final = 2000
"""Distinct times within which the lateness must return if its jump is not a break."""
_STEP: Final = 0.6
"""The smallest jump of the lateness, in samples, that may be a break."""


class Stamps:
    """The distinct times of a column. Rows that repeat a rounded time share one."""

    def __init__(self, times_s: Floats) -> None:
        edges = np.concatenate(([0], np.flatnonzero(np.diff(times_s)) + 1, [len(times_s)]))
        self.rows, self.first_rows = len(times_s), edges[:-1]
        self._written_s: Floats = times_s[self.first_rows]
        self.times_s: Floats = self._written_s - times_s[0]
        self.middle_rows: Floats = (edges[:-1] + edges[1:] - 1) / 2
        if len(self.times_s) >= 4:
            # The first and last times have only some of their rows here: count from the inside.
            rows = np.diff(edges)
            if _repeats_at(rows > 1, 0):
                self.middle_rows[0] = edges[1] - (max(rows[0], rows[1]) + 1) / 2
            if _repeats_at(rows > 1, -1):
                self.middle_rows[-1] = edges[-2] + (max(rows[-1], rows[-2]) - 1) / 2

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds(self._written_s, np.append(self.first_rows, self.rows))


def _repeats_at(repeats: NDArray[np.bool_], end: int) -> bool:
    """Whether times repeat at this end. With fixed significant digits, only one end may repeat."""
    return bool((repeats[-_REACH:] if end else repeats[:_REACH]).mean() > 0.3)


@dataclass(frozen=True)
class Breaks:
    missing: Floats
    """Samples lost between each stamp and the next; -1 where the time goes back."""
    lateness: Floats
    """Each stamp's lateness, smoothed and with the breaks taken out."""
    jitter: float = 0.0
    """The largest jump of the lateness that was later undone."""


def find_breaks(stamps: Stamps, interval_s: float, allow_jitter: bool = True) -> Breaks:
    """Find the missing samples for a given interval.

    With `allow_jitter`, a jump that is later undone is not a break. Leave that off while the
    interval is only a guess, because a wrong interval undoes real jumps.
    """
    lateness = stamps.times_s / interval_s - stamps.middle_rows
    repeats = np.diff(stamps.first_rows) > 1
    if len(lateness) >= 4:
        # How many rows a repeated time at either end has lost can only be estimated.
        for outer, inner in (0, 1), (-1, -2):
            if _repeats_at(repeats, outer) and abs(lateness[outer] - lateness[inner]) < 1.6:
                lateness[outer] = lateness[inner]
    excess = np.diff(lateness)
    missing = np.zeros(len(excess))
    if not len(excess) or np.abs(excess).max() < 0.25:
        return Breaks(missing, lateness)
    if allow_jitter and stamps.bounds.allow(interval_s):
        return Breaks(missing, np.zeros(len(lateness)))
    steps_s = np.diff(stamps.times_s)
    # A running median removes jitter and keeps a staircase as it is.
    windows = sliding_window_view(np.pad(lateness, _REACH, "edge"), 2 * _REACH + 1)
    smooth = np.concatenate(
        [np.sort(windows[at : at + 4096])[:, _REACH] for at in range(0, len(windows), 4096)]
    )
    scatter = float(np.quantile(np.abs(lateness - smooth), 0.95))
    padded = np.pad(smooth, _REACH, "edge")
    rise = padded[2 * _REACH + 1 :] - padded[: -2 * _REACH - 1]
    too_short = (steps_s < _STEP * interval_s) | repeats
    jitter = 0.0
    for sign in 1, -1:
        for start, end in _stretches(sign * rise > _STEP):
            here, step = slice(start, end), sign * (smooth[end] - smooth[start])
            place = start + int(np.argmax(sign * excess[here]))
            # At either end the smoothing has only one side.
            if step < max(0.5, 0 if 3 <= place < len(excess) - 3 else 2 * scatter):
                continue
            if (
                allow_jitter
                and step < 1.5
                and repeats[here].mean() > 0.3
                and _in_band(lateness, place)
            ):
                continue
            jittery = too_short[max(0, start - _HORIZON) : end + _HORIZON].sum() >= 3 or (
                step < 1.5 and _is_round(steps_s[here])
            )
            # Lateness jumps up and recovers later, so a fall is examined backwards in time.
            span = (start, end) if sign > 0 else (len(excess) - end, len(excess) - start)
            if allow_jitter and jittery and _comes_back(smooth[::sign], *span):
                jitter = max(jitter, min(step, float(excess[here].max())))
            elif sign > 0:
                rises = np.diff(smooth[start : end + 1])
                missing[here] = _distribute(round(step), excess[here], rises)
            elif too_short[here].any():
                missing[place] = -1
    if scatter < 0.1:
        # Among times this exact, one that goes back is a row out of place.
        missing[steps_s < 0] = -1
    moves = np.where(missing, 0, np.diff(smooth))
    return Breaks(missing, np.concatenate(([0], np.cumsum(moves))), max(jitter, 2 * scatter))


def _in_band(lateness: Floats, place: int) -> bool:
    """Whether the lateness has the same extremes after `place` as before, as rounding gives."""
    before = lateness[max(0, place - _HORIZON) : max(1, place - 1)]
    after = lateness[min(place + 3, len(lateness) - 1) : place + _HORIZON]
    return bool(min(abs(after.min() - before.min()), abs(after.max() - before.max())) < 0.4)


def _comes_back(level: Floats, start: int, end: int) -> bool:
    """Whether a rise from `start` to `end` is undone, or would be if the times went on."""
    quarter = (level[end] - level[start]) / 4
    after = level[end : min(end + _HORIZON, len(level) - 3)]
    if after.min(initial=np.inf) < level[start] + quarter:
        return True
    before = level[max(3, start - _HORIZON) : start]
    as_high = np.flatnonzero(before > level[end] - quarter)
    return len(as_high) > 0 and len(after) < 1.5 * (len(before) - as_high[-1]) + 2 * _REACH


def _is_round(steps_s: Floats) -> bool:
    """Whether the times may have been rounded to their usual step, in decimal or in binary."""
    step_s = np.quantile(np.abs(steps_s), 0.25, method="lower")
    exponents = np.log(step_s) / np.log([10, 2])
    return bool(np.abs(exponents - np.rint(exponents)).min() < 0.003)


def _stretches(mask: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """The runs of True, joined over short holes."""
    places = np.flatnonzero(mask)
    parts = np.split(places, np.flatnonzero(np.diff(places) > _REACH) + 1)
    return [(int(part[0]), int(part[-1]) + 1) for part in parts if len(part)]


def _distribute(total: int, excess: Floats, smoothed: Floats) -> Floats:
    """Distribute `total` missing samples over the steps between stamps that are too long."""
    whole = np.rint(excess)
    if np.abs(excess - whole).max() < 0.25 and whole.min() >= 0:
        return whole
    shares = np.zeros(len(excess))
    jitter = max(0.0, -float(np.quantile(excess, 0.1)))
    likeliest = np.argsort(-(excess + 2 * smoothed))
    if excess[likeliest[0]] < 0.25:
        return shares
    left = float(total)
    for place in likeliest:
        if left <= 0 or excess[place] < 0.5 + jitter:
            break
        shares[place] = min(left, whole[place])
        left -= shares[place]
    shares[likeliest[0]] += left
    return shares


@dataclass(frozen=True)
class Fit:
    interval_s: float
    uncertainty: float
    """The interval's relative uncertainty."""
    scatter: float
    """The times' RMS distance from the line, in samples."""
    spread: float
    """The peak-to-peak distance from the line, in samples."""
    breaks: int


def fit_interval(stamps: Stamps) -> Fit | None:
    """The least-squares interval between the breaks; None if the times do not advance."""
    slopes = np.diff(stamps.times_s) / np.diff(stamps.middle_rows)
    if np.count_nonzero(slopes > 0) <= len(slopes) / 2:
        return None
    median = float(np.median(slopes[slopes > 0]))
    usual = (slopes > -median) & (slopes < 2.6 * median)
    guesses = [
        median,
        np.diff(stamps.times_s)[usual].sum() / np.diff(stamps.middle_rows)[usual].sum(),
        stamps.times_s[-1] / (stamps.middle_rows[-1] - stamps.middle_rows[0]),
    ]
    fits = []
    for guess in guesses:
        first = _refine(stamps, float(guess), allow_jitter=False)
        if first and not first.breaks and first.spread < 0.25:
            return first
        fits.append(first and _refine(stamps, first.interval_s))
    return _likeliest(stamps, [fit for fit in (*fits, _refine(stamps, float(guesses[-1]))) if fit])


def _likeliest(stamps: Stamps, fits: list[Fit]) -> Fit | None:
    if not fits:
        return None
    best = min(fits, key=lambda fit: (fit.scatter + 0.01) * (1.1 if fit.breaks else 1))
    if best.scatter > 0.5:
        # No clock is this unsteady: a host stamped the rows as they came, perhaps in bursts.
        best = min(fits, key=lambda fit: (fit.breaks, fit.scatter))
    # Up to three skips of an otherwise exact count may be rounding, but are likelier lost rows.
    if best.breaks >= 4 or best.scatter > 1e-3:
        interval_s = stamps.bounds.interval_near(best.interval_s)
        if interval_s and (line := _line(stamps, np.zeros(len(stamps.times_s) - 1, bool))):
            return replace(line, interval_s=interval_s)
    # Rounding to nearly the interval skips or repeats a time at even distances. Read as breaks,
    # those leave no scatter at all, but one line passes within half a sample of every time.
    steps_s = np.diff(stamps.times_s)
    if best.breaks >= 4 and _is_round(steps_s):
        line = _line(stamps, np.abs(steps_s / best.interval_s - np.diff(stamps.middle_rows)) > 1.6)
        if line and line.spread < 1.1 and line.breaks <= best.breaks - 4:
            return line
    return best


def _refine(stamps: Stamps, interval_s: float, allow_jitter: bool = True) -> Fit | None:
    if not interval_s > 0:
        return None
    return _line(stamps, find_breaks(stamps, interval_s, allow_jitter).missing != 0)


def _line(stamps: Stamps, broken: NDArray[np.bool_]) -> Fit | None:
    """One slope through all the unbroken stretches, with a separate offset for each."""
    if broken.mean() > 0.4:
        return None
    stretch = np.concatenate(([0], np.cumsum(broken)))
    weights = np.ones(len(stretch))
    if len(stretch) >= 6 and stamps.first_rows[-1] >= 1.5 * len(stretch):
        # A repeated time at either end of a stretch has lost some of its rows.
        weights[np.append(broken, True) | np.append(True, broken)] = 1e-12
    total = np.bincount(stretch, weights)
    rows, times_s = (
        values - (np.bincount(stretch, weights * values) / total)[stretch]
        for values in (stamps.middle_rows, stamps.times_s)
    )
    leverage = np.sum(weights * rows * rows)
    interval_s = float(np.sum(weights * rows * times_s) / leverage)
    if not 1e-15 < interval_s < 1e9:
        return None
    errors = (times_s / interval_s - rows)[weights == 1]
    if not len(errors):
        return None
    scatter = float(np.sqrt(np.mean(errors**2)))
    # Rounding errors are not independent, so allow for a tilt as well as for noise.
    uncertainty = scatter * max(4, 0.1 * np.sqrt(len(errors))) / np.sqrt(leverage)
    return Fit(interval_s, float(uncertainty), scatter, float(np.ptp(errors)), int(broken.sum()))
