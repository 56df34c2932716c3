"""What `analyze` shows to people: the summary, the plot and the progress bar."""

from typing import BinaryIO

from harmonicd.formatting import MARKING_1991

from .digest import Digest
from .progress import ProgressBar
from .summary import summarise
from .wording import SHORT_WINDOW_NOTE

__all__ = ["MARKING_1991", "SHORT_WINDOW_NOTE", "Digest", "ProgressBar", "draw", "summarise"]


def draw(digest: Digest, name: str, file: BinaryIO, image_format: str) -> None:
    """Write the picture of a recording as png, svg or pdf. Only this loads matplotlib."""
    from .plot import figure_of

    figure_of(digest, name).savefig(file, format=image_format)
