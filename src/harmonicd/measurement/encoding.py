"""Writes results as the JSON records that `harmonicd.client` reads.

Arrays go out in single precision, which keeps seven digits at half the size. NaN becomes null.
"""

import math
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from operator import itemgetter
from typing import Any, Final

import numpy as np
import orjson
from numpy.typing import NDArray

from harmonicd.client import SCHEMA, Message
from harmonicd.drivers import Block
from harmonicd.dsp import POWERS, SCALARS, SERIES, Layout, Measurement, Quantities, Setup, Summary

_Object = dict[str, Any]

_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
_LEVELS: Final = ("dc", "peak", "crest_factor")
_FACTORS: Final = tuple(name for name in SCALARS if name.startswith(("thd", "pwhd")))
_CURRENT_FACTORS: Final = ("thc_a", "pohc_a", "pwhc_a")
_DRIVE_FACTORS: Final = tuple(name for name in SCALARS if name.startswith("thihd"))
_SMOOTHED_SERIES: Final = SERIES[:4]
_SMOOTHED_POWERS: Final = ("active_w", "power_factor")


def rfc3339(time_ns: int) -> str:
    """UTC to the microsecond."""
    moment = _EPOCH + timedelta(microseconds=(time_ns + 500) // 1000)
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z")


def _head(kind: str, run: str, time_ns: int | None) -> _Object:
    time = None if time_ns is None else rfc3339(time_ns)
    return {"type": kind, "schema": SCHEMA, "run": run, "time": time}


def _dump(record: _Object) -> bytes:
    return orjson.dumps(record, option=orjson.OPT_SERIALIZE_NUMPY)


def _bulk(setup: Setup, head: _Object, array: NDArray[np.float64]) -> Message:
    head["channels"] = [channel.name for channel in setup.channels]
    head["units"] = [channel.unit for channel in setup.channels]
    head.update(dtype="<f8", shape=array.shape)
    return Message(head["type"], _dump(head), array.astype("<f8", copy=False).tobytes())


def samples_message(setup: Setup, run: str, block: Block, time_ns: int | None) -> Message:
    """A raw block, with all that is needed to measure it again."""
    described = asdict(setup)
    head = _head("samples", run, time_ns) | {
        "first_index": block.first_index,
        "sample_rate_hz": described.pop("sample_rate_hz"),
        "overloaded_channels": [setup.channels[row].name for row in block.overloaded],
        "setup": described,
    }
    return _bulk(setup, head, block.samples)


class _Selection:
    """The fields that one channel shows, plain or smoothed."""

    def __init__(self, scalars: tuple[str, ...], series: tuple[str, ...]) -> None:
        self.scalars: Final = scalars
        self.pick: Final = itemgetter(*(SCALARS.index(name) for name in scalars))
        self.series: Final = series


class Encoder:
    """The records of one run."""

    def __init__(self, setup: Setup, layout: Layout, run: str) -> None:
        analysis = setup.analysis
        self._setup: Final = setup
        self._run: Final = run
        self._power_names: Final = layout.power_names
        self._method: Final = {
            "mode": analysis.mode,
            "edition": analysis.edition,
            "grouping": analysis.grouping and analysis.edition != "1.0",
            "wiring": setup.wiring,
            "band_centres_hz": layout.band_centres_hz.astype(np.int64),
        }
        common = _FACTORS + (_DRIVE_FACTORS if analysis.mode == "drive" else ())
        factors = [common + (_CURRENT_FACTORS if c.unit == "A" else ()) for c in setup.channels]
        self._plain: Final = [_Selection(("rms", *_LEVELS, *own), SERIES) for own in factors]
        self._smoothed: Final = [_Selection(("rms", *own), _SMOOTHED_SERIES) for own in factors]

    def window(self, measurement: Measurement, seq: int, time_ns: int | None) -> Message:
        frame, smoothed = measurement.frame, measurement.smoothed
        results = self._results(measurement.plain)
        settled = {"settled": measurement.settled}
        channels = self._channels(smoothed, self._smoothed, [settled] * len(self._smoothed))
        for channel, extra in zip(results["channels"].values(), channels, strict=True):
            channel["smoothed"] = extra
        for power, row in zip(results["power"].values(), smoothed.power.tolist(), strict=True):
            power["smoothed"] = {name: row[POWERS.index(name)] for name in _SMOOTHED_POWERS}
        record = _head("window", self._run, time_ns) | {
            "seq": seq,
            "start": frame.start,
            "end": frame.end,
            "sample_rate_hz": self._setup.sample_rate_hz,
            "nominal_frequency_hz": frame.nominal_frequency_hz,
            "cycles": frame.cycles,
            "flags": frame.flags,
            "lost_samples": frame.lost_samples,
            "overloaded_channels": [self._setup.channels[row].name for row in frame.overloaded],
            "distortion_max_order": measurement.distortion_max_order,
        }
        return Message("window", _dump(record | self._method | results))

    def aggregate(self, summary: Summary) -> Message:
        kind = "sliding" if summary.sliding else "aggregate"
        record = _head(kind, self._run, summary.time_ns) | {
            "interval": summary.interval,
            "windows": summary.last_seq - summary.first_seq + 1,
            "flagged_windows": summary.flagged_windows,
            "first_seq": summary.first_seq,
            "last_seq": summary.last_seq,
            "flags": summary.flags,
            "partial": summary.partial,
            "distortion_max_order": summary.distortion_max_order,
            **self._method,
            **self._results(summary.value),
            "min": self._results(summary.lowest),
            "max": self._results(summary.highest),
        }
        return Message(f"{kind}/{summary.interval}", _dump(record))

    def waveform(
        self, measurement: Measurement, surface: NDArray[np.float64], seq: int, time_ns: int | None
    ) -> Message:
        return _bulk(self._setup, self._window_head("waveform", measurement, seq, time_ns), surface)

    def spectrum(self, measurement: Measurement, seq: int, time_ns: int | None) -> Message:
        lines = measurement.lines
        coefficients = math.sqrt(2) * np.stack([lines.real, -lines.imag], axis=-1)
        coefficients[:, 0] /= math.sqrt(2)
        head = self._window_head("spectrum", measurement, seq, time_ns)
        return _bulk(self._setup, head, coefficients)

    def _window_head(
        self, kind: str, measurement: Measurement, seq: int, time_ns: int | None
    ) -> _Object:
        frame = measurement.frame
        return _head(kind, self._run, time_ns) | {
            "seq": seq,
            "cycles": frame.cycles,
            "duration_s": frame.duration_s,
            "flags": frame.flags,
        }

    def _results(self, quantities: Quantities) -> _Object:
        channels = self._setup.channels
        objects = self._channels(quantities, self._plain, [{"unit": c.unit} for c in channels])
        return {
            "frequency_hz": float(quantities.flat[0]),
            "channels": {c.name: fields for c, fields in zip(channels, objects, strict=True)},
            "power": {
                name: dict(zip(POWERS, row, strict=True))
                for name, row in zip(self._power_names, quantities.power.tolist(), strict=True)
            },
        }

    def _channels(
        self, quantities: Quantities, selections: list[_Selection], firsts: list[_Object]
    ) -> list[_Object]:
        series = quantities.series[:, :, : self._setup.analysis.max_order + 1].astype(np.float32)
        bands = quantities.bands.astype(np.float32)
        objects = []
        for row, scalars in enumerate(quantities.scalars.tolist()):
            selection, fields = selections[row], dict(firsts[row])
            fields.update(zip(selection.scalars, selection.pick(scalars), strict=True))
            fields.update(zip(selection.series, series[row], strict=False))
            fields["bands"] = bands[row]
            objects.append(fields)
        return objects
