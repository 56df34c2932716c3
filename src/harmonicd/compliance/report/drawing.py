"""What the report's plots share. No text of the user's enters one: names go in the captions."""

import io
import re
from typing import Any, Final

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

INK: Final = "#1c2733"
BLUE: Final = "#2b6ca3"
RED: Final = "#c0281f"
GREY: Final = "#b4bec8"
SERIES: Final = (BLUE, "#d9730d", "#2e8b57", "#8a4fb0", "#7a5c3e")
DASHES: Final = ("-", "--", "-.", ":", (0, (6, 1.5)))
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


def new_axes(height_in: float) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(7.1, height_in))
    axes = figure.add_axes((0.085, 0.42 / height_in, 0.83, 1 - 0.68 / height_in))
    axes.grid(axis="y")
    return figure, axes


def plain_ticks(axis: Axis) -> None:
    """0.01 and 100 on a logarithmic axis, in place of powers of ten."""
    axis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())


def to_svg(figure: Figure) -> str:
    figure.legend(loc="upper left", bbox_to_anchor=(0.075, 1), ncols=7, borderaxespad=0)
    text = io.StringIO()
    nothing = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(text, format="svg", metadata=nothing, transparent=True)
    svg = text.getvalue()
    # Inside HTML a drawing needs no prologue or namespaces, and its groups' names would clash.
    return re.sub(r' xmlns(:xlink)?="[^"]*"|(?<=<g) id="[^"]*"', "", svg[svg.index("<svg") :])


def time_unit(end_s: float) -> tuple[int, str]:
    """The seconds in the unit that suits an axis of this length, and its name."""
    return (1, "s") if end_s < 600 else (60, "min") if end_s < 14400 else (3600, "h")


def styled() -> Any:
    """A context in which plots look the same whatever the user's matplotlibrc says."""
    return mpl.rc_context({**mpl.rcParamsDefault, **_STYLE, "backend": "svg"})
