"""Finds the breaks in a column of times, and the interval between its samples.

Each time is turned into a lateness: how many samples it lies behind its row's place on an even
grid. Jitter and rounding move the lateness about and bring it back. Missing rows move it for good.
"""

from dataclasses import dataclass
from typing import Final, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .table import Floats

Integers: TypeAlias = NDArray[np.intp]

_REACH: Final = 15
"""Distinct times on either side over which the lateness is smoothed."""
_HORIZON: Final = 2000
"""Distinct times within which a lateness that is not a break has come back."""
_STEP: Final = 0.6


@dataclass(frozen=True)
class Stamps:
    """The distinct times of a column. Rows that repeat a rounded time share one."""

    times_s: Floats
    first_rows: Integers
    middle_rows: Floats

    @classmethod
    def of(cls, times_s: Floats) -> "Stamps":
        edges = np.concatenate(([0], np.flatnonzero(np.diff(times_s)) + 1, [len(times_s)]))
        distinct, middles = times_s[edges[:-1]] - times_s[0], (edges[:-1] + edges[1:] - 1) / 2
        if 4 <= len(distinct) < 0.75 * len(times_s):
            # The first and last times have only some of their rows here: count from the inside.
            rows = np.diff(edges)
            middles[0] = edges[1] - (max(rows[0], rows[1]) + 1) / 2
            middles[-1] = edges[-2] + (max(rows[-1], rows[-2]) - 1) / 2
        return cls(distinct, edges[:-1], middles)


@dataclass(frozen=True)
class Breaks:
    missing: Floats
    """Samples lost between each stamp and the next; -1 where the time goes back."""
    lateness: Floats
    """Of each stamp, smoothed, with the breaks taken out."""
    sway: float = 0.0
    """The largest move of the lateness that came back."""


def find_breaks(stamps: Stamps, interval_s: float) -> Breaks:
    lateness = stamps.times_s / interval_s - stamps.middle_rows
    excess = np.diff(lateness)
    missing = np.zeros(len(excess))
    if not len(excess) or np.abs(excess).max() < 0.25:
        return Breaks(missing, lateness)
    steps_s = np.diff(stamps.times_s)
    # A running median removes jitter and keeps a staircase as it is.
    windows = sliding_window_view(np.pad(lateness, _REACH, "edge"), 2 * _REACH + 1)
    smooth = np.concatenate(
        [np.sort(windows[at : at + 4096])[:, _REACH] for at in range(0, len(windows), 4096)]
    )
    scatter = float(np.quantile(np.abs(lateness - smooth), 0.95))
    padded = np.pad(smooth, _REACH, "edge")
    rise = padded[2 * _REACH + 1 :] - padded[: -2 * _REACH - 1]
    hurried = (steps_s < _STEP * interval_s) | (np.diff(stamps.first_rows) > 1)
    rounded = is_round(float(np.abs(steps_s).min()))
    sway = 0.0
    for sign in 1, -1:
        level = sign * smooth
        for start, end in _stretches(sign * rise > _STEP):
            step = level[end] - level[start]
            if step < max(0.5, 2 * scatter if start == 0 or end == len(excess) else 0):
                continue
            before, after = slice(max(0, start - _HORIZON), start + 1), slice(end, end + _HORIZON)
            loose = hurried[before.start : after.stop].sum() >= 3 or (rounded and step < 1.5)
            if loose and (
                level[after].min() < level[start] + step / 4
                or level[before].max() > level[end] - step / 4
            ):
                sway = max(sway, step)
            elif sign > 0:
                here = slice(start, end)
                missing[here] = _share(round(step), excess[here], np.diff(smooth[start : end + 1]))
            elif hurried[start:end].any():
                missing[start + np.argmin(excess[start:end])] = -1
    if scatter < 0.1:
        # Among times this exact, one that goes back is a row out of place.
        missing[steps_s < 0] = -1
    moves = np.where(missing, 0, np.diff(smooth))
    return Breaks(missing, np.concatenate(([0], np.cumsum(moves))), max(sway, 2 * scatter))


def is_round(step_s: float) -> bool:
    """Whether times may have been rounded to this step, in decimal or in binary."""
    return any(
        abs(step_s / base ** round(np.log(step_s) / np.log(base)) - 1) < 0.005
        for base in (10.0, 2.0)
    )


def _stretches(mask: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """The runs of True, joined over short holes."""
    places = np.flatnonzero(mask)
    parts = np.split(places, np.flatnonzero(np.diff(places) > _REACH) + 1)
    return [(int(part[0]), int(part[-1]) + 1) for part in parts if len(part)]


def _share(total: int, excess: Floats, smoothed: Floats) -> Floats:
    """Lay `total` missing samples on the steps between stamps that are too long."""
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
    """Of the interval, relative."""
    scatter: float
    """The times' RMS distance from the line, in samples."""
    spread: float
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
        first = _refine(stamps, float(guess))
        if first and not first.breaks and first.spread < 0.25:
            return first
        if first and (second := _refine(stamps, first.interval_s)):
            fits.append(second)
    if not fits:
        return None
    best = min(fits, key=lambda fit: (fit.scatter + 0.01) * (1.1 if fit.breaks else 1))
    # Rounding to nearly the interval skips or repeats a time at even distances. Read as breaks,
    # those leave no scatter at all, but one line passes within half a sample of every time.
    if best.breaks >= 4 and is_round(float(np.abs(np.diff(stamps.times_s)).min())):
        line = _line(stamps, np.zeros(len(slopes), bool))
        if line and line.spread < 1.1:
            return line
    return best


def _refine(stamps: Stamps, interval_s: float) -> Fit | None:
    return _line(stamps, find_breaks(stamps, interval_s).missing != 0) if interval_s > 0 else None


def _line(stamps: Stamps, broken: NDArray[np.bool_]) -> Fit | None:
    """One slope through all the unbroken stretches, each with its own offset."""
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
