"""A progress bar on stderr that appears only on a terminal, and only if a job takes long."""

import sys
import time
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Final

if TYPE_CHECKING:
    from rich.progress import Progress

_DELAY_S: Final = 1.0
_PERIOD_S: Final = 0.1


class ProgressBar(AbstractContextManager["ProgressBar"]):
    """A progress bar. `update` is cheap to call often, and rich loads only when the bar shows."""

    def __init__(self, label: str, *, wanted: bool = True) -> None:
        self._label: Final = label
        self._wanted: Final = wanted and sys.stderr.isatty()
        self._due_s = time.monotonic() + _DELAY_S
        self._bar: Progress | None = None

    def update(self, fraction: float, label: str = "") -> None:
        if not self._wanted or time.monotonic() < self._due_s:
            return
        self._due_s = time.monotonic() + _PERIOD_S
        if self._bar is None:
            from rich import console, progress
            from rich.table import Column

            self._bar = progress.Progress(
                progress.BarColumn(12),
                progress.TaskProgressColumn(),
                progress.TimeRemainingColumn(),
                progress.TextColumn("{task.description}", markup=False, table_column=Column()),
                console=console.Console(stderr=True),
                transient=True,
                auto_refresh=False,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._bar.add_task(self._label, total=1.0)
            self._bar.start()
        task, text = self._bar.task_ids[0], label or self._label
        self._bar.update(task, completed=fraction, description=text, refresh=True)

    def say(self, text: str) -> None:
        """Print a line that stays, above the bar."""
        if self._bar is None:
            print(text, file=sys.stderr, flush=True)
        else:
            self._bar.console.print(text, markup=False, emoji=False, highlight=False)

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.stop()
