"""Samples signals, with a converter's faults: delay, noise, quantisation and clipping."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist
from typing import Final

import numpy as np
from numpy.typing import NDArray

from harmonicd.common.compiling import compiled

from .signals import Signal
from .times import Floats, Seconds, Times, exact

# Signals are computed in fixed chunks, so that rounding does not depend on how they are read.
# A chunk of this size, on a few channels, fits in the processor's cache.
_MAX_CHUNK: Final = 16384
_NOISE_BITS: Final = 16


@dataclass(frozen=True)
class Converter:
    """One channel of a card. The default is perfect."""

    limits: tuple[float, float] = (-math.inf, math.inf)
    """Samples are clipped to these, in the signal's unit."""
    bits: int = 0
    """The limits are 2 ** bits steps apart; 0 is no quantisation."""
    noise_rms: float = 0.0
    """White Gaussian noise, cut off at 4.3 standard deviations, and added before quantisation."""
    delay_s: float = 0.0
    """Sample n holds the signal at n / rate − delay. A multiplexer's skew is negative."""

    def __post_init__(self) -> None:
        span = self.limits[1] - self.limits[0]
        if not span > 0 or (self.bits and math.isinf(span)):
            raise ValueError("the limits must rise, and be finite if there are bits")


class Sampler:
    """Samples signals, in any order. Each sample depends only on its index, bit for bit."""

    def __init__(
        self,
        sample_rate_hz: Seconds,
        signals: Sequence[Signal],
        converters: Sequence[Converter] | None = None,
        seed: int = 0,
    ) -> None:
        converters = converters or [Converter()] * len(signals)
        self._rate_hz: Final = exact(sample_rate_hz)
        chunk_size = min(_MAX_CHUNK, math.ceil(self._rate_hz))
        self._offsets_s: Final = np.arange(chunk_size) / float(self._rate_hz)
        inputs = [(s, c.delay_s) for s, c in zip(signals, converters, strict=True)]
        self._inputs: Final = list(dict.fromkeys(inputs))
        self._input_rows: Final = np.array([self._inputs.index(pair) for pair in inputs], np.int64)
        self._faults: Final = np.array([_faults(converter) for converter in converters], float)
        self._keys: Final = np.random.default_rng(seed).integers(
            2**64, size=len(inputs), dtype=np.uint64
        )
        self._chunk: int | None = None
        self._values: Final = np.empty((len(self._inputs), len(self._offsets_s)))

    def read(self, first_index: int, count: int) -> Floats:
        """The samples, as (signals, count). Sample 0 is taken at time 0."""
        samples = np.empty((len(self._input_rows), count))
        size, done = len(self._offsets_s), 0
        while done < count:
            chunk, start = divmod(first_index + done, size)
            self._compute(chunk)
            taken = min(size - start, count - done)
            span = (first_index + done, start, done, taken)
            _convert(
                self._values, self._input_rows, self._faults, self._keys, _gauss(), span, samples
            )
            done += taken
        return samples

    def _compute(self, chunk: int) -> None:
        if chunk == self._chunk:
            return
        origin_s = chunk * len(self._offsets_s) / self._rate_hz
        by_delay: dict[float, Times] = {}
        for values, (signal, delay_s) in zip(self._values, self._inputs, strict=True):
            if delay_s not in by_delay:
                by_delay[delay_s] = Times(origin_s - exact(delay_s), self._offsets_s)
            values[:] = signal.at(by_delay[delay_s])
        self._chunk = chunk


def _faults(converter: Converter) -> tuple[float, float, float, float]:
    low, high = converter.limits
    return low, high, (high - low) / 2**converter.bits if converter.bits else 0, converter.noise_rms


@cache
def _gauss() -> NDArray[np.float32]:
    """Equally likely values of a normal distribution, with mean 0 and variance 1."""
    count, quantile = 1 << _NOISE_BITS, NormalDist().inv_cdf
    lower = np.array([quantile((n + 0.5) / count) for n in range(count // 2)])
    both = np.concatenate([lower, -lower])
    return np.asarray(both / both.std(), np.float32)


@compiled
def _convert(
    values: Floats,
    input_rows: NDArray[np.int64],
    faults: Floats,
    keys: NDArray[np.uint64],
    gauss: NDArray[np.float32],
    span: tuple[int, int, int, int],
    samples: Floats,
) -> None:
    first_index, start, done, count = span
    for row in range(len(input_rows)):
        low, high, step, noise_rms = faults[row]
        clean, out = values[input_rows[row], start : start + count], samples[row, done:][:count]
        for n in range(count):
            # The SplitMix64 generator, whose n-th value does not depend on the earlier ones.
            z = keys[row] + np.uint64(first_index + n) * np.uint64(0x9E3779B97F4A7C15)
            z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            out[n] = clean[n] + noise_rms * gauss[z >> np.uint64(64 - _NOISE_BITS)]
        if step:
            middle, per_step = (low + high) / 2, 1 / step
            # Rounding must not leave the end codes slightly inside the limits.
            low_code, high_code = low + step / 2, high - step / 2
            for n in range(count):
                value = middle + step * np.rint((out[n] - middle) * per_step)
                out[n] = low if value < low_code else high if value > high_code else value
        else:
            for n in range(count):
                out[n] = low if out[n] < low else high if out[n] > high else out[n]
