"""Measures a source from end to end as fast as it can be read, with the daemon's own stages."""

import contextlib
import uuid
from collections.abc import Generator, Iterable, Iterator
from typing import Final, NamedTuple, TypeVar

import numpy as np

from harmonicd.client import Message
from harmonicd.daemon import Reporter
from harmonicd.drivers import Source
from harmonicd.dsp import Analysis, Cut, Setup, Synchroniser
from harmonicd.errors import HarmonicdError

_DESCRIBED_S: Final = 2.0
# A window's samples push everything else out of the core's caches, so describing and writing
# many windows in a row is quicker than doing each after its transform. These bound what is held.
_WINDOWS_AHEAD: Final = 32
_SPECTRA_AHEAD: Final = 192

_Item = TypeVar("_Item")


def _read_ahead(items: Iterable[_Item], count: int) -> Iterator[_Item]:
    """The same items, drawn `count` at a time. An error comes after the items before it."""
    batch: list[_Item] = []
    try:
        for item in items:
            batch.append(item)
            if len(batch) == count:
                yield from batch
                batch.clear()
    except (HarmonicdError, OSError):
        yield from batch
        raise
    yield from batch


def measure(
    source: Source, analysis: Analysis, waveforms: bool = False
) -> Generator[Message, None, None]:
    """The messages that the daemon would publish for this source."""
    with contextlib.closing(source):
        info = source.open()
        setup = Setup(info.sample_rate_hz, info.channels, analysis)
        reporter = Reporter(setup, uuid.uuid4().hex)
        synchroniser = Synchroniser(setup, recording=True)
        surface = synchroniser.new_surface()
        windows = count = 0

        def cuts() -> Iterator[Cut]:
            nonlocal count
            source.start()
            while (block := source.read()) is not None:
                count += block.samples.shape[1]
                yield from synchroniser.feed(block.samples, block.first_index, block.overloaded)
            yield from synchroniser.finish()

        frames = (synchroniser.resample(cut, surface) for cut in cuts())
        transformed = (
            reporter.transform(frame, surface, info.time_ns(frame.start)) for frame in frames
        )
        # A waveform is the surface itself, so it must go out before the next window is resampled.
        ahead = 1 if waveforms else min(_WINDOWS_AHEAD, _SPECTRA_AHEAD // len(info.channels))
        for window in _read_ahead(transformed, ahead):
            windows += 1
            yield from reporter.describe(window, waveform=surface if waveforms else None)
        yield from reporter.finish()
    if not windows:
        wanted = "mains fundamental" if analysis.mode == "grid" else "fundamental of 5 to 400 Hz"
        other_mode = "; for a drive's output add --mode drive" * (analysis.mode == "grid")
        content = describe_content(source, analysis).text
        raise HarmonicdError(
            f"{info.description}: found no {wanted} in {count / setup.sample_rate_hz:.4g} s of "
            f"signal: {content}. Record for longer if that is under 2.2 "
            f"unbroken cycles; if {setup.sample_rate_hz:g} S/s is wrong, give --rate{other_mode}"
        )


class Content(NamedTuple):
    text: str
    tone_hz: float | None = None


def describe_content(source: Source, analysis: Analysis) -> Content:
    """What the first seconds of the reference channel hold, for when nothing could be locked to."""
    with contextlib.closing(source):
        info = source.open()
        row = Setup(info.sample_rate_hz, info.channels, analysis).reference_row
        wanted, pieces = int(_DESCRIBED_S * info.sample_rate_hz), [np.empty(0)]
        source.start()
        while wanted > 0 and (block := source.read()) is not None:
            pieces.append(block.samples[row, :wanted].copy())
            wanted -= len(pieces[-1])
    channel, values = info.channels[row], np.concatenate(pieces)
    values = values[np.abs(values) < 1e150]
    if len(values) < 8:
        return Content(f"{channel.name} holds only {len(values)} valid samples")
    mean, rms = float(values.mean()), float(values.std())
    if rms <= 1e-9 * abs(mean):
        return Content(f"{channel.name} is constant at {mean:.4g} {channel.unit}")
    size = 1 << (4 * len(values)).bit_length()
    power = np.abs(np.fft.rfft((values - mean) * np.hanning(len(values)), size)) ** 2
    peak, lobe = int(power.argmax()), 2 * size // len(values)
    level = f"{rms:.4g} {channel.unit} RMS on a mean of {mean:.4g} {channel.unit}"
    if power[max(0, peak - lobe) : peak + lobe + 1].sum() < 0.1 * power.sum():
        return Content(f"{channel.name} holds noise or transients with no dominant tone ({level})")
    if peak < 0.75 * lobe:
        return Content(
            f"{channel.name} holds a drift or step, or under two cycles of a tone ({level})"
        )
    peak_hz = peak * info.sample_rate_hz / size
    return Content(
        f"the strongest component of {channel.name} is at {peak_hz:.4g} Hz ({level})", peak_hz
    )
