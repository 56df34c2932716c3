"""Collects, in one pass over a recording's records, the data for its summary and its plots."""

from dataclasses import replace
from typing import TYPE_CHECKING, Final

from harmonicd.client import Message, Window
from harmonicd.client.topics import METERED
from harmonicd.diagnostics import Diagnostic, Part, Setting, Spelling
from harmonicd.presentation.digest import Digest
from harmonicd.presentation.line_digest import LineDigest
from harmonicd.presentation.summary import summarise
from harmonicd.presentation.supply_digest import SupplyDigest

if TYPE_CHECKING:
    from harmonicd.drivers.recordings.recording import Recording
    from harmonicd.dsp.setup import Analysis


class Overview:
    """Give `add` the messages of `topics`. Only `lines` adds spectra, which are expensive."""

    def __init__(self, lines: bool = False) -> None:
        spectra = ["spectrum"] if lines else []
        self.topics: Final = ("window", *METERED, "half_cycles", "remainder", *spectra)
        self.lines: Final = LineDigest()
        self._supply: Final = SupplyDigest()
        self._digest: Digest | None = None

    def add(self, message: Message) -> None:
        if not message.topic.startswith(self.topics):
            return
        record = message.decode()
        self.lines.add(record)
        self._supply.add(record)
        if isinstance(record, Window):
            self._digest = self._digest or Digest(record, self._supply)
            self._digest.add(record)

    @property
    def digest(self) -> Digest:
        assert self._digest is not None, "a measurement without any window is refused"
        return self._digest

    def summary(
        self, name: str, recording: "Recording", analysis: "Analysis", spell: Spelling
    ) -> str:
        """The summary as styled text, with settings named as `spell` says."""
        advice = None if self.digest.locked else why_unlocked(recording, analysis).worded(spell)
        assumed = ["wiring"] if analysis.wiring is None else []
        if recording.info.setup(analysis).guesses_common_line:
            assumed.append("common_line")
        notes = [note.worded(spell) for note in recording.notes]
        return summarise(self.digest, name, notes, advice, assumed, spell)


def why_unlocked(recording: "Recording", analysis: "Analysis") -> Diagnostic:
    """Explain why no window locked to a fundamental, and what to try."""
    from harmonicd.measurement.offline import describe_content

    content, tone_hz, is_dc = describe_content(recording, analysis)
    if is_dc:
        text = f"There is no fundamental to lock to: {content}. Levels and power need no lock."
        return Diagnostic("dc_only", text)
    voltage, reference = Setting("voltage"), Setting("reference")
    remedy: tuple[Part, ...]
    if tone_hz and analysis.may_lock_to(tone_hz):
        text = f"Could not lock: {content}, but is too weak, noisy or broken to follow."
        remedy = "If that is the wrong channel, give ", voltage, " or ", reference, "."
        return Diagnostic("fundamental_unsteady", text, remedy=remedy)
    rate = f"If {recording.info.sample_rate_hz:g} S/s is not the true rate, give "
    remedy = rate, Setting("rate_hz")
    if analysis.mode == "drive":
        text = f"Found no fundamental of 5 to 400 Hz: {content}."
    else:
        nominal = f"{hz:g}" if (hz := analysis.nominal_frequency_hz) else "50 or 60"
        text = f"Found no mains fundamental near {nominal} Hz: {content}."
        if tone_hz and replace(analysis, nominal_frequency_hz=None).may_lock_to(tone_hz):
            remedy = "Give ", Setting("nominal_frequency_hz", "auto"), "."
            return Diagnostic("other_mains_frequency", text, remedy=remedy)
        remedy += "; for a drive's output or another frequency, add ", Setting("mode", "drive")
    remedy += "; if that is the wrong channel, give ", voltage, " or ", reference, "."
    return Diagnostic("no_fundamental", text, remedy=remedy)
