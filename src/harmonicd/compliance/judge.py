"""One test from its first record to its verdict, whatever the standard and the records' source."""

import dataclasses
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, Final

from msgspec.structs import replace

from harmonicd.client import Clipping, Restarted, Status, Window
from harmonicd.client.records import Metered
from harmonicd.common.formatting import MARKING_1991
from harmonicd.errors import require

from .formatting import period
from .observation.mains import nearest_system_hz
from .observation.validity import SPOILING
from .plan import Plan, standard_of
from .standards.standard import Examined, Outcome
from .traceability import DECISION_FLAGS, own_faults, qualify
from .uncertainty import Budgets, describe_inputs
from .verdict import InputChannel, Instrument, Observation, SupplyResult, Verdict

# Live, advice must not send the user to flags that only a recording takes here.
_OF_DAEMON: Final = re.compile(r"--(mode|max-order|wiring)\b")


class Judge:
    """Feed it records until it is `done` or they end, then call `conclude`."""

    elapsed_s = 0.0
    """From the start of the first window."""

    def __init__(self, plan: Plan) -> None:
        self._plan: Final = plan
        self._test: Final = standard_of(plan).start(plan)
        self._first: Window | None = None
        self._first_fit: Window | None = None
        self._status: Status | None = None
        self._locked = False
        self._restart: str | None = None
        self._notes_until: Final[dict[str, float]] = {}
        self._clipped_until: Final[dict[str, float]] = {}
        self._channels: list[InputChannel] = []
        self._test.budgets = Budgets(plan)

    @property
    def done(self) -> bool:
        return bool(self._restart) or self._test.done

    @property
    def observed_s(self) -> float:
        return self._test.observed_s

    @property
    def prompt(self) -> str:
        """What the operator is to do now, if anything."""
        return self._test.prompt

    @property
    def never_locked(self) -> bool:
        return self._first is not None and not self._locked

    def describe(self, inputs: Iterable[Mapping[str, Any]]) -> None:
        """Take the channels, as `Status.inputs` has them. A status that is fed does this too."""
        self._channels = describe_inputs(inputs)
        budgets = self._test.budgets = Budgets(self._plan, self._channels)
        require(
            not budgets.guard or any(budgets.covers(channel.name) for channel in self._channels),
            "--decision-rule guard-band needs an uncertainty; give --uncertainty, or a budget in "
            "the [[channels]] of the daemon's configuration or of --sensors",
        )

    def feed(self, item: object) -> None:
        """Take a record or a subscriber's notice. Those of no use to the test are ignored."""
        first = self._first
        if self.done:
            return
        other_run = first and getattr(item, "run", first.run) != first.run
        if first and (isinstance(item, Restarted) or other_run):
            if standard_of(self._plan).of_supply:
                self._test.feed(item)
                return
            self._restart = f"The daemon restarted at {period(self.elapsed_s)}."
            return
        self._test.feed(item)
        if isinstance(item, Clipping) and not item.computed:
            self._clipped_until[item.channel] = item.end
        if isinstance(item, Status):
            self._status = item
            if item.inputs and not self._channels:
                self.describe(item.inputs)
        elif isinstance(item, Metered):
            self._notes_until.update(dict.fromkeys(item.notes, item.end))
        elif isinstance(item, Window) and not self.done:
            self._first = first = first or item
            self._locked |= "unlocked" not in item.flags
            if SPOILING.isdisjoint(item.flags):
                self._first_fit = self._first_fit or item
            self.elapsed_s = (item.end - first.start) / item.sample_rate_hz

    @property
    def warnings(self) -> list[str]:
        """What the meters had to say of the time after the skip."""
        first = self._first
        begin = first.start + self._plan.skip_s * first.sample_rate_hz if first else 0.0
        return sorted(note for note, until in self._notes_until.items() if until > begin)

    def so_far(self) -> Verdict:
        """The verdict on what has come, leaving aside that more is needed."""
        return self._test.examine(self._blank(None, Instrument())).record

    def foresee(self) -> Examined:
        """What would make the test invalid if it went on like this, with no further record."""
        self._test.finish()
        record, faults = self._test.examine(self._blank(None, Instrument(channels=self._channels)))
        record = replace(record, issued=_now())
        clipped = self._clipped(record)
        return Examined(
            qualify(record, self._plan, clipped), faults | own_faults(record, self._plan, clipped)
        )

    def conclude(
        self,
        *,
        cut_short: str | None = None,
        version: str = "",
        source: str = "",
        source_notes: list[str] | None = None,
        warnings: Sequence[str] = (),
        recorded_s: float = 0.0,
        sha256: dict[str, str] | None = None,
    ) -> Outcome:
        """End the test. `cut_short` says why the windows ended early, if they did.

        `recorded_s` is the length of a recording: one that is just long enough stays so, although
        whole windows cover a little less. `warnings` go first among the notes.
        """
        early = None if self._test.done else self._restart or cut_short
        origin = Instrument(version=version, source=source, source_notes=source_notes or [])
        origin = replace(origin, channels=self._channels, sha256=sha256 or {})
        outcome = self._test.conclude(self._blank(early, origin), recorded_s)
        return self._completed(outcome, warnings)

    def as_if_cut_off(self, reason: str) -> Verdict:
        """The partial result that is to stand if no other follows. The test goes on."""
        origin = Instrument(channels=self._channels)
        if status := self._status:
            origin = replace(origin, version=status.version, source=f"{status.source}, live")
        return self._completed(
            Outcome(self._test.examine(self._blank(reason, origin)).record)
        ).record

    def _completed(self, outcome: Outcome, warnings: Sequence[str] = ()) -> Outcome:
        record = replace(
            outcome.record,
            verdict="invalid" if outcome.record.partial else outcome.record.verdict,
            notes=[*dict.fromkeys([*warnings, *self.warnings]), *outcome.record.notes],
            issued=_now(),
        )
        if DECISION_FLAGS[0] in standard_of(self._plan).options:
            record = qualify(record, self._plan, self._clipped(record))
        if self._plan.live:
            record = replace(
                record, reasons=[_OF_DAEMON.sub(r"the daemon's \g<0>", r) for r in record.reasons]
            )
        return dataclasses.replace(outcome, record=record, logo=self._plan.logo)

    def _clipped(self, record: Verdict) -> list[str]:
        if (first := self._first) is None or record.observation.start_s is None:
            return []
        begin_s = record.observation.start_s
        if self._plan.observation == "long-cyclic":
            begin_s = self._plan.skip_s
        begin = first.start + begin_s * first.sample_rate_hz
        judged = record.phases or self._plan.channels or self._clipped_until
        return [name for name in judged if self._clipped_until.get(name, -1) > begin]

    def _blank(self, early: str | None, origin: Instrument) -> Verdict:
        plan, window = self._plan, self._first_fit or self._first
        return Verdict(
            verdict="invalid",
            reasons=[early] if early else [],
            partial=bool(early),
            time=self._first.time if self._first else None,
            standard=plan.standard or "limits-file",
            standard_edition=plan.edition,
            equipment_class=plan.equipment_class,
            title=plan.title,
            observation_s=0.0,
            observation=Observation(
                kind=plan.observation,
                skip_s=plan.skip_s,
                requested_s=plan.target_s,
                cycle_s=plan.cycle_s,
            ),
            declared_power_w=plan.declared_power_w,
            declared_fundamental_a=plan.declared_fundamental_a,
            declared_power_factor=plan.declared_power_factor,
            declared_current_a=plan.declared_current_a,
            phases={},
            source=SupplyResult(verdict="not_checked", waived=plan.waive_supply),
            instrument=_with_method(origin, window) if window else origin,
            details=plan.details,
        )


def _now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _with_method(origin: Instrument, window: Window) -> Instrument:
    nearest_hz = window.frequency_hz and nearest_system_hz(window.frequency_hz)
    return replace(
        origin,
        edition=window.edition,
        grouping=window.grouping and window.edition != "1.0",
        marking=MARKING_1991 if window.edition == "1.0" else None,
        sample_rate_hz=window.sample_rate_hz,
        nominal_frequency_hz=window.nominal_frequency_hz or nearest_hz,
        cycles=window.cycles,
    )
