"""The panels that show the half-cycle RMS, flicker, and the events on the ITIC curve."""

from typing import Any, Final

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from harmonicd.client import printable
from harmonicd.common.running_ranges import Array
from harmonicd.itic_curve import LOWER, UPPER

from .axes_style import GREEN, ORANGE, RED, keep_apart, legend
from .digest import Digest
from .supply_digest import SupplyDigest

_LEAST_PINST: Final = 1e-3
_MARKS: Final = {
    "dip": (ORANGE, "v"),
    "interruption": (RED, "x"),
    "swell": ("#8e44ad", "^"),
    "rapid_change": (GREEN, "o"),
}


def _envelope(extremes: Array, supply: SupplyDigest, break_s: float) -> tuple[Array, Array]:
    """Each slot from its least to its greatest, so that one odd value stays visible."""
    slots = np.flatnonzero(np.isfinite(extremes[0]))
    time_s = np.repeat(supply.start_s + (slots + 0.5) * supply.slot_s, 2)
    breaks = 1 + np.flatnonzero(np.diff(time_s) > max(break_s, 2 * supply.slot_s))
    return np.insert(time_s, breaks, np.nan), np.insert(extremes.T[slots].ravel(), breaks, np.nan)


def flicker(axes: Axes, digest: Digest) -> None:
    supply, handles = digest.supply, list[Any]()
    for extremes in supply.pinst.values():
        time_s, pinst = _envelope(extremes, supply, 0.5)
        handles += axes.plot(time_s, np.maximum(pinst, _LEAST_PINST), linewidth=0.7)
    for name, line in zip(supply.pinst, handles, strict=True):
        for record in supply.flicker:
            if pst := record.channels[name].pst:
                span_s = record.start / record.sample_rate_hz, record.end / record.sample_rate_hz
                style = ":" if record.partial else "--"
                axes.plot(span_s, [pst, pst], style, color=line.get_color(), linewidth=2)
    title = "Flicker: Pinst, and Pst dashed (dotted if partial)"
    axes.set(title=title, xlabel="Time (s)", yscale="log", xlim=(supply.start_s, axes.dataLim.xmax))
    axes.set_ylim(_LEAST_PINST / 2, 2 * max(1, axes.dataLim.ymax))
    axes.yaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    legend(axes, handles, [*map(printable, supply.pinst)])


def half_cycles(axes: Axes, digest: Digest, kind: str, unit: str, names: list[str]) -> None:
    supply = digest.supply
    handles: list[Any] = []
    labels = []
    for name in names:
        handles += axes.plot(*_envelope(supply.extremes[name], supply, 0.05), linewidth=1)
        labels.append(printable(name))
    for event_kind, (colour, _) in _MARKS.items():
        events = [event for event in supply.events.values() if event.kind == event_kind]
        if spans := [(event.start / event.sample_rate_hz, event.duration_s) for event in events]:
            across = axes.get_xaxis_transform()
            handles.append(
                axes.broken_barh(spans, (0, 1), transform=across, color=colour, alpha=0.2)
            )
            labels.append(event_kind.replace("_", " "))
    axes.set(title=f"{kind}, half-cycle RMS", xlabel="Time (s)", ylabel=unit)
    axes.margins(x=0)
    keep_apart(axes, unit)
    legend(axes, handles, labels)


def itic(axes: Axes, digest: Digest) -> None:
    events = [event for event in digest.supply.events.values() if event.kind != "rapid_change"]
    for curve in (UPPER, LOWER):
        axes.plot(*zip(*curve, strict=True), color="0.3", linewidth=1)
    for kind, (colour, marker) in _MARKS.items():
        points = [(max(e.duration_s, 0.008), e.extreme_percent) for e in events if e.kind == kind]
        if points:
            axes.plot(*zip(*points, strict=True), marker, color=colour, label=kind, clip_on=False)
    longest_s = max(100, 2 * max(event.duration_s for event in events))
    highest = max(200, 1.05 * max(event.extreme_percent for event in events))
    axes.set(title="ITIC curve", xlabel="Duration (s)", ylabel="% of the reference", xscale="log")
    axes.set(xlim=(1e-3, longest_s), ylim=(0, highest))
    axes.xaxis.set_major_formatter("{x:g}")
    legend(axes, *axes.get_legend_handles_labels())
