"""One pass over a recording's records, gathered for its summary and its pictures."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Final

from harmonicd.client import Message, Window
from harmonicd.client.topics import METERED
from harmonicd.diagnostics import as_flag
from harmonicd.presentation.digest import Digest
from harmonicd.presentation.line_digest import LineDigest
from harmonicd.presentation.summary import summarise
from harmonicd.presentation.supply_digest import SupplyDigest
from harmonicd.presentation.views import Viewed, Views

if TYPE_CHECKING:
    from harmonicd.drivers.recordings.recording import Recording
    from harmonicd.dsp.setup import Analysis

_WAVEFORM_S, _LONGEST_WAVEFORM_S = 0.1, 5.0


class Overview:
    """Give it the messages of its `topics`. Those of the lines are dear, and come on request."""

    def __init__(self, lines: bool = False) -> None:
        self.topics: Final = ("window", *METERED, "half_cycles", "remainder", *["spectrum"] * lines)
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

    def summary(self, name: str, recording: "Recording", analysis: "Analysis") -> str:
        why = None if self.digest.locked else advice(recording, analysis)
        guessed = {
            "wiring": analysis.wiring is None,
            "common_line": recording.info.setup(analysis).guesses_common_line,
        }
        assumed = [key for key, is_guessed in guessed.items() if is_guessed]
        return summarise(
            self.digest, name, [note.worded(as_flag) for note in recording.notes], why, assumed
        )

    def viewed(
        self, views: Views, recording: "Recording", beside: Sequence["Overview"], whole: bool
    ) -> tuple[Views, Viewed] | None:
        """With `whole`, the waveform is of all that was chosen, as far as that can be drawn."""
        from harmonicd.measurement.offline import first_samples

        if not views.kinds:
            return None
        _, times_s, samples = first_samples(
            recording, _LONGEST_WAVEFORM_S if whole else _WAVEFORM_S
        )
        return views, Viewed([each.lines for each in (self, *beside)], times_s, samples)


def advice(recording: "Recording", analysis: "Analysis") -> str:
    """Why nothing could be locked to, and what to try."""
    from harmonicd.measurement.offline import describe_content

    content, tone_hz, is_dc = describe_content(recording, analysis)
    if is_dc:
        return f"There is no fundamental to lock to: {content}. Levels and power need no lock."
    rate = f"If {recording.info.sample_rate_hz:g} S/s is not the true rate, give --rate"
    channel = "if that is the wrong channel, give --voltage or --reference"
    if tone_hz and analysis.may_lock_to(tone_hz):
        return f"Could not lock: {content}, but is too weak, noisy or broken to follow; {channel}."
    if analysis.mode == "drive":
        return f"Found no fundamental of 5 to 400 Hz: {content}. {rate}; {channel}."
    nominal_hz = analysis.nominal_frequency_hz
    wanted = f"near {nominal_hz:g} Hz" if nominal_hz else "near 50 or 60 Hz"
    if tone_hz and replace(analysis, nominal_frequency_hz=None).may_lock_to(tone_hz):
        return f"Found no mains fundamental {wanted}: {content}. Give --nominal-frequency auto."
    return (
        f"Found no mains fundamental {wanted}: {content}. {rate}; for a drive's output "
        f"or another frequency, add --mode drive; {channel}."
    )
