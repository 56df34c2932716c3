"""Runs one test from its first record to its verdict, for any standard and source of records."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, Final

from msgspec.structs import replace

from harmonicd.circuit_names import ONLY_CIRCUIT
from harmonicd.client import Clipping, Message, Restarted, Samples, Status, VoltageEvent, Window
from harmonicd.client.records import Metered
from harmonicd.columns.lookahead import WindowInBlock
from harmonicd.common.formatting import MARKING_1991, duration
from harmonicd.diagnostics import Diagnostic, HarmonicdError, Setting, Spelling, as_keyword
from harmonicd.flags import any_spoils_values
from harmonicd.quantities import nearest_system_hz

from .circuits import circuit_to_judge, mode_fault, rate_fault
from .family import Draft, Outcome, Plan
from .instrument import InputChannel, Instrument
from .options import EquipmentOptions
from .sample_faults import SampleFaults
from .traceability import qualify
from .uncertainty import Budgets, describe_inputs
from .verdict import Observation, Verdict
from .verdict_sections import SupplyResult

# In a live test these settings belong to the daemon, and the test itself does not take them.
_DAEMON_SETTINGS: Final = ("mode", "max_order", "wiring", "signalling_hz")


def spelt_for_live(spell: Spelling) -> Spelling:
    """The same spelling, but it says which settings belong to the daemon."""
    return lambda it: f"the daemon's {spell(it)}" if it.name in _DAEMON_SETTINGS else spell(it)


class Judge:
    """Feed it records until it is `done` or they end, then call `conclude`.

    `spell` says how the verdict's text names a setting. The records must be those of `circuit`, or
    of the first circuit. A status and samples may be those of the whole bench.
    """

    elapsed_s = 0.0
    """From the start of the first window."""

    def __init__(
        self, plan: Plan, spell: Spelling = as_keyword, circuit: str | None = None
    ) -> None:
        self.plan: Final = plan
        self.circuit = circuit
        self._circuit_count = 0
        """How many circuits the bench has, once that is known."""
        self._options: Final = plan.options
        self._spell: Final = spelt_for_live(spell) if plan.options.live else spell
        self._test: Final = plan.family.start(plan.options)
        self._first: Window | None = None
        self._first_usable: Window | None = None
        self._status: Status | None = None
        self._locked = False
        self._restart: Diagnostic | None = None
        self._refusal: Diagnostic | None = None
        self._faults: Final = SampleFaults()
        self._notes_until: Final[dict[str, float]] = {}
        self._clipped_until: Final[dict[str, float]] = {}
        self._channels: list[InputChannel] = []
        self._test.budgets = self._budgets()

    @property
    def done(self) -> bool:
        return bool(self._restart or self._refusal) or self._test.done

    @property
    def observed_s(self) -> float:
        return self._test.observed_s

    @property
    def prompt(self) -> str:
        """What the operator must do now, if anything."""
        return self._test.prompt

    @property
    def length_s(self) -> float | None:
        """How long the test will take as far as is known now, with the skip."""
        observed_s = self._options.target_s or self._test.earliest_end_s
        return observed_s and self._options.skip_s + observed_s

    @property
    def share_done(self) -> float | None:
        """The share of `length_s` that has passed."""
        passed_s = min(self.elapsed_s, self._options.skip_s) + self.observed_s
        return self.length_s and passed_s / self.length_s

    @property
    def waiting_for(self) -> str:
        """Why the observation has not begun."""
        if self.elapsed_s < self._options.skip_s + 1:
            return f"skipping the first {self._options.skip_s:g} s"
        return "waiting for the equipment to run, or the meter to settle"

    @property
    def never_locked(self) -> bool:
        return self._first is not None and not self._locked

    def choose_among(self, modes: Mapping[str, str]) -> str:
        """Take each circuit's mode by its name, and return the name of the one that is judged.

        Feeding a status does this too. Raises if the user must choose another circuit.
        """
        self.circuit, self._circuit_count = circuit_to_judge(self.circuit, modes), len(modes)
        self._refusal = mode_fault(modes[self.circuit])
        return self.circuit

    def describe(self, inputs: Iterable[Mapping[str, Any]]) -> None:
        """Take the channels, as `Status.inputs` has them. Feeding a status does this too."""
        self._channels = describe_inputs(inputs)
        budgets = self._test.budgets = self._budgets()
        if budgets.guard and not any(budgets.covers(channel.name) for channel in self._channels):
            place = "the daemon's configuration" if self._options.live else Setting("sensors")
            needs = Setting("decision_rule", "guard-band"), " needs an uncertainty; give "
            budget = ", or a budget in the [[channels]] of "
            raise HarmonicdError(*needs, Setting("uncertainty_percent"), budget, place)

    def feed(self, item: object) -> None:
        """Take a record, a subscriber's notice, or whatever a `Lookahead` gives.

        Those that the test does not use are ignored.
        """
        first, of_supply = self._first, self.plan.family.of_supply
        if self.done:
            return
        if isinstance(item, Window):
            item = WindowInBlock.alone(item)
        record = item.head if isinstance(item, WindowInBlock) else item
        other_run = first and getattr(record, "run", first.run) != first.run
        restarted = other_run or (first and isinstance(item, Restarted))
        if restarted and not of_supply:
            text = f"The daemon restarted at {duration(self.elapsed_s)}."
            self._restart = Diagnostic("daemon_restarted", text)
        elif isinstance(item, WindowInBlock):
            (self._test.feed_window if restarted else self._take_window)(item)
        elif isinstance(item, Message):
            self._test.feed_waveform(item)
        else:
            (self._test.feed if restarted else self._take_other)(item)

    def _take_window(self, window: WindowInBlock) -> None:
        head = window.head
        if not self._first:
            self.circuit = self.circuit or head.circuit
            self._refusal = mode_fault(head.mode) or rate_fault(head.sample_rate_hz)
            if rate_fault(head.sample_rate_hz):
                return  # It lacks values that the tests rely on.
        self._test.feed_window(window)
        self._faults.add(head)
        if not self.done:
            self._first = first = self._first or head
            self._locked |= "unlocked" not in head.flags
            if not (self._first_usable or any_spoils_values(head.flags)):
                self._first_usable = head
            self.elapsed_s = (head.end - first.start) / head.sample_rate_hz

    def _take_other(self, item: object) -> None:
        if isinstance(item, Status) and item.circuits and not self._circuit_count:
            self.choose_among({name: each.mode for name, each in item.circuits.items()})
        if isinstance(item, Samples | Status) and _has_circuits(item):
            item = item.of_circuit(self.circuit)
        self._test.feed(item)
        if isinstance(item, Clipping) and not item.computed:
            self._clipped_until[item.channel] = item.end
        is_transient = isinstance(item, VoltageEvent) and item.kind == "transient"
        if isinstance(item, Status):
            self._status = item
            if item.inputs and not self._channels:
                self.describe(item.inputs)
        # A transient's notes concern a value that no test of a product shows.
        elif isinstance(item, Metered) and (self.plan.family.of_supply or not is_transient):
            self._notes_until.update(dict.fromkeys(item.notes, item.end))

    @property
    def meter_notes(self) -> list[Diagnostic]:
        """The meters' notes on the time after the skip."""
        first = self._first
        begin = first.start + self._options.skip_s * first.sample_rate_hz if first else 0.0
        texts = sorted(note for note, until in self._notes_until.items() if until > begin)
        return [Diagnostic("meter_note", text) for text in texts]

    def relevant(self, input_notes: Iterable[Diagnostic]) -> list[Diagnostic]:
        """A recording's notes, less those on faults that lie only after the end of the test."""
        ended_by = self._test.had_ended_by
        return [
            n for n in input_notes if not (self._test.done and self._faults.is_later(n, ended_by))
        ]

    def so_far(self) -> Verdict:
        """The verdict on the records so far, without the faults that more time would cure."""
        record, findings, _ = self._test.examine(self._blank(Instrument()))
        return findings.written_into(record, self._spell)

    def foresee(self) -> Draft:
        """For a rehearsal: the result if the bench stayed as it is. Feed no more after this."""
        self._test.finish()
        return self._qualified(self._test.examine(self._blank(Instrument(channels=self._channels))))

    def conclude(
        self,
        *,
        cut_short: Diagnostic | None = None,
        version: str = "",
        source: str = "",
        input_notes: Sequence[Diagnostic] = (),
        notes: Sequence[Diagnostic] = (),
        recorded_s: float = 0.0,
        sha256: dict[str, str] | None = None,
    ) -> Outcome:
        """End the test. `cut_short` says why the windows ended early, if they did.

        `recorded_s` is the length of a recording: one that is just long enough stays valid,
        although whole windows cover a little less.
        """
        self._test.finish()
        cut_short = None if self._test.done or self._refusal else self._restart or cut_short
        instrument = Instrument(
            version=version, source=source, channels=self._channels, sha256=sha256 or {}
        )
        draft = self._test.conclude(self._blank(instrument, bool(cut_short)), recorded_s)
        draft.findings.input_notes += self.relevant(input_notes)
        return self._outcome(draft, cut_short, notes)

    def as_if_cut_off(self, reason: Diagnostic) -> Outcome:
        """The partial result to keep in case no other follows. The test goes on."""
        instrument = Instrument(channels=self._channels)
        if status := self._status:
            source = f"{status.source}, live"
            instrument = replace(instrument, version=status.version, source=source)
        return self._outcome(self._test.examine(self._blank(instrument, partial=True)), reason)

    def _outcome(
        self, draft: Draft, cut_short: Diagnostic | None, notes: Sequence[Diagnostic] = ()
    ) -> Outcome:
        record, findings, plot_data = self._qualified(draft)
        findings.notes[:0] = [*notes, *self.meter_notes]
        if cut_short:
            findings.faults = {"Ending": [cut_short], **findings.faults}
        record = findings.written_into(record, self._spell)
        return Outcome(record, self.plan.family, plot_data, self.plan.logo)

    def _qualified(self, draft: Draft) -> Draft:
        """Add the time of issue, a refusal and, for equipment, uncertainty and clipping."""
        record = replace(draft.record, issued=datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"))
        if self._refusal:
            draft.findings.faults = {"Signal": [self._refusal]}
        if isinstance(options := self._options, EquipmentOptions):
            record = qualify(record, draft.findings, options, self._clipped(record, options))
        return draft._replace(record=record)

    def _budgets(self) -> Budgets:
        channels = {channel.name: channel for channel in self._channels}
        if not isinstance(options := self._options, EquipmentOptions):
            return Budgets(channels)
        return Budgets(channels, options.uncertainty_percent, options.decision_rule == "guard-band")

    def _clipped(self, record: Verdict, options: EquipmentOptions) -> list[str]:
        """The judged currents that had flat crests in the observation."""
        begin_s = record.observation.start_s
        if (first := self._first) is None or (begin_s is None and not record.observation_s):
            return []
        # A test need not give its start, and a long cycle's period was chosen from the whole run.
        if begin_s is None or record.observation.kind == "long-cyclic":
            begin_s = options.skip_s
        begin = first.start + begin_s * first.sample_rate_hz
        judged = record.phases or options.channels or self._clipped_until
        return [name for name in judged if self._clipped_until.get(name, -1) > begin]

    def _named_circuit(self) -> str | None:
        if self._circuit_count:
            return self.circuit if self._circuit_count > 1 else None
        # A live test may end before the first status.
        return None if self.circuit == ONLY_CIRCUIT else self.circuit

    def _blank(self, instrument: Instrument, partial: bool = False) -> Verdict:
        """A verdict with only the fields that every kind of test has."""
        plan, options, window = self.plan, self._options, self._first_usable or self._first
        waived = isinstance(options, EquipmentOptions) and options.waive_supply
        return plan.family.record(
            verdict="invalid",
            reasons=[],
            partial=partial,
            time=self._first.time if self._first else None,
            standard=plan.standard.name,
            standard_edition=options.edition,
            title=plan.title,
            circuit=self._named_circuit(),
            observation_s=0.0,
            observation=Observation(
                kind="quasi-stationary", skip_s=options.skip_s, requested_s=options.target_s
            ),
            phases={},
            source=SupplyResult(verdict="not_checked", waived=waived),
            instrument=_with_method(instrument, window) if window else instrument,
            details=plan.details,
        )


def _has_circuits(item: Samples | Status) -> bool:
    return bool(
        item.circuits if isinstance(item, Status) else item.setup["analysis"].get("circuits")
    )


def _with_method(instrument: Instrument, window: Window) -> Instrument:
    nearest_hz = window.frequency_hz and nearest_system_hz(window.frequency_hz)
    return replace(
        instrument,
        edition=window.edition,
        grouping=window.grouping and window.edition != "1.0",
        marking=MARKING_1991 if window.edition == "1.0" else None,
        sample_rate_hz=window.sample_rate_hz,
        nominal_frequency_hz=window.nominal_frequency_hz or nearest_hz,
        cycles=window.cycles,
    )
