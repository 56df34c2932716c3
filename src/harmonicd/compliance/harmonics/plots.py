"""The plots of a test of harmonic currents, as SVG."""

from typing import Any

import numpy as np

from harmonicd.common.plot_style import BLUE, DASHES, GREY, INK, RED, SERIES, plain_ticks, time_unit

from ..core.limits_file import Floats
from ..core.verdict import Verdict
from ..core.verdict_sections import Angles, PhaseResult
from ..report.drawing import new_axes, to_svg
from .lighting import END_DEG, PEAK_DEG, START_DEG
from .observation.statistics import HarmonicTrend
from .observation.waveform import POINTS, Snapshot


def draw(record: Verdict, plot_data: tuple[HarmonicTrend, Snapshot | None]) -> dict[str, Any]:
    """The template's `plots`."""
    trend, snapshot = plot_data
    phases = {name: phase for name, phase in record.phases.items() if phase.orders}
    if not phases:
        return {}
    one, waveforms = len(phases) == 1, {}
    if snapshot:
        for name, current_a in snapshot.currents_a.items():
            voltage_v, angles = snapshot.voltages_v.get(name), record.angles.get(name)
            waveforms[name] = _waveforms(voltage_v, current_a, angles, 2.5 if one else 1.85)
    return {
        "harmonics": {name: _harmonics(p, 2.7 if one else 2.2) for name, p in phases.items()},
        "trend": _trend(trend, record),
        "waveforms": waveforms,
        "cycle_at_s": snapshot and snapshot.time_s,
        "cycle_order": snapshot and snapshot.order,
    }


def _harmonics(phase: PhaseResult, height_in: float) -> str:
    figure, axes = new_axes(height_in)
    rows = [(o.order, o.mean_a, o.max_a, o.limit_a) for o in phase.orders]
    orders, mean_a, max_a, limit_a = np.array(rows, float).T
    verdicts = np.array([o.verdict for o in phase.orders])
    floor_a = phase.disregard_below_a or 0.005
    low_a = np.fmin.reduce([floor_a, *limit_a]) / 5
    for label, colour, chosen in (
        ("mean", BLUE, verdicts == "pass"),
        ("mean, failed", RED, verdicts == "fail"),
        ("mean, not judged", GREY, np.isin(verdicts, ("disregarded", "none"))),
    ):
        if (shown := chosen & (mean_a > low_a)).any():
            axes.bar(orders[shown], mean_a[shown], 0.62, color=colour, label=label)
    shown = max_a > low_a
    axes.plot(orders[shown], max_a[shown], "o", color=INK, markersize=2.2, label="maximum")
    if (shown := limit_a > 0).any():
        edges = orders[shown] - 0.48, orders[shown] + 0.48
        axes.hlines(limit_a[shown], *edges, color=INK, linewidth=1.5, label="limit")
        axes.axhline(floor_a, color=INK, linewidth=0.6, linestyle=":", label="disregarded below")
    axes.set_ylim(low_a, np.fmax.reduce([floor_a * 4, *limit_a, *max_a]) * 1.6)
    axes.set_yscale("log")
    plain_ticks(axes.yaxis)
    axes.set(xlim=(1.2, 40.8), xticks=range(3, 40, 2), xlabel="harmonic order", ylabel="current, A")
    return to_svg(figure)


def _waveforms(
    voltage_v: Floats | None, current_a: Floats, angles: Angles | None, height_in: float
) -> str:
    figure, axes = new_axes(height_in)
    angle_deg = np.arange(POINTS) * 360 / POINTS
    traces = [(axes, current_a, BLUE, "current", "A")]
    if voltage_v is not None:
        traces.append((axes.twinx(), voltage_v, "#8793a0", "voltage", "V"))
        traces[-1][0].spines["right"].set_visible(True)
    for scale, values, colour, name, unit in traces:
        scale.plot(angle_deg, values, color=colour, linewidth=1.2, label=name)
        reach = 1.1 * np.abs(values).max() or 1.0
        scale.set(ylim=(-reach, reach), ylabel=f"{name}, {unit}")
    if angles:
        marks = np.array([START_DEG, PEAK_DEG, END_DEG])
        bounds = axes.get_ylim()
        label = "60°, 65° and 90° of each half cycle"
        axes.vlines([*marks, *marks + 180], *bounds, color=INK, lw=0.6, ls=":", label=label)
    axes.set(xlim=(0, 360), xticks=range(0, 361, 30), xlabel="angle, °")
    return to_svg(figure)


def _trend(trend: HarmonicTrend, record: Verdict) -> str:
    """The five orders that came nearest their limits; with no limits, the five largest."""
    figure, axes = new_axes(2.5)
    phases = list(record.phases.values())
    all_orders = [(row, order) for row, phase in enumerate(phases) for order in phase.orders]
    limited = [(row, order) for row, order in all_orders if order.verdict in ("pass", "fail")]
    limited = limited or [pair for pair in all_orders if pair[1].max_percent is not None]
    ranked = sorted(
        limited or all_orders,
        key=lambda pair: (pair[1].verdict != "fail", -(pair[1].max_percent or pair[1].max_a or 0)),
    )
    # Each order once, from the phase in which it is worst.
    worst = {order.order: (row, order) for row, order in reversed(ranked)}
    chosen = [pair for pair in ranked if worst[pair[1].order][1] is pair[1]][: len(SERIES)]

    used_slots = np.flatnonzero(np.isfinite(trend.highest_a[:, 0, 1])).max(initial=0) + 1
    end_s = trend.slots.slot_s * used_slots
    unit_s, unit = time_unit(end_s)
    times = trend.slots.middles_s / unit_s
    for (row, order), colour, dashes in zip(chosen, SERIES, DASHES, strict=False):
        scale = 100 / order.limit_a if order.limit_a else 1
        values = trend.highest_a[:, row, order.order] * scale
        label = f"order {order.order}" + (f", phase {row + 1}" if len(phases) > 1 else "")
        axes.plot(times, values, color=colour, linestyle=dashes, linewidth=1.2, label=label)
    if limited:
        for percent in (100, 150):
            axes.axhline(percent, color=INK, linewidth=0.7 if percent == 100 else 0.4)
    observation = record.observation
    if observation.kind == "long-cyclic" and observation.start_s is not None and observation.end_s:
        axes.axvspan(observation.start_s / unit_s, observation.end_s / unit_s, color="#e8eff6")
    axes.set(
        xlim=(0, end_s / unit_s),
        ylim=(0, axes.dataLim.ymax * 1.08 if axes.dataLim.ymax > 0 else 1),
        xlabel=f"time from the first window, {unit}",
        ylabel="% of the limit" if limited else "current, A",
    )
    return to_svg(figure)
