"""What a test has found, as data. The verdict and its text fields follow from that."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import msgspec
from msgspec.structs import replace

from harmonicd.common.text_files import check_format
from harmonicd.diagnostics import Diagnostic, Part, Setting, Spelling, as_keyword, sentence

from .verdict import SCHEMA, Check, Margin, Verdict, VerdictFinding

Kind = Literal["reason", "caution", "note", "class_note", "input"]


@dataclass
class Findings:
    judged: bool = False
    """Whether the limits were applied to any data. If not, the test is invalid."""
    faults: dict[str, list[Diagnostic]] = field(default_factory=dict)
    """What makes the test invalid, by the subject under which the check of the bench shows it:
    "Signal", "Wiring", "Supply" and so on."""
    exemption: Diagnostic | None = None
    failures: list[Diagnostic] = field(default_factory=list)
    """The limits that were exceeded, the worst first."""
    cautions: list[Diagnostic] = field(default_factory=list)
    notes: list[Diagnostic] = field(default_factory=list)
    class_note: Diagnostic | None = None
    input_notes: list[Diagnostic] = field(default_factory=list)
    """How a recording was read."""
    unchecked: list[str] = field(default_factory=list)
    """The limits and rules that the result rests on and no source confirms."""

    def fault(self, subject: str, code: str, text: str, *remedy: Part) -> None:
        self.add_faults(subject, [Diagnostic(code, text, remedy=remedy)])

    def caution(self, code: str, text: str, *remedy: Part) -> None:
        self.cautions.append(Diagnostic(code, text, remedy=remedy))

    def note(self, code: str, text: str, *remedy: Part) -> None:
        self.notes.append(Diagnostic(code, text, remedy=remedy))

    def add_faults(self, subject: str, faults: Iterable[Diagnostic | None]) -> None:
        self.faults.setdefault(subject, []).extend(filter(None, faults))

    @property
    def all_faults(self) -> list[Diagnostic]:
        return [fault for faults in self.faults.values() for fault in faults]

    @property
    def verdict(self) -> Literal["pass", "fail", "exempt", "invalid"]:
        if self.all_faults or not self.judged:
            return "invalid"
        return "exempt" if self.exemption else "fail" if self.failures else "pass"

    @property
    def reasons(self) -> list[Diagnostic]:
        """Why the verdict is not a pass."""
        if self.verdict == "invalid":
            return self.all_faults
        return [self.exemption] if self.exemption else self.failures

    def written_into(self, record: Verdict, spell: Spelling) -> Verdict:
        """The record with its verdict, its `findings` and its text fields."""
        by_kind: dict[Kind, list[Diagnostic]] = {
            "reason": self.reasons,
            "caution": self.cautions,
            "note": [*dict.fromkeys(self.notes)],
            "class_note": [self.class_note] if self.class_note else [],
            "input": self.input_notes,
        }
        texts = {kind: [each.worded(spell) for each in by_kind[kind]] for kind in by_kind}
        return replace(
            record,
            verdict=self.verdict,
            reasons=texts["reason"],
            unchecked=self.unchecked,
            cautions=texts["caution"],
            notes=texts["caution"] + texts["note"] + texts["class_note"],
            class_note=next(iter(texts["class_note"]), None),
            instrument=replace(record.instrument, source_notes=texts["input"]),
            findings=[as_record(kind, each, spell) for kind in by_kind for each in by_kind[kind]],
        )


def as_record(kind: Kind, diagnostic: Diagnostic, spell: Spelling = as_keyword) -> VerdictFinding:
    return VerdictFinding(
        kind=kind,
        code=diagnostic.code,
        text=diagnostic.text,
        channel=diagnostic.channel,
        rule=diagnostic.rule,
        remedy=sentence(diagnostic.remedy, spell) or None,
        settings=[part.name for part in diagnostic.remedy if isinstance(part, Setting)],
    )


def as_failure(result: Margin | Check) -> Diagnostic:
    """The finding for a value that is over its limit."""
    if isinstance(result, Margin):
        rule = f"{result.quantity}, {result.rule}"
    else:
        share = result.percentile or result.share_percent
        of_period = share and f"{share:g} % of a {result.period}"
        parts = result.of, result.quantity, result.order, result.interval, of_period
        rule = " ".join(str(part) for part in parts if part)
    return Diagnostic("limit_exceeded", result.text, result.phase or None, rule=rule)


def decode_verdict(content: object, kind: type[Verdict], path: Path) -> Verdict:
    """A saved verdict, from its decoded JSON. Raises `msgspec.DecodeError` if it is none."""
    if not isinstance(content, dict) or content.get("type") != "verdict":
        raise msgspec.DecodeError('its "type" is not "verdict"')
    check_format(content.get("schema"), SCHEMA, path, "schema")
    record = msgspec.convert(content, kind)
    if "findings" in content:
        return record
    # Release 0.1 saved only the text fields.
    not_plain = *record.cautions, record.class_note
    by_kind: dict[Kind, list[str]] = {
        "reason": record.reasons,
        "caution": record.cautions,
        "note": [note for note in record.notes if note not in not_plain],
        "class_note": [record.class_note] if record.class_note else [],
        "input": record.instrument.source_notes,
    }
    findings = [
        VerdictFinding(kind=kind, code="unknown", text=text)
        for kind, texts in by_kind.items()
        for text in texts
    ]
    return replace(record, findings=findings)
