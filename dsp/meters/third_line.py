"""Forms the third voltage between lines from the two that two wattmeters measure."""

import math
from typing import Final

import numpy as np

from ..compiled import Floats
from ..resample.shift import correlate, shift_weights
from ..setup import MAX_DELAY_S, Channel, Setup

# Few taps, since this many samples are lost at each end of a stream. At eight samples a cycle the
# fundamental's error is 0.1 %, and it is smaller with more.
_HALF_TAPS: Final = 4


class ThirdLine:
    """The third voltage over one stretch without gaps."""

    def __init__(self, setup: Setup) -> None:
        wires, rate_hz = setup.three_wires, setup.sample_rate_hz
        assert wires is not None
        self.rows: Final = setup.three_phase_rows("voltage")
        pair = [setup.channels[row] for row in self.rows]
        name, connection = wires.third_voltage()
        signs = wires.between(connection)[self.rows]
        gains = [sign / setup.mains_gain(c) for sign, c in zip(signs, pair, strict=True)]
        # Delay the earlier channel to line it up with the other.
        latest_s = max(c.delay_s for c in pair)
        lags = [(latest_s - c.delay_s) * rate_hz for c in pair]
        lag = _HALF_TAPS if any(lags) else 0
        self.history: Final = math.ceil(max(lags)) + 2 * lag
        """This many samples at the start are invalid, since the filter has not filled yet."""
        self._weights: Final = [
            gain * shift_weights(-skew - lag, self.history, _HALF_TAPS)[: self.history + 1]
            for gain, skew in zip(gains, lags, strict=True)
        ]
        self._tail = np.zeros((2, self.history))
        delay_s = min(latest_s + lag / rate_hz, MAX_DELAY_S)
        self.channel: Final = Channel(name, "voltage", delay_s)

    def form(self, samples: Floats) -> Floats:
        """The third voltage's next samples, from the (channels, n) samples."""
        joined = np.hstack([self._tail, samples[self.rows]])
        self._tail = joined[:, joined.shape[1] - self.history :].copy()
        first, second = map(correlate, joined, self._weights)
        with np.errstate(all="ignore"):
            return np.asarray(first + second)
