"""What a user says about a recording and the method, whether by flags or by keywords."""

import difflib
import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

from harmonicd.common.formatting import printable
from harmonicd.diagnostics import Diagnostic
from harmonicd.errors import HarmonicdError, require

if TYPE_CHECKING:
    from harmonicd.config.settings import Settings
    from harmonicd.drivers.recordings.recording import Recording
    from harmonicd.dsp.setup import Analysis

PathLike = str | os.PathLike[str]
_OF_RECORDING: Final = (
    *("voltage", "current", "voltage_scale", "current_scale", "rate_hz", "from_s", "to_s"),
    "sensors",
)
_SPELLINGS: Final = {
    "sample_rate_hz": "rate_hz",
    "rate": "rate_hz",
    "nominal_frequency": "nominal_frequency_hz",
    "nominal_voltage": "nominal_voltage_v",
    "lamp": "lamp_v",
    "window": "window_s",
}


def as_paths(given: Sequence[PathLike | Sequence[PathLike]]) -> list[Path]:
    nested: list[Any] = [each if isinstance(each, list | tuple) else [each] for each in given]
    require(
        all(isinstance(path, str | os.PathLike) for each in nested for path in each),
        "give files by their paths, and arrays as voltage= and current=",
    )
    return [Path(path) for each in nested for path in each]


def refuse_unused(given: Collection[str], what: str) -> None:
    require(not given, f"leave out {', '.join(given)}: not for {what}")


@dataclass(frozen=True)
class InputChoice:
    """`values` are by the fields of `InputOptions` and `Analysis`, and `config`."""

    values: dict[str, Any]

    @classmethod
    def of_keywords(cls, keywords: dict[str, Any], others: Collection[str] = ()) -> "InputChoice":
        """`others` are the caller's further keywords, which a misspelt one may have meant."""
        values = {_SPELLINGS.get(k, k): v for k, v in keywords.items() if v is not None}
        known = [*_OF_RECORDING, "config", *(_of_analysis() if values else ())]
        for key in values.keys() - known:
            near = difflib.get_close_matches(key, [*known, "sample_rate_hz", *others], 1)
            raise HarmonicdError(
                f"there is no keyword {key!r}" + f"; did you mean {''.join(near)}?" * len(near)
            )
        return cls(values | {k: Path(values[k]) for k in ("config", "sensors") if k in values})

    @property
    def given(self) -> tuple[str, ...]:
        """Their names, for a message. The configuration is not among them."""
        return tuple(key for key in self.values if key != "config")

    @property
    def config(self) -> Path | None:
        return self.values.get("config")

    @property
    def files(self) -> list[Path | None]:
        """Those that no output may replace."""
        return [self.config, self.values.get("sensors")]

    @property
    def has_arrays(self) -> bool:
        """Whether `voltage` and `current` hold samples, if no file is given."""
        return "voltage" in self.values or "current" in self.values

    def refuse(self, what: str) -> None:
        refuse_unused([*self.given, *["--config"] * bool(self.config)], what)

    def history_in(self, files: Sequence[Path]) -> Path | None:
        """A history stands alone, and takes none of these choices."""
        from harmonicd.storage.history.period import is_history

        if not any(map(is_history, files)):
            return None
        require(len(files) == 1, "give one history, and no recording beside it")
        self.refuse("a history")
        return files[0]

    def settings(self) -> "Settings":
        from harmonicd.config import load_settings

        return load_settings(self.config)

    def open(self, paths: Sequence[str | Path]) -> "Recording":
        """The recording in these files or, with none, in the arrays."""
        from harmonicd.drivers.recordings.recording import InputOptions, open_recording

        given = {key: self.values[key] for key in _OF_RECORDING if key in self.values}
        if "sensors" in given:
            from harmonicd.config.loading import load_channels

            given["sensors"] = load_channels(given["sensors"])
        chosen = {key: given.pop(key, None) for key in ("voltage", "current")}
        if paths:
            columns: dict[str, Any] = {
                key: [each] if isinstance(each, str | int) else each
                for key, each in chosen.items()
                if each is not None
            }
            recording = open_recording(paths, InputOptions(**given, **columns))
        else:
            from harmonicd.drivers.recordings.recording import open_arrays
            from harmonicd.measurement.arrays import as_columns

            recording = open_arrays(*as_columns(**chosen), InputOptions(**given))
        _check_rate(recording, paths or ["arrays"])
        if self.config and "sensors" not in given:
            recording.notes.append(
                Diagnostic(
                    "channels_ignored",
                    "The configuration's analysis settings apply. Its source and channels (scale, "
                    "offset, delay, correction) describe a live input and are ignored for a "
                    "recording (--sensors applies the channels).",
                )
            )
        return recording

    def analysis(self, recording: "Recording | None" = None) -> "Analysis":
        """The defaults, overridden by the recording, then by the configuration, then by flags."""
        from harmonicd.dsp.setup import Analysis

        found = dict(recording.analysis) if recording else {}
        if self.config:
            found |= self.settings().given_analysis()
        given = {key: self.values[key] for key in _of_analysis() if key in self.values}
        if nominal := given.get("nominal_frequency_hz"):
            given["nominal_frequency_hz"] = None if nominal == "auto" else float(nominal)
        if "intervals_s" in given:
            given["intervals_s"] = tuple(given["intervals_s"])
        analysis = Analysis(**(found | given))
        require(
            "window_s" not in given or analysis.mode == "drive",
            "--window needs --mode drive; on mains the standard fixes it",
        )
        return analysis


def _of_analysis() -> list[str]:
    from harmonicd.dsp.setup import Analysis

    return [field.name for field in fields(Analysis)]


def _check_rate(recording: "Recording", paths: Sequence[str | Path]) -> None:
    """Say where a rate that cannot be measured came from, and what it may have been meant as."""
    from harmonicd.dsp.setup import Analysis, Channel, Setup

    rate_hz, origin = recording.info.sample_rate_hz, recording.notes[0].text
    try:
        Setup(rate_hz, (Channel("U1", "voltage"),), Analysis())
    except HarmonicdError as error:
        cure = "If that is not the true rate, give --rate."
        if "taken as seconds" in origin and "--rate" not in origin and rate_hz < 1e3:
            cure = (
                f"If the times are in ms, add --rate {rate_hz * 1e3:.7g}; "
                f"in µs, --rate {rate_hz * 1e6:.9g}."
            )
        cause = str(error).partition(";")[0]
        message = f"{', '.join(map(str, paths))}: {cause}. {origin} {cure}"
        raise HarmonicdError(printable(message)) from error
