"""The panels that show the half-cycle RMS, flicker, and the events on the ITIC curve."""

from typing import Any, Final

import numpy as np
from matplotlib.axes import Axes

from harmonicd.common import plot_style
from harmonicd.common.formatting import printable
from harmonicd.common.plot_style import AMBER, GREEN, INK, PURPLE, RED, legend
from harmonicd.common.running_ranges import Array
from harmonicd.common.time_slots import SlotExtremes
from harmonicd.itic_curve import LOWER, UPPER

from .supply_digest import SupplyDigest

_LEAST_PINST: Final = 1e-3
_MARKERS: Final = {
    "dip": (AMBER, "v"),
    "interruption": (RED, "x"),
    "swell": (PURPLE, "^"),
    "rapid_change": (GREEN, "o"),
}


def _envelope(extremes: SlotExtremes, gap_s: float) -> tuple[Array, Array]:
    """The line through the extremes. It joins empty slots up to `gap_s`, and breaks at more."""
    time_s, values = extremes.line()
    time_s, values = time_s[np.isfinite(values)], values[np.isfinite(values)]
    breaks = 1 + np.flatnonzero(np.diff(time_s) > max(gap_s, 2 * extremes.slots.slot_s))
    return np.insert(time_s, breaks, np.nan), np.insert(values, breaks, np.nan)


def flicker(axes: Axes, supply: SupplyDigest) -> None:
    """Draw Pinst over time, with the Pst of each interval."""
    handles: list[Any] = []
    for extremes in supply.pinst.values():
        time_s, pinst = _envelope(extremes, 0.5)
        handles += axes.plot(time_s, np.maximum(pinst, _LEAST_PINST), linewidth=0.7)
    for name, line in zip(supply.pinst, handles, strict=True):
        for record in supply.flicker:
            if pst := record.channels[name].pst:
                span_s = record.start / record.sample_rate_hz, record.end / record.sample_rate_hz
                style = ":" if record.partial else "--"
                axes.plot(span_s, [pst, pst], style, color=line.get_color(), linewidth=2)
    title = "Flicker: Pinst, and Pst dashed (dotted if partial)"
    xlim = supply.slots.start_s, axes.dataLim.xmax
    axes.set(title=title, xlabel="Time (s)", yscale="log", xlim=xlim)
    axes.set_ylim(_LEAST_PINST / 2, 2 * max(1, axes.dataLim.ymax))
    plot_style.plain_ticks(axes.yaxis)
    legend(axes, handles, [*map(printable, supply.pinst)])


def half_cycles(axes: Axes, supply: SupplyDigest, kind: str, unit: str) -> None:
    """Draw the half-cycle RMS of the channels in this unit, and shade the events."""
    handles, labels = list[Any](), []
    for name, extremes in supply.extremes.items():
        if supply.units[name] == unit:
            handles += axes.plot(*_envelope(extremes, 0.05), linewidth=1)
            labels.append(printable(name))
    for event_kind, (colour, _) in _MARKERS.items():
        events = [event for event in supply.events.values() if event.kind == event_kind]
        if spans := [(event.start / event.sample_rate_hz, event.duration_s) for event in events]:
            shade: Any = {"transform": axes.get_xaxis_transform(), "color": colour, "alpha": 0.2}
            handles.append(axes.broken_barh(spans, (0, 1), **shade))
            labels.append(event_kind.replace("_", " "))
    axes.set(title=f"{kind}, half-cycle RMS", xlabel="Time (s)", ylabel=unit)
    axes.margins(x=0)
    plot_style.widen_flat_axis(axes, unit)
    legend(axes, handles, labels)


def itic(axes: Axes, supply: SupplyDigest) -> None:
    """Draw each dip, swell and interruption as a point on the ITIC curve."""
    events = [event for event in supply.events.values() if event.kind != "rapid_change"]
    for curve in (UPPER, LOWER):
        axes.plot(*zip(*curve, strict=True), color=INK, linewidth=1)
    for kind, (colour, marker) in _MARKERS.items():
        points = [(max(e.duration_s, 0.008), e.extreme_percent) for e in events if e.kind == kind]
        if points:
            axes.plot(*zip(*points, strict=True), marker, color=colour, label=kind, clip_on=False)
    longest_s = max(100, 2 * max(event.duration_s for event in events))
    highest = max(200, 1.05 * max(event.extreme_percent for event in events))
    axes.set(title="ITIC curve", xlabel="Duration (s)", ylabel="% of the reference", xscale="log")
    axes.set(xlim=(1e-3, longest_s), ylim=(0, highest))
    plot_style.plain_ticks(axes.xaxis)
    legend(axes)
