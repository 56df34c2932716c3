from itertools import islice

import numpy as np
import pytest

from harmonicd import HarmonicdError
from harmonicd.drivers.source import Block, SourceInfo
from harmonicd.dsp.setup import Analysis, Channel
from harmonicd.measurement.offline import measure

RATE = 2000


class Failing:
    """Ten seconds of 50 Hz whose RMS value counts the time, and then an error."""

    def open(self):
        return SourceInfo("failing", RATE, (Channel("U1", "voltage"),), live=False)

    def start(self):
        self.firsts = iter(range(0, 10 * RATE, RATE))

    def read(self):
        if (first := next(self.firsts, None)) is None:
            raise HarmonicdError("the rest cannot be read")
        t = np.arange(first, first + RATE) / RATE
        return Block(first, 2**0.5 * (100 + t[None]) * np.sin(2 * np.pi * 50 * t))

    def close(self):
        pass


def test_each_waveform_is_that_of_its_own_window():
    messages = measure(Failing(), Analysis(), ("waveform",))
    levels = [np.sqrt(np.mean(m.decode().array() ** 2)) for m in islice(messages, 40)]
    assert np.diff(levels) == pytest.approx([0.2] * 39, abs=1e-3)


@pytest.mark.parametrize("topics", [("window",), ("window", "waveform")])
def test_every_window_before_an_error_is_delivered_once_and_in_order(topics):
    windows = []
    with pytest.raises(HarmonicdError, match="cannot be read"):
        for message in measure(Failing(), Analysis(), topics):
            windows += [message.decode()] if message.topic == "window" else []
    assert [w.seq for w in windows] == list(range(49))
    assert [w.channels["U1"].harmonic[1] for w in windows] == pytest.approx(
        [100 + (w.start + w.end) / 2 / RATE for w in windows], abs=1e-3
    )
