"""What only a recording's samples can tell: their exact length, and flat crests."""

from typing import Final

import numpy as np
from numpy.typing import NDArray

from harmonicd.drivers import Block, Source, SourceInfo

# Rounding puts at most 2.4 times as many samples of a smooth crest on its top level as on the next.
_PILE_UP: Final = 5
_LEAST_SHARE: Final = 0.005
# Noise of a few steps, as with the equipment off, has no crests.
_LEAST_LEVELS: Final = 16


class Survey:
    """A `Source` that passes on the blocks of another, and looks at them on the way."""

    def __init__(self, source: Source, skip_s: float = 0.0) -> None:
        self._source: Final = source
        self._skip_s: Final = skip_s
        self._info: SourceInfo | None = None
        self._flat: Final[set[str]] = set()
        self.read_s = 0.0

    @property
    def notes(self) -> list[str]:
        """An ideal, computed current may have flat crests too, so they raise no flag."""
        return [
            f"{name} has flat crests, and the recording does not give the input's range. If it "
            "clipped, its harmonics are wrong: record again with a wider range."
            for name in sorted(self._flat)
        ]

    def open(self) -> SourceInfo:
        self._info = self._source.open()
        return self._info

    def start(self) -> None:
        self._source.start()

    def read(self) -> Block | None:
        block, info = self._source.read(), self._info
        if block and info:
            self.read_s = (block.first_index + block.samples.shape[1]) / info.sample_rate_hz
            skipped = max(round(self._skip_s * info.sample_rate_hz) - block.first_index, 0)
            for channel, values in zip(info.channels, block.samples[:, skipped:], strict=True):
                if channel.clip or channel.quantity != "current" or channel.name in self._flat:
                    continue
                if _has_flat_crest(values) or _has_flat_crest(-values):
                    self._flat.add(channel.name)
        return block

    def close(self) -> None:
        self._source.close()


def _has_flat_crest(values: NDArray[np.float64]) -> bool:
    """Whether samples pile up on their highest level, and that is no resting level near zero."""
    top = values.max(initial=0)
    if np.count_nonzero(values == top) <= _LEAST_SHARE * len(values) or top < -values.min() / 4:
        return False
    counts = np.unique(values, return_counts=True)[1]
    return bool(len(counts) >= _LEAST_LEVELS and counts[-1] > _PILE_UP * counts[-2])
