from types import SimpleNamespace

import numpy as np
import pytest

from harmonicd.client import Aggregate, Window
from harmonicd.drivers.source import Block
from harmonicd.dsp.setup import Analysis, Channel, Setup
from harmonicd.measurement.recording_reporter import RecordingReporter


@pytest.fixture(scope="session")
def measure():
    """measure(rate, U1=…, I1=…, mode=…) runs the chain and decodes its records.

    Names that start with U or I are channels; `blocks` lists (first, end) sample ranges to feed.
    """

    def run(rate_hz, *, blocks=None, channels=None, epoch_ns=None, shift=0, heavy=False, **given):
        rows = {name: given.pop(name) for name in list(given) if name[0] in "UI"}
        channels = tuple(
            Channel(
                name, "voltage" if name[0] == "U" else "current", **(channels or {}).get(name, {})
            )
            for name in rows
        )
        setup = Setup(rate_hz, channels, Analysis(**given))
        samples = np.array(list(rows.values()), dtype=float)
        pieces = (
            Block(first + shift, samples[:, first:end], tuple(overloaded))
            for first, end, *overloaded in blocks or [(0, samples.shape[1])]
        )

        def time_ns(position):
            return epoch_ns and epoch_ns + round(position / rate_hz * 1e9)

        topics = ("aggregate", "spectrum", "waveform") if heavy else ("aggregate",)
        messages = list(RecordingReporter(setup, "run", topics).run(pieces, time_ns))
        records = [message.decode() for message in messages]
        return SimpleNamespace(
            messages=messages,
            records=records,
            windows=[r for r in records if isinstance(r, Window)],
            aggregates=lambda topic: [
                r
                for m, r in zip(messages, records, strict=True)
                if isinstance(r, Aggregate) and m.topic == topic
            ],
        )

    return run


@pytest.fixture(scope="session")
def sine():
    """sine(rms, cycles, degrees)"""
    return lambda rms, cycles, deg=0: 2**0.5 * rms * np.sin(2 * np.pi * cycles + np.radians(deg))


@pytest.fixture(scope="session")
def clock():
    """clock(seconds, rate): the time of each sample."""
    return lambda duration_s, rate_hz: np.arange(round(duration_s * rate_hz)) / rate_hz


@pytest.fixture(scope="session")
def error_ppm():
    """The worst error of the locked windows' lengths, against the true phase in cycles."""

    def worst(windows, phase):
        return (
            max(
                abs(
                    (phase(w.end / w.sample_rate_hz) - phase(w.start / w.sample_rate_hz)) / w.cycles
                    - 1
                )
                for w in windows
                if "unlocked" not in w.flags
            )
            * 1e6
        )

    return worst
