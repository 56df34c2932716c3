"""The base of a test that observes a product's windows for some time, after the skip."""

from abc import abstractmethod
from typing import Final, Generic, Protocol, TypeVar

from harmonicd.client import Missed, Window
from harmonicd.columns.lookahead import WindowInBlock
from harmonicd.common.formatting import duration
from harmonicd.diagnostics import Diagnostic

from ..core.family import Draft, StandardTest
from ..core.findings import Findings
from ..core.options import EquipmentOptions
from ..core.verdict import Verdict
from .channels import ChannelMap
from .data_faults import (
    EDGES_S,
    LAST_MISSED,
    NO_WINDOW,
    SLACK_S,
    flags_of,
    method_fault,
    not_judged,
)


class WindowObserver(Protocol):
    observed_s: float

    @property
    def left_out_s(self) -> float:
        """The time that does not count towards the observation."""

    def add(self, window: WindowInBlock, time_s: float, flags: list[str]) -> None: ...

    def finish(self) -> None:
        """Process what was held back."""


_Observer = TypeVar("_Observer", bound=WindowObserver)


class WindowTest(StandardTest, Generic[_Observer]):
    """Finds the channels, skips the first seconds, notices missed windows and checks the length."""

    def __init__(self, options: EquipmentOptions) -> None:
        self._given: Final = options
        self._first: Window | None = None
        self._previous: Window | None = None
        self._started: tuple[ChannelMap, _Observer] | None = None
        self._refusal: Diagnostic | None = None
        self._missed = False
        self._left_out_s = 0.0

    @abstractmethod
    def observer_for(self, first: Window, bench: ChannelMap) -> _Observer: ...

    @abstractmethod
    def assess(self, blank: Verdict, bench: ChannelMap, observer: _Observer, final: bool) -> Draft:
        """The result. Unless it is `final`, leave out the faults that more time would cure."""

    def refusal(self, bench: ChannelMap) -> Diagnostic | None:
        """The fault if these channels rule out the test."""
        return None

    def is_over(self, observer: _Observer) -> bool:
        """Whether the test ends here, before any duration that was asked for."""
        return False

    def feed(self, item: object) -> None:
        if isinstance(item, Missed) and item.topic == "window":
            self._missed = True

    def feed_window(self, window: WindowInBlock) -> None:
        head = window.head
        # A later window shows by its `seq` that others were missed.
        flags, self._missed = flags_of(head, self._previous), False
        self._first, self._previous = self._first or head, head
        if not (self._started or self._start(window.record())):
            return
        assert self._started is not None
        observer, options = self._started[1], self._given
        time_s = (head.start - self._first.start) / head.sample_rate_hz
        if time_s < options.skip_s - SLACK_S:
            return
        observer.add(window, time_s, flags)
        self.observed_s, self._left_out_s = observer.observed_s, observer.left_out_s
        complete = options.target_s is not None and self.observed_s >= options.target_s - SLACK_S
        self.done = complete or self.is_over(observer)

    def _start(self, window: Window) -> bool:
        self._refusal = method_fault(window)
        if not self._refusal:
            bench = ChannelMap(window, self._given.channels, self._given.off_below_a)
            if not (refusal := self.refusal(bench)):
                self._started = bench, self.observer_for(window, bench)
            self._refusal = refusal
        # Standard windows may follow a short one.
        self.done = bool(self._refusal) and "short_window" not in window.flags
        return not self._refusal

    def had_ended_by(self, window: Window) -> bool:
        return self._previous is not None and window.seq >= self._previous.seq

    def finish(self) -> None:
        if self._started and not self.done:
            (observer := self._started[1]).finish()
            self.observed_s, self._left_out_s = observer.observed_s, observer.left_out_s

    def examine(self, blank: Verdict) -> Draft:
        return self._draft(blank, final=False)

    def conclude(self, blank: Verdict, recorded_s: float) -> Draft:
        covered_s = self._given.skip_s + self.observed_s + self._left_out_s
        edges_s = 0.0 if self.done else min(max(recorded_s - covered_s, 0.0), EDGES_S)
        too_short = (
            None if blank.partial else self.length_fault(self.observed_s + edges_s + SLACK_S)
        )
        draft = self._draft(blank, final=not (blank.partial or too_short))
        if self._started:
            draft.findings.add_faults("Signal", [LAST_MISSED] if self._missed else [])
            draft.findings.add_faults("Length", [too_short])
        elif not (blank.partial or self._refusal):
            draft.findings.add_faults("Signal", [NO_WINDOW])
        return draft

    def length_fault(self, length_s: float) -> Diagnostic | None:
        """The fault if the finished observation, taken to be this long, is too short."""
        options = self._given
        if length_s < options.shortest_s:
            needed = f"it needs at least {duration(options.shortest_s)}"
        elif options.duration_s and length_s < options.duration_s:
            needed = f"{options.duration_s:g} s were asked for"
        else:
            return None
        left_out = [f"the first {options.skip_s:g} s were skipped"] if options.skip_s else []
        if left_out_s := self._left_out_s:
            left_out.append(
                f"{duration(left_out_s)} were left out with the equipment off or changing"
            )
        why = f" ({', and '.join(left_out)})" if left_out else ""
        text = f"The observation of {duration(self.observed_s)} is too short: {needed}{why}."
        return Diagnostic("observation_too_short", text)

    def _draft(self, blank: Verdict, final: bool) -> Draft:
        if self._started is None:
            return Draft(blank, Findings(faults={"Signal": [*filter(None, [self._refusal])]}))
        draft = self.assess(blank, *self._started, final)
        draft.findings.notes += not_judged(self._started[0])
        return draft
