"""One or more files as a source of volts and amperes, with a word on every choice made."""

import hashlib
import math
import os
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

import numpy as np

from harmonicd.diagnostics import Diagnostic
from harmonicd.errors import HarmonicdError

from ..source import Block, SourceInfo
from .arrays.memory import MemoryTable
from .channels.choice import choose, listing, number_columns
from .channels.merge import common_timing, side_by_side
from .channels.sensors import scale, scales_of, unmatched
from .formats import open_tables
from .table import Blocks, Floats, Table, printable
from .timebase.decimate import Decimator

if TYPE_CHECKING:
    from harmonicd.config.channels import ChannelSettings

_LONGEST_S: Final = 1e9


@dataclass(frozen=True)
class InputOptions:
    """What the user knows better than the file."""

    voltage: Sequence[str | int] = ()
    """Columns, by name or by number from 1, that become U1, U2 …"""
    current: Sequence[str | int] = ()
    voltage_scale: float | Sequence[float] = 1.0
    """One factor for all, or one for each."""
    current_scale: float | Sequence[float] = 1.0
    rate_hz: float | None = None
    sensors: "Sequence[ChannelSettings]" = ()
    """Applied to the channels of the same names."""
    from_s: float = 0.0
    to_s: float | None = None
    """These two bound the part that is measured, in seconds from the first sample."""

    @property
    def scales(self) -> dict[str, list[float]]:
        given = {"voltage": self.voltage_scale, "current": self.current_scale}
        return {quantity: np.ravel(each).tolist() for quantity, each in given.items()}

    def __post_init__(self) -> None:
        for quantity, scales in self.scales.items():
            if bad := [each for each in scales if not 1e-15 <= abs(each) <= 1e15]:
                raise HarmonicdError(
                    f"--{quantity}-scale is {bad[0]:g}; give a finite factor other than 0"
                )
        if self.rate_hz is not None and not 0 < self.rate_hz < math.inf:
            raise HarmonicdError(f"--rate is {self.rate_hz:g}; give the samples a second")
        if not 0 <= self.from_s < (_LONGEST_S if self.to_s is None else self.to_s) <= _LONGEST_S:
            raise HarmonicdError(
                "--from and --to count seconds from the first sample; give --from of 0 or more, "
                "and a later --to"
            )


class Recording:
    """A `Source` that delivers as fast as it is read, and starts again when it is opened again."""

    def __init__(self, tables: Sequence[Table], options: InputOptions) -> None:
        entries = number_columns(tables)
        picks = choose(entries, options.voltage, options.current)
        self._wanted: dict[Table, list[int]] = {}
        self._rows: dict[Table, list[int]] = {}
        for row, pick in enumerate(picks):
            self._wanted.setdefault(pick.entry.table, []).append(pick.entry.position)
            self._rows.setdefault(pick.entry.table, []).append(row)
        timings = {t: t.timing(wanted, options.rate_hz) for t, wanted in self._wanted.items()}
        rate_hz, start_time_ns, lags_s, rate_note = common_timing(timings, options.rate_hz)

        given = {
            n: x for q, each in options.scales.items() for n, x in scales_of(picks, q, each).items()
        }
        sensors = {sensor.name: sensor for sensor in options.sensors}
        lacking = list(unmatched(picks, options.sensors))
        self._scaled = [
            scale(pick, given[pick.name], sensors.get(pick.name), lags_s[pick.entry.table])
            for pick in picks
        ]
        self._diagnostics: list[Diagnostic] = []
        self._notes = [rate_note, *(each.note for each in self._scaled), *lacking]
        chosen = {pick.entry.number for pick in picks}
        left = [entry.label for entry in entries if entry.number not in chosen]
        if left and not (options.voltage or options.current):
            self._notes.append(
                f"Left out: {', '.join(left[:8])}{' …' if len(left) > 8 else ''}. "
                "Choose other channels with --voltage and --current."
            )
        for quantity in "voltage", "current":
            unused = all(pick.quantity != quantity for pick in picks)
            if unused and options.scales[quantity] != [1]:
                self._notes.append(
                    f"--{quantity}-scale has no effect, since no channel is a {quantity}; "
                    f"choose one with --{quantity}."
                )

        if decimator := Decimator.for_rate(rate_hz):
            if start_time_ns is not None:
                start_time_ns += round(decimator.lead / rate_hz * 1e9)
            rate_hz /= decimator.factor
            self._notes.insert(
                1,
                f"It is filtered and measured at {rate_hz:.9g} S/s, at which results count "
                f"samples. RMS and peak leave out what lies above about {rate_hz / 2e3:.0f} kHz.",
            )
        self._decimator = decimator
        self._first = math.ceil(options.from_s * rate_hz - 1e-6)
        self._end = math.inf if options.to_s is None else math.ceil(options.to_s * rate_hz - 1e-6)
        for table in self._wanted:
            table.needed_from = self._first * (decimator.factor if decimator else 1)
        if self._first or options.to_s:
            end = "the end" if options.to_s is None else f"{options.to_s:g} s"
            self._notes.append(f"Only the part from {options.from_s:g} s to {end} is measured.")
        band_hz = min(filter(None, (each.band_hz for each in timings.values())), default=None)
        channels = [each.channel for each in self._scaled]
        self._clips = [pick.entry.column.clip for pick in picks]
        self.info: Final = SourceInfo(
            description=printable(", ".join(f"{t.path.name} ({t.kind})" for t in self._wanted)),
            sample_rate_hz=rate_hz,
            channels=tuple(replace(c, band_hz=band_hz or c.band_hz) for c in channels),
            live=False,
            start_time_ns=start_time_ns,
            first_index=self._first,
            flagged=tuple(sorted(span for table in self._wanted for span in table.flagged)),
        )
        self.analysis: Final[dict[str, Any]] = dict(next(iter(self._wanted)).analysis)
        """The `dsp.Analysis` fields that the file states. One of our own captures states all."""
        if options.voltage or options.current or len(self._wanted) > 1:
            # These speak of the channels as they were captured.
            self.analysis.pop("reference", None)
            self.analysis.pop("wiring", None)
            self.analysis.pop("common_line", None)
        if [bool(pick.connection) for pick in picks if pick.quantity == "voltage"] == [True, True]:
            self.analysis["wiring"] = "3p3w"
        self._blocks: Blocks | None = None
        self._ended = False
        self.read_s = 0.0
        """From the start of the part to the end of the furthest block that has been read."""

    @property
    def notes(self) -> list[Diagnostic]:
        """Which rate, channels and units are used and why, and warnings. Reading may add some."""
        for table in self._wanted:
            self._notes += [note for note in table.notes if note not in self._notes]
        found = [Diagnostic("recording", note) for note in self._notes]
        self._diagnostics += [note for note in found if note not in self._diagnostics]
        return self._diagnostics

    @property
    def progress(self) -> float:
        """The part read so far, from 0 to 1."""
        of_part = self.read_s * self.info.sample_rate_hz / max(1, self._end - self._first)
        return 1.0 if self._ended else min(1.0, max(of_part, *(t.progress for t in self._wanted)))

    def checksums(self) -> dict[str, str]:
        """The SHA-256 of each of its files, by name."""
        found = {}
        for path in (path for table in self._wanted for path in table.files):
            with path.open("rb") as file:
                name = printable(str(path) if path.name in found else path.name)
                found[name] = hashlib.file_digest(file, "sha256").hexdigest()
        return found

    def open(self) -> SourceInfo:
        self.close()
        self._ended = False
        for table in self._wanted:
            table.progress = 0.0
        return self.info

    def start(self) -> None:
        self.open()

    def read(self) -> Block | None:
        if self._ended:
            return None
        if self._blocks is None:
            tables = list(self._wanted)
            self._blocks = side_by_side(
                [table.blocks(wanted) for table, wanted in self._wanted.items()],
                list(self._rows.values()),
                lambda number: tables[number].note("its end is not used: another file is shorter."),
            )
            if self._decimator:
                self._blocks = self._decimator.apply(self._blocks, self._clips)
            if self._first or self._end < math.inf:
                self._blocks = self._part(self._blocks)
        # Damaged bytes may decode to any number, and what is not finite is flagged downstream.
        with np.errstate(all="ignore"):
            block = next(self._blocks, None)
            if block is None:
                self._ended = True
                return None
            for row, (_, factor, offset, _) in enumerate(self._scaled):
                if factor != 1:
                    block.samples[row] *= factor
                if offset:
                    block.samples[row] += offset
        end_s = (
            block.first_index + block.samples.shape[1] - self._first
        ) / self.info.sample_rate_hz
        self.read_s = max(self.read_s, end_s)
        if block.samples.flags.forc:
            return block
        return replace(block, samples=np.ascontiguousarray(block.samples))

    def _part(self, blocks: Blocks) -> Blocks:
        found = False
        with closing(blocks):
            for block in blocks:
                if block.first_index >= self._end:
                    break
                first = max(block.first_index, self._first)
                stop = min(block.samples.shape[1], self._end - block.first_index)
                if (samples := block.samples[:, first - block.first_index : int(stop)]).size:
                    found = True
                    yield Block(first, samples, block.overloaded)
        if not found:
            raise next(iter(self._wanted)).refuse(
                "it has no sample between --from and --to; they count seconds from its first"
            )

    def close(self) -> None:
        blocks, self._blocks = self._blocks, None
        if blocks is not None and not getattr(blocks, "gi_running", False):
            blocks.close()


def open_recording(
    paths: Sequence[str | os.PathLike[str]], options: InputOptions | None = None
) -> Recording:
    """Read the headers of files that were recorded side by side, and choose their channels."""
    with np.errstate(all="ignore"):
        return Recording(open_tables([Path(path) for path in paths]), options or InputOptions())


def open_arrays(voltages: list[Floats], currents: list[Floats], options: InputOptions) -> Recording:
    """Each array is one channel's samples."""
    numbers = range(1, len(voltages) + len(currents) + 1)
    options = replace(options, voltage=numbers[: len(voltages)], current=numbers[len(voltages) :])
    return Recording([MemoryTable(voltages, currents)], options)


def list_channels(paths: Sequence[str | os.PathLike[str]]) -> str:
    """One line a channel: its number, name and unit."""
    with np.errstate(all="ignore"):
        return listing(number_columns(open_tables([Path(path) for path in paths])))
