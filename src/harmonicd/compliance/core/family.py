"""The extension point for tests: a family of standards, and one test from plan to outcome."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any, Literal, NamedTuple

from harmonicd.client import Message, Window
from harmonicd.client.topics import METERED
from harmonicd.columns.lookahead import WindowInBlock
from harmonicd.diagnostics import Part

from .findings import Findings
from .options import Options
from .uncertainty import Budgets
from .verdict import Check, Verdict


@dataclass(frozen=True)
class Standard:
    name: str
    """As the user gives it, such as "iec61000-3-2"."""
    title: str
    scope: str = ""
    """What it covers, in a few words for the browser's form."""
    editions: Mapping[str, str] = field(default_factory=dict)
    """What each edition adds to the title. The first is the default."""
    leaves_out: tuple[str, ...] = ()
    """The family's options that do not apply to this standard."""
    instructions: str = ""
    """How to run the test, for the browser's form."""


class Draft(NamedTuple):
    """A test's result. The judge fills in the verdict and its text fields from the findings."""

    record: Verdict
    findings: Findings
    plot_data: Any = None
    """Whatever the family's `plots` needs besides the record."""


class StandardTest(ABC):
    """One test in progress. It takes the records of one run, in order."""

    done = False
    """Whether no further record is needed."""
    observed_s = 0.0
    earliest_end_s: float | None = None
    """For a live test that ends by itself: the length of observation at which it may do so."""
    prompt = ""
    """What the operator must do now."""
    budgets = Budgets()
    """The channels' uncertainties. The judge sets them before `examine` and `conclude`."""

    @abstractmethod
    def feed(self, item: object) -> None:
        """Take a record or a `Missed`."""

    def feed_window(self, window: WindowInBlock) -> None:
        """Override this to compute with the columns of many windows, which is much faster."""
        self.feed(window.record())

    def feed_waveform(self, message: Message) -> None:
        """Take a waveform of a recording. Override this to decode only those that are needed."""
        self.feed(message.decode())

    def had_ended_by(self, window: Window) -> bool:
        """For a test that is done: whether it judged nothing after this window."""
        return False

    def finish(self) -> None:  # noqa: B027
        """Process any records that were held back, since no more will follow."""

    @abstractmethod
    def conclude(self, blank: Verdict, recorded_s: float) -> Draft:
        """The final result, after `finish`. `recorded_s` is the length of a recording.

        If `blank.partial` is set, the records ended early, and the judge adds that as a fault.
        """

    def examine(self, blank: Verdict) -> Draft:
        """The result so far, without the faults that more time would cure."""
        return self.conclude(blank, 0.0)


class BenchNote(NamedTuple):
    """One line in the check of the bench before a test."""

    subject: str
    tone: Literal["good", "warn", "bad"]
    """Bad means that the test would be invalid."""
    text: str
    remedy: tuple[Part, ...] = ()


class Family(ABC):
    """Standards that share one kind of test. Only `start` must be overridden.

    The other methods add the family's own parts to the terminal, the report and the browser.
    """

    subject: str
    """The heading of the report."""
    standards: tuple[Standard, ...]
    options: type[Options] = Options
    record: type[Verdict] = Verdict
    """A subclass adds fields to the verdict."""
    of_supply = False
    """The test judges a period and not a run: it outlasts restarts, and can read a history."""
    checks_source = True
    """The test asks for a source of a certain quality."""
    template: Path | None = None
    """The report's sections, with the macros of report/templates/checks.html."""

    @abstractmethod
    def start(self, options: Any) -> StandardTest:
        """Begin a test with the family's own options. Import it here, to keep start-up fast."""

    def read_limits(self, content: dict[str, Any], path: Path) -> object | None:
        """The table in a user's limits file. None if the file is not for this family."""
        return None

    def standard_for(self, limits: Any) -> Standard | None:
        """The rules for a limits file that is given without a standard, if that is allowed."""
        return None

    def plots(self, record: Verdict, plot_data: Any) -> dict[str, Any]:
        """The template's `plots`, from `draw` in the family's plots.py. Only a test that gives
        plot data needs that file. It is loaded late, since matplotlib is slow to import."""
        plots = import_module("..plots", type(self).__module__)
        return dict(plots.draw(record, plot_data))

    def marks(self, record: Verdict) -> list[str]:
        """Short qualifiers that must stand beside the verdict."""
        return []

    def caveats(self, record: Verdict) -> list[tuple[str, str]]:
        """Headings and sentences that must stand right below the verdict."""
        return []

    def facts(self, record: Verdict) -> dict[str, str | None]:
        """The test's conditions for the terminal, by label."""
        return {}

    def main_checks(self, record: Verdict) -> list[Check]:
        """The checks that the terminal, the report's first table and the browser's bars show."""
        return record.checks

    def tables(self, record: Verdict) -> list[str]:
        """The terminal's lines of results. By default, one for each main check."""
        lines = [*map(_check_line, self.main_checks(record))]
        return ["", *lines] if lines else []

    def progress(self, record: Verdict) -> str:
        """A few words on the result so far, while the test runs."""
        if worst := record.worst:
            return f"worst {worst.phase} {worst.quantity}, margin {worst.margin_percent:+.1f} %"
        return ""

    def method(self, record: Verdict) -> str:
        """What the test takes from each window, for the report."""
        return (
            f"{'harmonic groups' if record.instrument.grouping else 'no grouping'}, 1.5 s smoothing"
        )

    def passed(self, record: Verdict) -> str:
        """The report's sentence on a pass, if "The limits are met" would not be true."""
        return ""

    def csv_columns(self, record: Verdict) -> dict[str, object]:
        """Qualifiers that every row of the CSV report must carry."""
        return {}

    def conclusion(self, record: Verdict) -> str:
        """A sentence on what follows from a valid test."""
        return ""

    def cures(self, record: Verdict) -> list[str]:
        """The usual causes and cures of a failure, for someone who is no expert."""
        return []

    def bench_notes(self, record: Verdict, window: Window) -> list[BenchNote]:
        """Remarks for the check of the bench, from a rehearsal's record and one of its windows.

        Each replaces the general remark on its subject.
        """
        return []


def _check_line(check: Check) -> str:
    if not check.uncertainty:
        return check.text
    return f"{check.text} (± {check.uncertainty:.2g}{', conditional' if check.conditional else ''})"


@dataclass(frozen=True)
class Plan:
    """One test that has been asked for, with options that are known to make sense."""

    family: Family
    standard: Standard
    options: Options
    details: dict[str, str] = field(default_factory=dict)
    """The user's entries for the head of the report."""
    logo: str = ""
    """As a data: URL."""

    @property
    def title(self) -> str:
        edition = self.standard.editions.get(self.options.edition or "", "")
        return self.standard.title + edition + self.options.title_suffix

    def topics(self, plots: bool, signalling: bool = True) -> tuple[str, ...]:
        """The topics that a `Judge` must be fed, with or without a report's plots."""
        return ("window", *METERED, *self.options.published_topics(plots, signalling))


@dataclass(frozen=True)
class Outcome:
    """A verdict, with all that a report needs besides."""

    record: Verdict
    family: Family
    plot_data: Any = None
    logo: str = ""
    """As a data: URL."""
