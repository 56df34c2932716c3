"""The waveform, the 5 Hz lines with their groups, speeds side by side, and the spectrogram."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import NullFormatter

from harmonicd.client import printable
from harmonicd.common.formatting import count
from harmonicd.common.running_ranges import Array
from harmonicd.errors import require

from .axes_style import BLUE, GREEN, ORANGE, RED, legend, mark_unmeasured
from .digest import Digest
from .line_digest import BIN_HZ, LineDigest, Speed
from .views import Viewed, Views

_DECADES, _MOST_SPEEDS, _MOST_BINS = 6, 4, 220
_Range = tuple[float, float]


def view_rows(digest: Digest, views: Views, viewed: Viewed) -> Iterator[list[tuple[Any, ...]]]:
    channels = digest.first.channels
    firsts = {channels[name].unit: name for name in reversed(channels)}
    names = views.channels or [name for name in channels if name in firsts.values()]
    for name in names:
        require(name in channels, f"there is no channel {name!r}; use one of {', '.join(channels)}")
    for kind, name in ((kind, name) for kind in views.kinds for name in names):
        if kind == "waveform":
            yield [(_waveform, name, viewed.times_s, viewed.samples[list(channels).index(name)])]
            continue
        require(
            all(each.speeds and name in each.speeds[0].first.channels for each in viewed.lines),
            f"--view {kind} needs {name} in each recording, and a fundamental to lock to",
        )
        main = viewed.lines[0]
        speeds = _chosen(viewed.lines, views, kind == "speeds")
        ranges_hz = views.ranges_hz or _two_ranges(speeds, name)
        if kind == "speeds":
            yield from (
                [(_lines, name, s, span, views, speeds) for s in speeds] for span in ranges_hz
            )
        elif kind == "lines":
            yield [(_lines, name, speeds[0], span, views, speeds[:1]) for span in ranges_hz]
        else:
            yield [(_spectrogram, name, main, span, views) for span in ranges_hz]


def _chosen(digests: list[LineDigest], views: Views, several: bool) -> list[Speed]:
    if views.speeds_hz:
        every = [speed for digest in digests for speed in digest.speeds]
        found = []
        for hz in views.speeds_hz:
            near = [speed for speed in every if abs(speed.frequency_hz / hz - 1) <= 0.02]
            held = ", ".join(f"{speed.frequency_hz:.4g}" for speed in every[:8])
            require(near, f"no window is within 2 % of --speed {hz:g}; the longest held are {held}")
            found.append(max(near, key=lambda speed: speed.windows))
        return found
    if not several:
        return digests[0].speeds[:1]
    found = [digest.speeds[0] for digest in digests]
    for speed in digests[0].speeds if len(digests) == 1 else ():
        apart = all(abs(speed.frequency_hz / other.frequency_hz - 1) > 0.03 for other in found)
        if (
            apart
            and speed.windows >= max(found[0].windows / 10, min(3, found[0].windows))
            and len(found) < _MOST_SPEEDS
        ):
            found.append(speed)
    return sorted(found, key=lambda speed: speed.frequency_hz)


def _two_ranges(speeds: list[Speed], name: str) -> list[_Range]:
    top_hz = len(speeds[0].of(name)[0]) * speeds[0].frequency_hz / speeds[0].first.cycles
    split_hz = 40.5 * max(speed.frequency_hz for speed in speeds)
    return [(0, split_hz), (split_hz, top_hz)] if top_hz > 1.5 * split_hz else [(0, top_hz)]


def _waveform(axes: Axes, digest: Digest, name: str, times_s: Array, values: Array) -> None:
    breaks = np.flatnonzero(np.diff(times_s) > 1.5 / digest.first.sample_rate_hz) + 1
    points = (np.insert(each, breaks, np.nan) for each in (times_s, values))
    axes.plot(*points, color=BLUE, linewidth=0.6)
    axes.set(title=f"{printable(name)}: the samples", xlabel="Time (s)")
    axes.set_ylabel(digest.first.channels[name].unit)
    axes.margins(x=0)


def _levels(speed: Speed, name: str, views: Views) -> tuple[Array, list[Array]]:
    """The lines' frequencies, and the lines and groups in the picture's unit."""
    parts, cycles = speed.of(name), speed.first.cycles
    scale = 100 / (parts[0][cycles] or np.nan) if views.percent else 1
    return np.arange(len(parts[0])) * speed.frequency_hz / cycles, [scale * part for part in parts]


def _lines(
    axes: Axes,
    digest: Digest,
    name: str,
    speed: Speed,
    span: _Range,
    views: Views,
    peers: list[Speed],
) -> None:
    lines_hz, (lines, subgroups, centred, bands) = _levels(speed, name, views)
    shown, hz = (lines_hz >= span[0]) & (lines_hz <= span[1]), speed.frequency_hz
    require(
        shown.any(),
        f"--range {span[0]:g}:{span[1]:g} holds no line; they end at {lines_hz[-1]:.0f} Hz",
    )
    axes.vlines(lines_hz[shown], 0, lines[shown], color=BLUE, linewidth=0.7, label="line")
    orders, centres_hz = np.arange(len(subgroups)) * hz, np.array(speed.first.band_centres_hz)
    for label, x, y, marker, colour in (
        ("subgroup", orders[1:], subgroups[1:], "o", RED),
        ("centred", orders[: len(centred)] + hz / 2, centred, "v", ORANGE),
        ("200 Hz band", centres_hz, bands, "_", GREEN),
    ):
        if (inside := (x >= span[0]) & (x <= span[1]) & (y > 0)).any():
            axes.plot(
                x[inside],
                y[inside],
                marker,
                color=colour,
                markersize=4,
                fillstyle="none",
                label=label,
            )
    # Speeds share a scale. A linear one leaves out the fundamental, which would dwarf the rest.
    top = 1e-30
    for peer in peers:
        peer_hz, (values, *_) = _levels(peer, name, views)
        counted = (peer_hz >= span[0]) & (peer_hz <= span[1])
        counted[peer.first.cycles] &= not views.linear or counted.sum() == 1
        top = max(top, np.fmax.reduce(values[counted], initial=0))
    if views.linear:
        axes.set_ylim(0, 1.5 * top)
    else:
        axes.set(yscale="log", ylim=(3 * top / 10**_DECADES, 3 * top))
        axes.yaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    windows = count(speed.windows, "flagged window" if speed.first.flags else "window")
    axes.set(
        title=f"{printable(name)} at {hz:.4g} Hz, {windows}", xlabel="Frequency (Hz)", xlim=span
    )
    axes.set_ylabel("% of the fundamental" if views.percent else digest.first.channels[name].unit)
    axes.set_title(axes.get_title("left"), pad=18)
    mark_unmeasured(axes.axvspan, lines_hz[-1] + lines_hz[1] / 2, span[1])
    if speed is peers[-1]:
        legend(axes, *axes.get_legend_handles_labels())


def _spectrogram(
    axes: Axes, digest: Digest, name: str, lines: LineDigest, span: _Range, views: Views
) -> None:
    slots = max(1, round((lines.end_s - lines.start_s) / lines.slot_s))
    peaks = lines.peaks[list(digest.first.channels).index(name), :slots].T
    if views.percent:
        peaks = 100 * peaks / np.maximum(np.fmax.reduce(peaks[1:]), 1e-30)
    first, end = round(span[0] / BIN_HZ), min(len(peaks), round(span[1] / BIN_HZ) + 1)
    require(first < end, f"--range {span[0]:g}:{span[1]:g} lies above the usable band")
    # A line is thinner than a pixel, and must not be averaged away.
    starts = np.arange(0, end - first, -(-(end - first) // _MOST_BINS))
    shown = np.fmax.reduceat(peaks[first:end], starts)
    top = max(1e-30, float(np.fmax.reduce(shown, axis=None)))
    least = top / 10 ** (_DECADES - 1)
    mesh = axes.pcolormesh(
        lines.start_s + np.arange(slots + 1) * lines.slot_s,
        (np.append(starts + first, end) - 0.5) * BIN_HZ,
        np.maximum(shown, least),
        norm=Normalize(0, top) if views.linear else LogNorm(least, top),
        rasterized=True,
    )
    unit = "% of the greatest line" if views.percent else digest.first.channels[name].unit
    bar = axes.figure.colorbar(mesh, ax=axes, label=unit, format="{x:g}", pad=0.01)
    bar.minorticks_off()
    flagged_s = lines.start_s + np.flatnonzero(lines.flagged) * lines.slot_s
    spans = [(start_s, lines.slot_s) for start_s in flagged_s]
    axes.broken_barh(spans, (0.96, 0.04), transform=axes.get_xaxis_transform(), color=RED)
    title = printable(name) + "; flagged windows are marked in red" * bool(spans)
    axes.set(title=title, xlabel="Time (s)", ylabel="Frequency (Hz)")
    axes.grid(False)
    mark_unmeasured(axes.axhspan, (len(peaks) + 0.5) * BIN_HZ, span[1])
    if (marked := axes.get_legend_handles_labels())[0]:
        legend(axes, *marked)
