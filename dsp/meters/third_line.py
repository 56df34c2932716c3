"""The voltage between the two lines that two wattmeters do not measure between."""

import math
from typing import Final

import numpy as np

from ..compiled import Floats
from ..resample.shift import correlate, shift_weights
from ..setup import MAX_DELAY_S, Channel, Setup

# Few, since a stream's first and last so many samples are lost to it. The fundamental errs by 0.1 %
# at eight samples a cycle, and by less at more.
_HALF_TAPS: Final = 4


class ThirdLine:
    """Serves one unbroken stretch."""

    def __init__(self, setup: Setup) -> None:
        wires, rate_hz = setup.three_wires, setup.sample_rate_hz
        assert wires is not None
        self.rows: Final = setup.three_phase_rows("voltage")
        pair = [setup.channels[row] for row in self.rows]
        name, connection = wires.third_voltage()
        signs = wires.between(connection)[self.rows]
        gains = [sign / setup.mains_gain(each) for sign, each in zip(signs, pair, strict=True)]
        # The channel that shows the signal sooner is held back to meet the other.
        latest_s = max(each.delay_s for each in pair)
        lags = [(latest_s - each.delay_s) * rate_hz for each in pair]
        lag = _HALF_TAPS * any(lags)
        self.history: Final = math.ceil(max(lags)) + 2 * lag
        """So many of its first samples lack some of what they are formed from."""
        self._weights: Final = [
            gain * shift_weights(-own - lag, self.history, _HALF_TAPS)[: self.history + 1]
            for gain, own in zip(gains, lags, strict=True)
        ]
        self._tail = np.zeros((2, self.history))
        delay_s = min(latest_s + lag / rate_hz, MAX_DELAY_S)
        self.channel: Final = Channel(name, "voltage", delay_s)

    def form(self, samples: Floats) -> Floats:
        """Its next samples, from those of all channels."""
        joined = np.hstack([self._tail, samples[self.rows]])
        self._tail = joined[:, joined.shape[1] - self.history :].copy()
        first, second = map(correlate, joined, self._weights)
        with np.errstate(all="ignore"):
            return np.asarray(first + second)
