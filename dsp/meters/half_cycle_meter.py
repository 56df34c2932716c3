"""Urms(½) of IEC 61000-4-30: the RMS value of one cycle, renewed at each crossing.

    samples -> bins -> each voltage's crossings -> values -> `half_cycles`
                                                          -> events -> `event`

A cycle ends on a crossing and has the length of the period, so a phase jump does not stretch it.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Final

from ..compiled import Floats
from ..setup import Setup
from .bins import Bins
from .crossings import FUNDAMENTAL, PERIOD, POSITION, Crossings
from .events import EventDetector
from .half_cycle import HalfCycle
from .meter import Meter, MeterResult

_BATCH_S: Final = 0.2


@dataclass(frozen=True)
class HalfCycleBatch(MeterResult):
    flags: list[str]
    channels: dict[str, dict[str, object]]


class HalfCycleMeter(Meter):
    """A current takes the crossings of its phase's voltage. A drive has no half cycles."""

    def __init__(self, setup: Setup) -> None:
        self._setup: Final = setup
        self._voltages: Final = setup.rows("voltage")
        partners = {i: u for u, i in setup.phases} | {u: u for u in self._voltages}
        self._followers: Final[dict[int, list[int]]] = {}
        for row in range(len(setup.channels)) if setup.analysis.mode == "grid" else ():
            leader = partners.get(row, (self._voltages or [row])[0])
            self._followers.setdefault(leader, []).append(row)
        self._detector: Final = EventDetector(setup)
        self._bins: Bins | None = None
        self._waiting: list[HalfCycle] = []
        # By row: the positions, the two RMS values and the flag of what is not yet in a batch.
        self._columns: Final[list[tuple[list[float], list[float], list[float], list[str]]]] = [
            ([], [], [], []) for _ in setup.channels
        ]
        self._flags: list[str] = []

    def events(self, start: float, end: float) -> tuple[str, ...]:
        return self._detector.kinds(start, end)

    def feed(
        self, samples: Floats, first_index: int, overloaded: Sequence[int] = ()
    ) -> Iterator[MeterResult]:
        if not self._followers:
            return
        if self._bins is None:
            self._begin(first_index)
        assert self._bins is not None
        self._bins.extend(samples, overloaded)
        yield from self._advance(self._bins, ended=False)

    def finish(self, gap: bool = False) -> Iterator[MeterResult]:
        if self._bins is not None:
            yield from self._advance(self._bins, ended=True)
            yield from self._detector.finish(gap)
        self._bins, self._flags = None, ["gap"] * gap

    def _begin(self, first_index: int) -> None:
        bins = self._bins = Bins(self._setup, first_index)
        nominal_hz = self._setup.analysis.nominal_frequency_hz
        self._crossings = {row: Crossings(bins, row, nominal_hz) for row in self._followers}
        self._batch_start = float(first_index)

    def _advance(self, bins: Bins, ended: bool) -> Iterator[MeterResult]:
        for leader, crossings in self._crossings.items():
            rows = self._followers[leader]
            lag = max(bins.delays[row] for row in rows) - bins.delays[leader]
            found = crossings.advance(lag + bins.nodes + 1, ended)
            for row in rows if found.size else ():
                self._measure(bins, row, found)
        last = min(crossings.last for crossings in self._crossings.values())
        longest = next(iter(self._crossings.values())).longest
        if last > 0:
            bins.held.forget_before(int(last - longest + min(bins.delays)) - 2 * bins.nodes)
        known = math.inf if ended else bins.origin + last * bins.factor
        # An event counts from half a cycle before its stamp.
        self.known_until = known - longest * bins.factor / 2

        self._waiting.sort()
        length = _BATCH_S * self._setup.sample_rate_hz
        while True:
            until = min(known, self._batch_start + length)
            count = bisect_left(self._waiting, (until,))
            for value in self._waiting[:count]:
                yield from self._detector.add(value)
            del self._waiting[:count]
            if until == known or not any(positions for positions, *_ in self._columns):
                return
            yield self._batch(until)

    def _measure(self, bins: Bins, row: int, found: Floats) -> None:
        levels = bins.levels(row, found[POSITION], found[PERIOD])
        positions, cycles, halves, flags = self._columns[row]
        rows = zip(*found[:FUNDAMENTAL].tolist(), *levels.tolist(), strict=True)
        rest = found[FUNDAMENTAL:].T.tolist() if row in self._voltages else None
        for k, (at, period, rms, half, clipped) in enumerate(rows):
            if clipped != clipped:  # NaN: the cycle is not all in the stream.
                continue
            flag = "bad_samples" if rms != rms else "overload" if clipped else ""
            positions.append(at := bins.origin + at * bins.factor)
            cycles.append(rms)
            halves.append(half)
            flags.append(flag)
            if rest:
                length, how = period * bins.factor, int(clipped)
                self._waiting.append(HalfCycle(at, row, rms, length, flag, how, *rest[k]))

    def _batch(self, until: float) -> HalfCycleBatch:
        channels: dict[str, dict[str, object]] = {}
        flags, self._flags = set(self._flags), []
        for channel, (positions, cycles, halves, marks) in zip(
            self._setup.channels, self._columns, strict=True
        ):
            count = bisect_left(positions, until)
            lists = {"positions": positions, "urms_half": cycles, "uhp": halves}
            taken = {name: values[:count] for name, values in lists.items()}
            channels[channel.name] = {"unit": channel.unit, **taken}
            flags.update(marks[:count])
            del positions[:count], cycles[:count], halves[:count], marks[:count]
        start, self._batch_start = self._batch_start, until
        return HalfCycleBatch("half_cycles", start, until, (), sorted(flags - {""}), channels)
