"""Measures a source from end to end as fast as it can be read, with the daemon's own stages."""

import contextlib
import uuid
from collections.abc import Generator, Iterator
from typing import Final, NamedTuple

import numpy as np

from harmonicd.client import Message
from harmonicd.client.topics import RESULTS
from harmonicd.common.running_ranges import Array
from harmonicd.common.thread_pool import thread_pool, usable_cores
from harmonicd.diagnostics import HarmonicdError, Part, Setting
from harmonicd.drivers.source import Block, Source, SourceInfo
from harmonicd.dsp.setup import Analysis

from .reporter import Reporter

_MAX_THREADS: Final = 3  # Beyond three threads, the calling thread is the bottleneck.
_DESCRIBED_S: Final = 2.0
_MAX_RIPPLE: Final = 0.5  # As a fraction of the mean. A rectified sine has 0.48.
_MAX_VALUES: Final = 2**23


def measure(
    source: Source,
    analysis: Analysis,
    topics: tuple[str, ...] = RESULTS,
    run: str | None = None,
    threads: int | None = None,
) -> Generator[Message, None, None]:
    """The messages that a daemon would send a subscriber to `topics` for this source.

    `threads` includes the calling thread. None is one for each usable core, up to three.
    """
    threads = threads or min(usable_cores(), _MAX_THREADS)
    with contextlib.closing(source), thread_pool(threads - 1) as executor:
        info = source.open()
        run = run or uuid.uuid4().hex
        reporter = Reporter(info.setup(analysis), run, recording=True, lazy=True)
        windows = count = 0
        for span in info.flagged:
            reporter.chain.source_flags.add(*span)

        def blocks() -> Iterator[Block]:
            nonlocal count
            source.start()
            while (block := source.read()) is not None:
                count += block.samples.shape[1]
                yield block

        for message in reporter.run(blocks(), info.time_ns, topics, executor):
            windows += message.topic == "window"
            if message.topic.startswith(topics):
                yield message
    if not windows:
        content = describe_content(source, analysis).text
        raise _no_window_error(info, analysis, count / info.sample_rate_hz, content)


def _no_window_error(
    info: SourceInfo, analysis: Analysis, duration_s: float, content: str
) -> HarmonicdError:
    wanted: list[Part] = ["fundamental of 5 to 400 Hz"]
    cure: list[Part] = [f"if {info.sample_rate_hz:g} S/s is wrong, give ", Setting("rate_hz")]
    if analysis.mode == "grid":
        wanted = ["mains fundamental"]
        if nominal_hz := analysis.nominal_frequency_hz:
            wanted += [f" near {nominal_hz:g} Hz (", Setting("nominal_frequency_hz"), ")"]
        cure += ["; for a drive's output add ", Setting("mode", "drive")]
    cause = f" in {duration_s:.4g} s of signal: {content}. "
    cure.insert(0, "Record for longer if that is under 2.2 unbroken cycles; ")
    return HarmonicdError(f"{info.description}: found no ", *wanted, cause, *cure)


def first_samples(source: Source, seconds: float) -> tuple[SourceInfo, Array, Array]:
    """The source's info, and its first samples' times in s and values, (channels, n)."""
    with contextlib.closing(source):
        info = source.open()
        wanted = min(int(seconds * info.sample_rate_hz), _MAX_VALUES // len(info.channels))
        places, pieces = [np.empty(0)], [np.empty((len(info.channels), 0))]
        source.start()
        while wanted > 0 and (block := source.read()) is not None:
            pieces.append(block.samples[:, :wanted].copy())
            places.append(block.first_index + np.arange(pieces[-1].shape[1], dtype=float))
            wanted -= len(places[-1])
    return info, np.concatenate(places) / info.sample_rate_hz, np.hstack(pieces)


class Content(NamedTuple):
    """A description of a signal, with its dominant tone if it has one."""

    text: str
    tone_hz: float | None = None
    is_dc: bool = False


def describe_content(source: Source, analysis: Analysis) -> Content:
    """Describe the first seconds of the reference channel, to explain why nothing locked."""
    info, _, samples = first_samples(source, _DESCRIBED_S)
    row = info.setup(analysis).reference_row
    name, unit, values = info.channels[row].name, info.channels[row].unit, samples[row]
    values = values[np.abs(values) < 1e150]
    if len(values) < 8:
        return Content(f"{name} holds only {len(values)} valid samples")
    mean, rms = float(values.mean()), float(values.std())
    if rms <= 1e-9 * abs(mean):
        return Content(f"{name} is constant at {mean:.4g} {unit}", is_dc=bool(mean))
    size = 1 << (4 * len(values)).bit_length()
    power = np.abs(np.fft.rfft((values - mean) * np.hanning(len(values)), size)) ** 2
    peak, lobe = int(power.argmax()), 2 * size // len(values)
    level = f"{rms:.4g} {unit} RMS on a mean of {mean:.4g} {unit}"
    is_tone = power[max(0, peak - lobe) : peak + lobe + 1].sum() >= 0.1 * power.sum()
    peak_hz = peak * info.sample_rate_hz / size
    if rms < _MAX_RIPPLE * abs(mean) and not (is_tone and analysis.may_lock_to(peak_hz)):
        ripple = f"a ripple of {rms:.3g} {unit} RMS"
        if is_tone and peak >= 0.75 * lobe:
            ripple += f", strongest at {peak_hz:.4g} Hz"
        return Content(f"{name} is DC of {mean:.5g} {unit}, with {ripple}", is_dc=True)
    if not is_tone:
        return Content(f"{name} holds noise or transients with no dominant tone ({level})")
    if peak < 0.75 * lobe:
        return Content(f"{name} holds a drift or step, or under two cycles of a tone ({level})")
    return Content(f"the strongest component of {name} is at {peak_hz:.4g} Hz ({level})", peak_hz)
