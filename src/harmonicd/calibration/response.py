"""The response of one channel relative to another, by order, averaged over many windows."""

import math
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonicd.client import ChannelResult

# A record gives no phase below 0.15 % of a channel's level.
_MIN_CONTENT: Final = 0.003

Complexes = NDArray[np.complex128]


def _coverage(count: int) -> float:
    """The factor from the standard deviation of `count` values to the 95 % uncertainty of their
    mean. It approximates Student's t."""
    freedom = count - 1
    return (1.96 + 2.4 / freedom + 3.2 / freedom**2) / math.sqrt(count)


class Mean:
    """A running mean of complex values or arrays. One NaN makes its element NaN for good."""

    def __init__(self) -> None:
        self.count = 0
        self.value: Complexes = np.zeros((), complex)
        self._squares: NDArray[np.float64] = np.zeros(())

    def add(self, value: Complexes | float) -> None:
        self.count += 1
        step = value - self.value
        self.value = self.value + step / self.count
        self._squares = self._squares + np.abs(step) ** 2 * (1 - 1 / self.count)

    def uncertainty(self, parts: int = 2) -> NDArray[np.float64]:
        """The 95 % uncertainty of the real or the imaginary part. For real values, `parts` is 1."""
        return np.sqrt(self._squares / parts / (self.count - 1)) * _coverage(self.count)


class OrderRatio(NamedTuple):
    order: int
    ratio: complex
    uncertainty: float
    """Relative to the ratio. This is also the uncertainty of its angle, in rad."""


class Response:
    def __init__(self) -> None:
        self._ratios: Final = Mean()
        self._shapes: Final = Mean()

    def add(self, channel: ChannelResult, reference: ChannelResult) -> None:
        sizes = np.array([channel.harmonic[1:], reference.harmonic[1:]], float)
        angles = np.radians(np.array([channel.phase_deg[1:], reference.phase_deg[1:]], float))
        with np.errstate(all="ignore"):
            shapes = sizes / sizes[:, :1]
            ratios = sizes[0] / sizes[1] * np.exp(1j * (angles[0] - angles[1]))
            self._ratios.add(np.where(shapes.min(axis=0) > _MIN_CONTENT, ratios, np.nan))
            self._shapes.add(np.where(np.isfinite(shapes), shapes, 0))

    @property
    def points(self) -> list[OrderRatio]:
        """The fundamental, which may be NaN, and each order that both channels had all the time."""
        ratios = self._ratios.value
        with np.errstate(all="ignore"):
            shares = self._ratios.uncertainty() / np.abs(ratios)
        points = map(OrderRatio, range(1, len(ratios) + 1), ratios.tolist(), shares.tolist())
        return [point for point in points if point.order == 1 or point.uncertainty < math.inf]

    @property
    def distortions(self) -> tuple[float, float]:
        """Relative to the fundamental: the difference in harmonics, and the reference's THD."""
        channel, reference = self._shapes.value.real[:, 1:]
        return float(np.linalg.norm(channel - reference)), float(np.linalg.norm(reference))
