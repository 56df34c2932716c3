"""Links from a history to the files of its events' samples. They survive a move of both."""

import os
import re
from pathlib import Path
from typing import Final

_MOST_FOLDERS_UP: Final = 3


def link_to(file: Path, history: Path) -> str:
    """From the history's folder, unless they are on different drives."""
    try:
        return Path(os.path.relpath(file, history.resolve().parent)).as_posix()
    except ValueError:
        return str(file)


def follow(link: str, written_to: str | None, history: Path) -> Path:
    """Where the file is now or, if it is nowhere, where the link leads.

    `written_to` is its absolute path at the time, which serves if the history has moved alone.
    Earlier releases kept only that: then its last parts are looked for around the history.
    """
    folder = history.resolve().parent
    parts = re.split(r"[/\\]", written_to or link)
    around = (
        base.joinpath(*parts[-count:])
        for base in [folder, *folder.parents][: _MOST_FOLDERS_UP + 1]
        for count in range(1, len(parts))
    )
    direct = Path(os.path.normpath(folder / link))
    places = (place for each in ([direct, Path(written_to or direct)], around) for place in each)
    return next(filter(os.path.isfile, places), direct)
