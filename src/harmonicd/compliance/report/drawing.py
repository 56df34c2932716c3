"""Makes figures for the report, as inline SVG. Users' text goes only in their captions."""

import io
import re

from matplotlib.axes import Axes
from matplotlib.figure import Figure


def new_axes(height_in: float) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(7.1, height_in))
    axes = figure.add_axes((0.085, 0.42 / height_in, 0.83, 1 - 0.68 / height_in))
    axes.grid(axis="y")
    return figure, axes


def to_svg(figure: Figure) -> str:
    figure.legend(loc="upper left", bbox_to_anchor=(0.075, 1), ncols=7)
    text = io.StringIO()
    no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(text, format="svg", metadata=no_metadata, transparent=True)
    svg = text.getvalue()
    # Inline SVG needs no XML prologue or namespaces, and the groups' ids would clash in the page.
    return re.sub(r' xmlns(:xlink)?="[^"]*"|(?<=<g) id="[^"]*"', "", svg[svg.index("<svg") :])
