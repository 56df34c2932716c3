"""Dips, swells, interruptions and rapid changes of all phases together (IEC 61000-4-30).

    kind           starts when      ends when
    dip            any < T          all ≥ T + H
    swell          any > T          all ≤ T − H
    interruption   all < T          any ≥ T + H

Each stamp is the end of the cycle that decides.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Final

from ..compiled import Floats
from ..setup import Setup
from .bins import CLIPPED_HIGH, CLIPPED_LOW
from .depth import Depth
from .event_reference import EventReference
from .half_cycle import AHEAD, DAMAGE, RMS, Disturbance, Episode, HalfCycle, Recent, one_by_one
from .rapid_changes import Change, RapidChanges

_ANNOUNCED_AFTER_S: Final = 1.0
# An event is then told again whenever it has grown by this share, within these times.
_RENEWAL_SHARE, _RENEWAL_S = 0.05, (1.0, 60.0)
_TOUCH_CYCLES: Final = 0.01  # A window that ends on the very crossing does not overlap.
# The share of the RMS value that a clipped swell's fundamental has, and an input at its rail lacks.
_SWELL_SHARE: Final = {CLIPPED_HIGH: 0.99, CLIPPED_LOW: 0.99, CLIPPED_HIGH | CLIPPED_LOW: 0.9}


class _Excursion(Episode):
    """A dip, swell or interruption. `sense` is −1 for a swell, so that less is always worse."""

    def __init__(self, kind: str, first: HalfCycle, recent: Recent) -> None:
        super().__init__(first, recent)
        self.kind: Final = kind
        self.sense: Final = -1 if kind == "swell" else 1
        self.span: Final = [first.position - first.period * (0.5 - _TOUCH_CYCLES), math.inf]
        self.due_s = _ANNOUNCED_AFTER_S
        """The duration at which it is next told."""
        self.depth: Final = Depth(self.sense, recent)


class EventDetector:
    """Give it all voltages' values up to one position, then those up to a later one.

    `names` has the voltages by row, those of the three phases first.
    """

    def __init__(self, setup: Setup, names: dict[int, str]) -> None:
        analysis = setup.analysis
        self._names: Final = names
        self._rate_hz: Final = setup.sample_rate_hz
        self._dip: Final = analysis.dip_percent / 100
        self._swell: Final = analysis.swell_percent / 100
        self._interruption: Final = analysis.interruption_percent / 100
        self._hysteresis: Final = analysis.hysteresis_percent / 100
        self._recent: Final = Recent(list(names))
        self._reference: Final = EventReference(setup, self._recent)
        self._batch: Final[dict[int, list[float]]] = {row: [] for row in names}
        self._batch_kinds: set[str] = set()
        self._changes: Final = RapidChanges(analysis, setup.sample_rate_hz, self._recent)
        self._latest: Final[dict[int, float]] = {}
        self._open: Final[dict[str, _Excursion]] = {}
        self._spans: list[tuple[str, list[float]]] = []
        self._position, self._after_gap = 0.0, False

    def kinds(self, start: float, end: float) -> tuple[str, ...]:
        """Those that touch a span. Later calls are about later spans."""
        self._spans = [(kind, span) for kind, span in self._spans if span[1] > start]
        return tuple(sorted({kind for kind, span in self._spans if span[0] < end}))

    def add(self, values: dict[int, Floats]) -> list[Disturbance]:
        levels = {row: own[RMS].tolist() for row, own in values.items()}
        if not all(self._is_quiet(row, values[row], own) for row, own in levels.items()):
            ordered = sorted(chain(*map(one_by_one, values.values())))
            return [done for value in ordered for done in self._add(value)]
        for row, own in levels.items():
            self._recent.extend(row, values[row])
            if row in self._reference.levels:
                self._changes.skip(row, own)
                self._batch[row] += own
                self._latest[row] = own[-1]
        return []

    def end_batch(self) -> set[str]:
        """Call this every `BATCH_S`. Returns the dips, swells and interruptions in that time."""
        kinds, self._batch_kinds = self._batch_kinds, set()
        self._reference.slide(self._batch, bool(kinds))
        self._batch.update({row: [] for row in self._batch})
        return kinds

    def _is_quiet(self, row: int, values: Floats, levels: list[float]) -> bool:
        """Nearly always nothing happens, and that can be seen of many values at once."""
        if self._open or self._after_gap or any(values[DAMAGE].tolist()):
            return False
        lowest, highest = min(levels), max(levels)
        if not self._reference.stays(row, highest, max(values[AHEAD].tolist())):
            return False
        if (reference_v := self._reference.levels.get(row)) is None:
            return True
        within = self._dip < lowest / reference_v and highest / reference_v < self._swell
        return within and self._changes.stays_steady(row, lowest, highest, reference_v)

    def _add(self, value: HalfCycle) -> list[Disturbance]:
        if self._after_gap:
            self._recent.gap_until, self._after_gap = value.position + value.period, False
        self._position = value.position
        done: list[Disturbance] = []
        took_part, reference_v = value.row in self._reference.levels, self._reference.before(value)
        if reference_v and not math.isnan(ratio := self._ratio(value, reference_v)):
            self._latest[value.row] = value.rms
            if self._open or not self._dip <= ratio <= self._swell:
                done += self._compare(value)
        else:
            for excursion in self._open.values():
                excursion.add(value)
        self._batch_kinds.update(self._open)
        if (took_part and not reference_v) or (reference_v and value.damage):
            self._changes.forget()
        elif reference_v:
            self._batch[value.row].append(value.rms)
            if change := self._changes.add(value, self._reference.levels, bool(self._open)):
                done.append(self._rapid_change(change))
        self._recent.values[value.row].append(value)
        return done

    def finish(self, gap: bool) -> Iterator[Disturbance]:
        """What a gap or the end cuts off stays ongoing."""
        for excursion in self._open.values():
            excursion.flags.update(["gap"] * gap)
            excursion.span[1] = self._position
            yield self._excursion(excursion, ongoing=True)
        if (change := self._changes.change) and not change.void:
            change.flags.update(["gap"] * gap)
            yield self._rapid_change(change)
        self._open.clear()
        self._latest.clear()
        for values in self._recent.values.values():
            values.clear()
        self._changes.forget()
        self._after_gap = gap

    def _ratio(self, value: HalfCycle, reference_v: float) -> float:
        """NaN if the value says nothing. A clipped one is a lower bound, and never shows a dip."""
        ratio = value.rms / reference_v
        if value.flag != "overload":
            return ratio
        sound = value.fundamental >= _SWELL_SHARE[int(value.damage)] * value.rms
        return ratio if sound and ratio >= self._dip + self._hysteresis else math.nan

    def _compare(self, value: HalfCycle) -> Iterator[Disturbance]:
        levels, declared_v = self._reference.levels, self._reference.declared_v
        # An interruption is not measured against a sliding reference, if there is another.
        fixed = dict.fromkeys(levels, declared_v) if declared_v else levels
        for kind, limit, references in (
            ("dip", self._dip, levels),
            ("interruption", self._interruption, fixed),
            ("swell", self._swell, levels),
        ):
            ratios = {row: self._latest.get(row, v) / v for row, v in references.items()}
            sense, excursion = -1 if kind == "swell" else 1, self._open.get(kind)
            limit = sense * limit + self._hysteresis * bool(excursion)
            beyond = [sense * ratio < limit for ratio in ratios.values()]
            lasts = all(beyond) if kind == "interruption" else any(beyond)
            if lasts and not excursion:
                excursion = self._open[kind] = _Excursion(kind, value, self._recent)
                self._spans.append((kind, excursion.span))
            if not excursion:
                continue
            excursion.add(value)
            threshold = sense * (self._swell if sense < 0 else self._dip)
            excursion.rows.update(row for row, ratio in ratios.items() if sense * ratio < threshold)
            excursion.depth.add(value, ratios[value.row], references[value.row])
            if kind == "interruption" and "dip" in self._open:
                self._open["dip"].depth.contain(excursion.depth)
            if not lasts:
                excursion.span[1] = value.position
                yield self._excursion(self._open.pop(kind), ongoing=False)
            elif self._duration_s(excursion) > (due_s := excursion.due_s):
                excursion.due_s += min(max(_RENEWAL_SHARE * due_s, _RENEWAL_S[0]), _RENEWAL_S[1])
                told = self._excursion(excursion, ongoing=True)
                yield replace(told, renewal=due_s > _ANNOUNCED_AFTER_S)

    def _duration_s(self, episode: Episode) -> float:
        return (self._position - episode.start) / self._rate_hz

    def _excursion(self, excursion: _Excursion, ongoing: bool) -> Disturbance:
        ratio, reference_v = excursion.depth.extreme
        kind, extreme_v = excursion.kind, ratio * reference_v
        return self._result(kind, excursion, self._position, extreme_v, reference_v, ongoing)

    def _rapid_change(self, change: Change) -> Disturbance:
        settled = change.settled
        end = self._position if settled is None else change.end
        changes = 100 * change.largest, None if settled is None else 100 * settled
        levels = change.extreme_v, change.reference_v
        return self._result("rapid_change", change, end, *levels, settled is None, *changes)

    def _result(
        self,
        kind: str,
        episode: Episode,
        end: float,
        extreme_v: float,
        reference_v: float,
        ongoing: bool,
        max_change_percent: float | None = None,
        steady_change_percent: float | None = None,
    ) -> Disturbance:
        return Disturbance(
            *("event", episode.start, end, (), kind, (end - episode.start) / self._rate_hz),
            [self._names[row] for row in sorted(episode.rows)],
            *(extreme_v, 100 * extreme_v / reference_v, reference_v),
            "declared" if reference_v == self._reference.declared_v else "sliding",
            ongoing,
            sorted(episode.flags - {""}),
            episode.trace(self._names),
            max_change_percent,
            steady_change_percent,
        )
