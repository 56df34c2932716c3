"""`harmonicd.measure`, and the results of a recording."""

import uuid
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from datetime import datetime
from functools import cached_property
from html import escape
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

from click import unstyle

from harmonicd.client import Message
from harmonicd.client.records import Metered
from harmonicd.client.topics import METERED, RESULTS
from harmonicd.diagnostics import Diagnostic, as_keyword, require
from harmonicd.presentation.views import VIEWS, Views
from harmonicd.quantities import in_scope
from harmonicd.storage.times import as_time

from .inputs import InputChoice, PathLike, as_paths
from .overview import Overview
from .records import LoggedRecords, Names, Records, names

if TYPE_CHECKING:
    import pyarrow as pa
    from matplotlib.figure import Figure

    from harmonicd.drivers.recordings.recording import Recording

_HELD: Final = (*RESULTS, *METERED)
_MOST_HELD: Final = 400
_BY_ORDER: Final = [quantity.name for quantity in in_scope("order") if quantity.smoothed]
_WAVEFORM_S, _LONGEST_WAVEFORM_S = 0.1, 5.0


class Results(Records):
    """The results of a recording. A short recording's records are kept in memory, and a long
    one is measured again for each use."""

    def __init__(self, paths: Sequence[Path], inputs: InputChoice) -> None:
        self.paths = list(paths)
        self.name: Final = ", ".join(map(str, paths)) or "arrays"
        self._inputs: Final = inputs
        self.recording: Final = inputs.open(paths)
        self.analysis: Final = inputs.analysis(self.recording)
        self._run: Final = uuid.uuid4().hex
        self._held: list[Message] | None = None
        self._reading = False

    @property
    def notes(self) -> list[str]:
        """Which rate, channels and units are used and why, and warnings. Reading may add some."""
        return [note.worded(as_keyword) for note in self.recording.notes]

    def hold(self, most: int | None) -> None:
        """Measure, and keep the records in memory if there are fewer than `most`."""
        with closing(self.messages(_HELD)) as messages:
            held = list(islice(messages, most))
        self._held = None if len(held) == most else held

    def messages(self, topics: tuple[str, ...]) -> Generator[Message, None, None]:
        from harmonicd.measurement.offline import measure

        if self._held is not None and all(t.startswith(_HELD) for t in topics):
            yield from (message for message in self._held if message.topic.startswith(topics))
            return
        recording, nested, self._reading = self._free_recording(), self._reading, True
        try:
            with closing(measure(recording, self.analysis, (*topics, *METERED), self._run)) as run:
                for message in run:
                    if message.topic.startswith(METERED):
                        self._add_notes(message.decode())
                    if message.topic.startswith(topics):
                        yield message
        finally:
            self._reading = nested

    def _add_notes(self, record: object) -> None:
        for text in record.notes if isinstance(record, Metered) else ():
            if (note := Diagnostic("meter_note", text)) not in self.recording.notes:
                self.recording.notes.append(note)

    def _free_recording(self) -> "Recording":
        """The recording, opened again if it is being read: a loop over it may ask for a table."""
        return self._inputs.open(self.paths) if self._reading else self.recording

    def overview(self, lines: bool = False) -> Overview:
        overview = Overview(lines)
        for message in self.messages(overview.topics):
            overview.add(message)
        return overview

    @cached_property
    def _overview(self) -> Overview:
        return self.overview()

    def summary(self) -> str:
        """The text that `harmonicd analyze` prints, with keywords in place of flags."""
        overview, recording = self._overview, self._free_recording()
        return unstyle(overview.summary(self.name, recording, self.analysis, as_keyword))

    def spectrum(self, channel: str) -> "pa.Table":
        """A table with a row for each order: the RMS over the windows without a flag. If there
        are none, the flagged windows are used, and the column `flags` says so."""
        import pyarrow as pa

        digest = self._overview.digest
        known = digest.first.channels
        require(channel in known, f"there is no channel {channel!r}; use one of {', '.join(known)}")
        means = {name: digest.overall(channel, name).mean.tolist() for name in _BY_ORDER}
        count, hz = len(means["harmonic"]), digest.mean("", "frequency_hz")
        numbers = {"frequency_hz": [order * hz for order in range(count)], **means}
        columns = {"harmonic_order": pa.array(range(count), pa.int32())}
        for name, values in numbers.items():
            # The interharmonics have one value fewer. `from_pandas` turns NaN into null.
            columns[name] = pa.array([*values, None][:count], pa.float64(), from_pandas=True)
        columns["unit"] = [known[channel].unit] * count
        columns["flags"] = [" ".join(digest.basis_flags)] * count
        return pa.table(columns)

    def plot(
        self,
        view: Names = (),
        *,
        channel: Names = (),
        range_hz: Sequence[tuple[float, float]] | tuple[float, float] = (),
        speed_hz: Sequence[float] | float = (),
        linear: bool = False,
        percent: bool = False,
        beside: Iterable["Results"] = (),
    ) -> "Figure":
        """Plot the overview or, if `view` is given, those views."""
        require({*names(view)} <= {*VIEWS}, f"view takes {', '.join(VIEWS)}")
        ranges: Any = [range_hz] if range_hz and isinstance(range_hz[0], int | float) else range_hz
        speeds = [speed_hz] if isinstance(speed_hz, int | float) else speed_hz
        views = Views(names(view), names(channel), ranges, speeds, linear, percent)
        return self.figure(self.overview(lines=True) if view else self._overview, views, beside)

    def figure(self, overview: Overview, views: Views, beside: Iterable["Results"]) -> "Figure":
        """Plot from an overview that has been collected already."""
        from harmonicd.measurement.offline import first_samples
        from harmonicd.presentation.line_plot import view_rows
        from harmonicd.presentation.plot import figure_of

        if not views.kinds:
            return figure_of(overview.digest, self.name)
        lines = [overview.lines, *(other.overview(lines=True).lines for other in beside)]
        length_s = _LONGEST_WAVEFORM_S if "to_s" in self._inputs.values else _WAVEFORM_S
        _, times_s, samples = first_samples(self._free_recording(), length_s)
        rows = view_rows(overview.digest, views, lines, times_s, samples)
        return figure_of(overview.digest, self.name, rows)

    def __repr__(self) -> str:
        channels = " ".join(channel.name for channel in self.recording.info.channels)
        held = "long"
        if self._held is not None:
            flagged = sum(bool(window.flags) for window in self.windows)
            held = f"{len(self.windows)} windows, {flagged} flagged"
        return f"<Results of {self.name[:120]!r}: {channels}; {held}>"

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self) if self._held is None else self.summary())}</pre>"


def measure(
    *paths: PathLike | Sequence[PathLike],
    since: str | datetime | None = None,
    until: str | datetime | None = None,
    **options: Any,
) -> Results | LoggedRecords:
    """Measure files, or the arrays `voltage` and `current`, as `harmonicd analyze` does.

    The keywords are that command's flags. If the file is a history, its records from `since` and
    before `until` are returned instead.
    """
    files, inputs = as_paths(paths), InputChoice.of_keywords(options)
    if history := inputs.history_in(files):
        return LoggedRecords(history, as_time(since), as_time(until, end=True))
    require(not (since or until), "since and until are for a history; use from_s and to_s")
    results = Results(files, inputs)
    results.hold(_MOST_HELD if files else None)
    return results
