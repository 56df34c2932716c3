"""The folder of the events' waveforms, held to a size by deleting the oldest."""

import re
import shutil
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Final

from harmonicd.client import VoltageEvent
from harmonicd.common.atomic_files import remove_drafts
from harmonicd.errors import HarmonicdError

from ..times import filing_time_us, moment

# Nothing else in the folder is counted or deleted.
_OURS: Final = re.compile(r"\d{8}T\d{6}\.\d{3}Z-[a-z_]+-[0-9a-f]+-\d+(-end)?\.(tdms|cfg|dat)")
# This much of the disk, or a tenth of a small one, is left for the history.
_RESERVE_BYTES: Final = 200_000_000


class EventFolder:
    def __init__(self, path: Path, max_bytes: int) -> None:
        self._path: Final = path.resolve()
        self._max_bytes: Final = max_bytes
        self.on_removal: Callable[[Path], None] = lambda path: None
        try:
            path.mkdir(parents=True, exist_ok=True)
            remove_drafts(self._path)
            ours = sorted(each for each in self._path.iterdir() if _OURS.fullmatch(each.name))
            self._sizes: Final = OrderedDict((each, each.stat().st_size) for each in ours)
        except OSError as error:
            raise HarmonicdError(
                f"cannot keep waveforms in {path}: {error.strerror}; give another folder"
            ) from error
        self._bytes = sum(self._sizes.values())

    def stem(self, event: VoltageEvent) -> Path:
        """Names sort by time, and take nothing from the record but letters and digits."""
        when = moment(filing_time_us(event.time))
        kind, run = re.sub("[^a-z_]", "_", event.kind), re.sub("[^0-9a-f]", "0", event.run)
        time = f"{when:%Y%m%dT%H%M%S}.{when.microsecond // 1000:03}Z"
        return self._path / f"{time}-{kind[:20]}-{run[:8]}-{event.seq}"

    def files_of(self, event: VoltageEvent) -> list[Path]:
        """Those that an earlier logger wrote for this record."""
        stem = self.stem(event)
        return [
            path
            for ending in (".tdms", ".cfg")
            if (path := Path(f"{stem}{ending}")) in self._sizes and self._sizes[path]
        ]

    def make_room(self, needed_bytes: int) -> None:
        if needed_bytes > self._max_bytes:
            raise HarmonicdError(
                f"one waveform takes {needed_bytes / 1e6:.1f} MB; raise --waveforms-max-size"
            )
        self._path.mkdir(parents=True, exist_ok=True)
        while self._sizes and self._bytes + needed_bytes > self._max_bytes:
            oldest = next(iter(self._sizes))
            for path in (
                (oldest, oldest.with_suffix(".dat")) if oldest.suffix == ".cfg" else [oldest]
            ):
                self.remove(path)
        disk = shutil.disk_usage(self._path)
        if disk.free - needed_bytes < min(_RESERVE_BYTES, disk.total // 10):
            raise HarmonicdError(f"the disk of {self._path} is nearly full; make room")

    def count(self, path: Path) -> None:
        """Take note of a file that is new, or has grown."""
        self._bytes -= self._sizes.pop(path, 0)
        self._sizes[path] = path.stat().st_size
        self._bytes += self._sizes[path]

    def remove(self, path: Path) -> None:
        self._bytes -= self._sizes.pop(path, 0)
        with suppress(OSError):
            path.unlink()
        self.on_removal(path)
