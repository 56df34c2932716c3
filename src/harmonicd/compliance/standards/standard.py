"""What a standard is to the judge."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ..flicker.observer import FlickerObserver
from ..observation.statistics import HarmonicCourse
from ..observation.waveform import Snapshot
from ..options import LONG_CYCLE_S, Flag, Options
from ..survey.survey import Survey
from ..uncertainty import Budgets
from ..verdict import Verdict


@dataclass(frozen=True)
class Outcome:
    """A verdict, with what only the report's plots need."""

    record: Verdict
    trend: HarmonicCourse | None = None
    snapshot: Snapshot | None = None
    flicker: FlickerObserver | None = None
    survey: Survey | None = None
    logo: str = ""


FaultsBySubject = dict[str, list[str]]
"""The reasons for an invalid test, by subject, such as "Supply"."""


class Examined(NamedTuple):
    """A test so far, leaving aside that more is needed."""

    record: Verdict
    faults: FaultsBySubject


def reasons_of(faults: FaultsBySubject) -> list[str]:
    return [text for texts in faults.values() for text in texts]


class StandardTest(ABC):
    """One test in progress. It takes the records of one run, in order."""

    done = False
    """Whether no further record is needed."""
    observed_s = 0.0
    prompt = ""
    """What the operator is to do now."""
    budgets = Budgets(Options())
    """The judge sets these, before `examine` and `conclude`."""

    @abstractmethod
    def feed(self, item: object) -> None:
        """Take a record or a `Missed`."""

    @abstractmethod
    def conclude(self, blank: Verdict, recorded_s: float) -> Outcome:
        """Fill the verdict in. If the records ended early, it is `partial` and says why."""

    def finish(self) -> None:  # noqa: B027
        """Take in the records that were held back, since none will follow."""

    def examine(self, blank: Verdict) -> Examined:
        return Examined(self.conclude(blank, 0.0).record, {})


class Standard(NamedTuple):
    name: str
    title: str
    start: Callable[[Options], StandardTest]
    options: tuple[Flag, ...] = ()
    """Besides --duration and --skip, which every test takes."""
    check: Callable[[Options], None] = lambda options: None
    """Raises `HarmonicdError` if the options make no sense together."""
    topics: Callable[[Options, bool], tuple[str, ...]] = lambda options, plots: ()
    """What it needs besides the windows, without or with a report that has plots."""
    editions: dict[str, str] | None = None
    """What each adds to the title. The first is the default."""
    subject: str = "Harmonic current emissions"
    report: str = "checks"
    """The template that gives the report's sections of its own, and the name of its plots."""
    live_s: Callable[[Options], float | None] = lambda options: (
        options.needed_s if options.cycle_s else LONG_CYCLE_S
    )
    """How long to observe a daemon without --duration."""
    shortest_s: Callable[[Options], float] = lambda options: options.needed_s
    """The shortest observation of equipment that can pass."""
    takes_limits: bool = False
    """Whether a user's file may replace its limits."""
    of_supply: bool = False
    """It judges a period and no single run: it outlasts restarts, and can read a history."""
