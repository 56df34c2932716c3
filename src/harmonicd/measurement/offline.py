"""Measures a source from end to end as fast as it can be read, with the daemon's own stages."""

import contextlib
import uuid
from collections.abc import Generator, Iterator
from typing import Final, NamedTuple

import numpy as np

from harmonicd.circuit_names import ALL_CIRCUITS, require_circuit, split_topic
from harmonicd.client import Message
from harmonicd.client.selection import Selection
from harmonicd.client.topics import ON_DEMAND, RESULTS
from harmonicd.common.lock_range import (
    DRIVE_RANGE,
    LOWEST_CARRIER_HZ,
    how_to_lock,
    in_drive_range,
    is_sampled_enough,
)
from harmonicd.common.running_ranges import Array
from harmonicd.common.thread_pool import thread_pool, usable_cores
from harmonicd.diagnostics import HarmonicdError, Part, Setting
from harmonicd.drivers.source import Block, Source, SourceInfo
from harmonicd.dsp.circuits.split import choose, split
from harmonicd.dsp.fine_lines.plan import fine_plan, too_short_error
from harmonicd.dsp.setup import Analysis
from harmonicd.dsp.strongest_tone import strongest_tone

from .recording_reporter import RecordingReporter, may_match

_MAX_THREADS: Final = 3  # Beyond three threads, the calling thread is the bottleneck.
# Over all channels. Below this, threads cost about as much in CPU time as they save by the clock.
_THREADS_FROM_SAMPLES_PER_S: Final = 2e6
_DESCRIBED_S: Final = 2.0
_MAX_RIPPLE: Final = 0.5  # As a fraction of the mean. A rectified sine has 0.48.
_MAX_VALUES: Final = 2**23


def measure(
    source: Source,
    analysis: Analysis,
    topics: tuple[str, ...] = RESULTS,
    run: str | None = None,
    threads: int | None = None,
    circuit: str | None = None,
    surfaces: bool = False,
) -> Generator[Message, None, None]:
    """The messages that a daemon would send a subscriber to `topics` and `circuit` for this source.

    `threads` includes the calling thread. None chooses by the usable cores and the rate. With
    `surfaces`, the lines come from 32768 points as in the daemon, which is slower.
    """
    with contextlib.closing(source), contextlib.ExitStack() as stack:
        info = source.open()
        executor = stack.enter_context(thread_pool((threads or _usual_threads(info)) - 1))
        run = run or uuid.uuid4().hex
        setup, selection = info.setup(analysis), Selection(topics, circuit)
        names = [each.circuit for each in split(setup)]
        every = circuit == ALL_CIRCUITS
        chosen = require_circuit(None if every else circuit, names)
        only = None if every or may_match(topics, "efficiency") else chosen
        reporter = RecordingReporter(setup, run, topics, surfaces, only)
        # The meters on demand need no window.
        needs_windows = not all(topic.startswith(ON_DEMAND) for topic in topics or ("",))
        count, shown_as = 0, dict[str, str | None]()
        for span in info.flagged:
            reporter.chains.add_source_flag(*span)

        def blocks() -> Iterator[Block]:
            nonlocal count
            source.start()
            while (block := source.read()) is not None:
                count += block.samples.shape[1]
                yield block

        circuits = names if every else [chosen]
        for message in reporter.run(blocks(), info.time_ns, executor, circuits):
            if (topic := message.topic) not in shown_as:
                shown_as[topic] = selection.shown_as(topic, names[0])
            if shown := shown_as[topic]:
                yield message if shown == topic else message._replace(topic=shown)
    made = {(named or names[0], plain) for named, plain in map(split_topic, shown_as)}
    if all(plain != "window" for _, plain in made) and (needs_windows or not count):
        own = next(iter(reporter.chains.all.values())).setup
        content = describe_content(source, analysis, own.circuit)
        raise _no_window_error(info, own.analysis, count / info.sample_rate_hz, content)
    for name in circuits if "spectrum" in topics else ():
        if (name, "spectrum") not in made and (plan := fine_plan(reporter.chains.all[name].setup)):
            raise too_short_error(plan, count / info.sample_rate_hz)


def _usual_threads(info: SourceInfo) -> int:
    is_fast = info.sample_rate_hz * len(info.channels) >= _THREADS_FROM_SAMPLES_PER_S
    return min(usable_cores(), _MAX_THREADS) if is_fast else 1


def _no_window_error(
    info: SourceInfo, analysis: Analysis, duration_s: float, content: "Content"
) -> HarmonicdError:
    if not analysis.has_fundamental:
        cause = f"{duration_s:.4g} s of signal is too short for a window: {content.text}"
        return HarmonicdError(f"{info.description}: {cause}. Record for longer")
    if content.is_dc:
        cause = f"found no fundamental in {duration_s:.4g} s of signal: {content.text}. Give "
        return HarmonicdError(f"{info.description}: {cause}", Setting("mode", "dc"))
    tone_hz = content.tone_hz or 0.0
    is_mains = analysis.mode == "grid" and analysis.may_lock_to(tone_hz)
    if is_mains and is_sampled_enough(tone_hz, info.sample_rate_hz) and tone_hz * duration_s > 3:
        cause = f"could not lock in {duration_s:.4g} s of signal: {content.text}, but is too "
        cure_text = "unsteady or broken to follow. Record for longer, or lock to a steady voltage"
        return HarmonicdError(f"{info.description}: {cause}{cure_text}")
    wanted: list[Part] = [f"fundamental of {DRIVE_RANGE}"]
    cure: list[Part] = ["Record for longer if that is under 2.2 unbroken cycles"]
    if content.doubts_rate:
        cure += [f"; if {info.sample_rate_hz:g} S/s is wrong, give ", Setting("rate_hz")]
    if analysis.mode == "grid":
        wanted = ["mains fundamental"]
        if nominal_hz := analysis.nominal_frequency_hz:
            wanted += [f" near {nominal_hz:g} Hz (", Setting("nominal_frequency_hz"), ")"]
    cure += other_fundamental(content.tone_hz, analysis, info.sample_rate_hz)
    cause = f" in {duration_s:.4g} s of signal: {content.text}. "
    return HarmonicdError(f"{info.description}: found no ", *wanted, cause, *cure)


def other_fundamental(
    tone_hz: float | None, analysis: Analysis, rate_hz: float
) -> tuple[Part, ...]:
    """A clause on how to measure a signal that did not lock, from its strongest tone."""
    if tone_hz and analysis.may_lock_to(tone_hz) and is_sampled_enough(tone_hz, rate_hz):
        if tone_hz <= LOWEST_CARRIER_HZ:
            return ()
        carrier = f"; above {LOWEST_CARRIER_HZ:g} Hz a square wave is taken for a carrier"
        return carrier, ", so lock to a current with ", Setting("reference")
    cure: tuple[Part, ...] = ()
    if tone_hz:
        cure = "; if that tone is the fundamental, ", *how_to_lock(tone_hz, analysis.mode, rate_hz)
    may_be_carrier = not tone_hz or (tone_hz > LOWEST_CARRIER_HZ and not in_drive_range(tone_hz))
    if analysis.mode == "grid" and may_be_carrier:
        cure += f"; for a drive's output of {DRIVE_RANGE}, add ", Setting("mode", "drive")
    return cure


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
    doubts_rate: bool = False
    """Whether a wrong sample rate could be why nothing locked."""


def describe_content(source: Source, analysis: Analysis, circuit: str | None = None) -> Content:
    """Describe the first seconds of a circuit's reference, to explain why nothing locked."""
    info, _, samples = first_samples(source, _DESCRIBED_S)
    own = choose(info.setup(analysis), circuit)
    analysis, row = own.analysis, info.channels.index(own.channels[own.reference_row])
    name, unit, values = info.channels[row].name, info.channels[row].unit, samples[row]
    values = values[np.abs(values) < 1e150]
    if len(values) < 8:
        return Content(f"{name} holds only {len(values)} valid samples")
    mean, rms = float(values.mean()), float(values.std())
    if rms <= 1e-9 * abs(mean):
        return Content(f"{name} is constant at {mean:.4g} {unit}", is_dc=bool(mean))
    peak_hz, share = strongest_tone(values, info.sample_rate_hz)
    level = f"{rms:.4g} {unit} RMS on a mean of {mean if abs(mean) > 1e-9 * rms else 0:.4g} {unit}"
    is_tone, is_resolved = share >= 0.1, peak_hz * len(values) >= 1.5 * info.sample_rate_hz
    if rms < _MAX_RIPPLE * abs(mean) and not (is_tone and analysis.may_lock_to(peak_hz)):
        ripple = f"a ripple of {rms:.3g} {unit} RMS"
        if is_tone and is_resolved:
            ripple += f", strongest at {peak_hz:.4g} Hz"
        return Content(f"{name} is DC of {mean:.5g} {unit}, with {ripple}", is_dc=True)
    if not is_tone:
        return Content(f"{name} holds noise or transients with no dominant tone ({level})")
    if not is_resolved:
        text = f"{name} holds a drift or step, or under two cycles of a tone ({level})"
        return Content(text, doubts_rate=True)
    text = f"the strongest component of {name} is at {peak_hz:.4g} Hz ({level})"
    return Content(text, peak_hz, doubts_rate=not analysis.may_lock_to(peak_hz))
