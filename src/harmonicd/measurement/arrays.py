"""Measures arrays whose channels are fully described, as the self-verification needs."""

from collections.abc import Sequence

from harmonicd.client import Window
from harmonicd.columns.typed import decoded
from harmonicd.drivers.recordings.arrays.memory import MemoryTable
from harmonicd.drivers.recordings.recording import InputOptions, Recording
from harmonicd.drivers.recordings.table import Column, Floats
from harmonicd.dsp.setup import Analysis, Channel

from .offline import measure


def measure_windows(
    recording: Recording, analysis: Analysis, surfaces: bool = False
) -> list[Window]:
    """The window records that the daemon would publish. `surfaces` is as for `measure`."""
    records = decoded(measure(recording, analysis, ("window",), surfaces=surfaces))
    return [record for record in records if isinstance(record, Window)]


class ArraySource(Recording):
    """A recording with one array for each of `channels`, all of the same length."""

    def __init__(self, rows: Sequence[Floats], rate_hz: float, channels: Sequence[Channel]) -> None:
        columns = [Column(channel.name, channel.unit, stored=channel) for channel in channels]
        table = MemoryTable([row[:, None] for row in rows], columns)
        super().__init__([table], InputOptions(rate_hz=rate_hz))
