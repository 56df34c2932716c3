"""The report's plots, as SVG. No text of the user's enters one: names go in the captions."""

import io
import re
from typing import Any, Final

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from ..limit_tables import Floats
from ..observation.statistics import HarmonicCourse
from ..observation.waveform import POINTS
from ..standards.lighting import END_DEG, PEAK_DEG, START_DEG
from ..verdict import Angles, PhaseResult, Verdict

_INK: Final = "#1c2733"
_BLUE: Final = "#2b6ca3"
_RED: Final = "#c0281f"
_GREY: Final = "#b4bec8"
_SERIES: Final = (_BLUE, "#d9730d", "#2e8b57", "#8a4fb0", "#7a5c3e")
_DASHES: Final = ("-", "--", "-.", ":", (0, (6, 1.5)))
_STYLE: Final[dict[Any, Any]] = {
    "svg.fonttype": "none",
    "font.size": 8,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans"],
    "axes.edgecolor": "#8793a0",
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e3e8ed",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "legend.columnspacing": 1.1,
    "legend.handlelength": 1.6,
    "legend.handletextpad": 0.5,
    "legend.fontsize": 7.5,
}


def _axes(height_in: float) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(7.1, height_in))
    axes = figure.add_axes((0.085, 0.42 / height_in, 0.83, 1 - 0.68 / height_in))
    axes.grid(axis="y")
    return figure, axes


def _svg(figure: Figure) -> str:
    figure.legend(loc="upper left", bbox_to_anchor=(0.075, 1), ncols=7, borderaxespad=0)
    text = io.StringIO()
    nothing = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(text, format="svg", metadata=nothing, transparent=True)
    svg = text.getvalue()
    # Inside HTML a drawing needs no prologue or namespaces, and its groups' names would clash.
    return re.sub(r' xmlns(:xlink)?="[^"]*"|(?<=<g) id="[^"]*"', "", svg[svg.index("<svg") :])


def harmonics(phase: PhaseResult, height_in: float) -> str:
    figure, axes = _axes(height_in)
    orders = np.array([each.order for each in phase.orders])
    mean_a, max_a, limit_a = np.array(
        [(each.mean_a, each.max_a, each.limit_a) for each in phase.orders], float
    ).T
    verdicts = np.array([each.verdict for each in phase.orders])
    floor_a = phase.disregard_below_a or 0.005
    low_a = np.fmin.reduce([floor_a, *limit_a]) / 5
    for label, colour, chosen in (
        ("mean", _BLUE, verdicts == "pass"),
        ("mean, failed", _RED, verdicts == "fail"),
        ("mean, not judged", _GREY, np.isin(verdicts, ("disregarded", "none"))),
    ):
        if (shown := chosen & (mean_a > low_a)).any():
            axes.bar(orders[shown], mean_a[shown], 0.62, color=colour, label=label)
    shown = max_a > low_a
    axes.plot(orders[shown], max_a[shown], "o", color=_INK, markersize=2.2, label="maximum")
    if (shown := limit_a > 0).any():
        edges = orders[shown] - 0.48, orders[shown] + 0.48
        axes.hlines(limit_a[shown], *edges, color=_INK, linewidth=1.5, label="limit")
        axes.axhline(floor_a, color=_INK, linewidth=0.6, linestyle=":", label="disregarded below")
    axes.set_ylim(low_a, np.fmax.reduce([floor_a * 4, *limit_a, *max_a]) * 1.6)
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.set(xlim=(1.2, 40.8), xticks=range(3, 40, 2), xlabel="harmonic order", ylabel="current, A")
    return _svg(figure)


def waveforms(
    voltage_v: Floats | None, current_a: Floats, angles: Angles | None, height_in: float
) -> str:
    figure, axes = _axes(height_in)
    angle_deg = np.arange(POINTS) * 360 / POINTS
    traces = [(axes, current_a, _BLUE, "current", "A")]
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
        axes.vlines([*marks, *marks + 180], *bounds, color=_INK, lw=0.6, ls=":", label=label)
    axes.set(xlim=(0, 360), xticks=range(0, 361, 30), xlabel="angle, °")
    return _svg(figure)


def course(trend: HarmonicCourse, record: Verdict, height_in: float) -> str:
    """The five orders that came nearest their limits; with no limits, the five largest."""
    figure, axes = _axes(height_in)
    phases = list(record.phases.values())
    every = [(row, order) for row, phase in enumerate(phases) for order in phase.orders]
    limited = [(row, order) for row, order in every if order.verdict in ("pass", "fail")]
    limited = limited or [(row, order) for row, order in every if order.max_percent is not None]
    ranked = sorted(
        limited or every,
        key=lambda each: (each[1].verdict != "fail", -(each[1].max_percent or each[1].max_a or 0)),
    )
    # Each order once, from the phase in which it is worst.
    worst = {order.order: (row, order) for row, order in reversed(ranked)}
    chosen = [each for each in ranked if worst[each[1].order][1] is each[1]][: len(_SERIES)]

    end_s = trend.span_s * (
        np.flatnonzero(np.isfinite(trend.highest_a[:, 0, 1])).max(initial=0) + 1
    )
    unit_s, unit = (1, "s") if end_s < 600 else (60, "min") if end_s < 14400 else (3600, "h")
    times = (np.arange(len(trend.highest_a)) + 0.5) * trend.span_s / unit_s
    for (row, order), colour, dashes in zip(chosen, _SERIES, _DASHES, strict=False):
        values = trend.highest_a[:, row, order.order] * (
            100 / order.limit_a if order.limit_a else 1
        )
        label = f"order {order.order}" + (f", phase {row + 1}" if len(phases) > 1 else "")
        axes.plot(times, values, color=colour, linestyle=dashes, linewidth=1.2, label=label)
    if limited:
        for percent in (100, 150):
            axes.axhline(percent, color=_INK, linewidth=0.7 if percent == 100 else 0.4)
    observation = record.observation
    if observation.kind == "long-cyclic" and observation.start_s is not None and observation.end_s:
        axes.axvspan(observation.start_s / unit_s, observation.end_s / unit_s, color="#e8eff6")
    axes.set(
        xlim=(0, end_s / unit_s),
        ylim=(0, axes.dataLim.ymax * 1.08 if axes.dataLim.ymax > 0 else 1),
        xlabel=f"time from the first window, {unit}",
        ylabel="% of the limit" if limited else "current, A",
    )
    return _svg(figure)


def styled() -> Any:
    """A context in which plots look the same whatever the user's matplotlibrc says."""
    return mpl.rc_context({**mpl.rcParamsDefault, **_STYLE, "backend": "svg"})
