"""What `analyze` shows to people: the summary, the plot and the progress bar."""

from typing import BinaryIO

from harmonicd.formatting import MARKING_1991

from .digest import Digest
from .progress import ProgressBar
from .summary import summarise
from .views import Viewed, Views
from .wording import SHORT_WINDOW_NOTE

__all__ = ["MARKING_1991", "SHORT_WINDOW_NOTE", "Digest", "ProgressBar", "draw", "summarise"]


def draw(
    digest: Digest,
    name: str,
    file: BinaryIO,
    image_format: str,
    views: tuple[Views, Viewed] | None = None,
) -> None:
    """Write the picture of a recording as png, svg or pdf. Only this loads matplotlib."""
    from .plot import figure_of, styled

    with styled():
        figure_of(digest, name, views).savefig(file, format=image_format, dpi=110)
