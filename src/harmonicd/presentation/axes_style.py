"""What the panels of the picture share."""

from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes

BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#c0392b"


def keep_apart(axes: Axes, unit: str) -> None:
    """Rounding noise on a steady value must not fill the panel."""
    low_end, high_end = axes.get_ylim()
    middle = (low_end + high_end) / 2
    least = max(abs(middle) * 1e-4, 1e-3 if unit == "%" else 0)
    if high_end - low_end < 2 * least:
        axes.set_ylim(max(0, middle - least), middle + least)


def legend(axes: Axes, handles: list[Any], labels: list[str]) -> None:
    if handles:
        axes.legend(
            handles,
            labels,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=6,
            frameon=False,
            borderaxespad=0,
            columnspacing=1,
            handlelength=1.2,
        )


def mark_unmeasured(shade: Callable[..., Any], band_top: float, axis_top: float) -> None:
    """Above the usable band, a blank would look like no emission. `shade` draws a span."""
    if axis_top > band_top * 1.001:
        style = {"facecolor": "0.93", "edgecolor": "0.7", "hatch": "//", "linewidth": 0}
        shade(band_top, axis_top, label="not measured", **style)
