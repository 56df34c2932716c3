"""Reads a running NI task, block by block."""

import math
import time
from collections.abc import Sequence
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from harmonicd.config.channels import ChannelSettings

from ..source import Block, SourceFault, SourceInfo
from .library import TIMED_OUT, optional

# A read times out when its block is this much overdue.
_PATIENCE_S: Final = 0.75
# A chassis on USB or Ethernet takes a while to send its first samples.
_FIRST_PATIENCE_S: Final = 2.0


class Stream:
    """The samples of one task, from its start to its first fault."""

    def __init__(
        self, task: Any, info: SourceInfo, channels: Sequence[ChannelSettings], length: int
    ) -> None:
        from nidaqmx.stream_readers import AnalogMultiChannelReader

        self._input: Final = task.in_stream
        self._reader: Final = AnalogMultiChannelReader(task.in_stream)
        self._rate_hz: Final = info.sample_rate_hz
        self._length: Final = length
        self._scale: Final = np.array([[channel.scale] for channel in channels])
        self._offset: Final = np.array([[channel.offset] for channel in channels])
        self._names: Final = [channel.input.lstrip("/").casefold() for channel in channels]
        self._delays: Final = [max(0, math.ceil(c.delay_s * self._rate_hz)) for c in info.channels]
        self._position = 0
        self._timed_out = False
        self._lag_s = math.inf
        self._reports_overload = True
        self._overloaded_until = [0] * len(channels)

    def read(self) -> Block:
        """The next block: shorter than usual if the read timed out, but never empty.

        One timeout is not a loss: the transfer may be late, or this process was suspended.
        """
        while True:
            samples = self._fetch()
            first_index, timed_out = self._position, samples.shape[1] < self._length
            if timed_out and self._timed_out:
                raise SourceFault(
                    f"the device timed out twice: it sends no samples (NI-DAQmx error {TIMED_OUT})"
                )
            self._position += samples.shape[1]
            reported = self._reported_overloads()
            backlog = self._backlog(timed_out)
            self._timed_out = timed_out
            # The device latches an overload when it happens, which may be in samples still unread.
            for row in reported:
                self._overloaded_until[row] = self._position + backlog + self._delays[row]
            if samples.size:
                samples *= self._scale
                samples += self._offset
                rows = (row for row, end in enumerate(self._overloaded_until) if end > first_index)
                return Block(first_index, samples, tuple(rows), backlog)

    def _fetch(self) -> NDArray[np.float64]:
        """(channels, n) as the device measures them."""
        from nidaqmx.errors import DaqReadError

        samples = np.empty((len(self._names), self._length))
        patience_s = _PATIENCE_S if self._position else _FIRST_PATIENCE_S
        try:
            count = self._reader.read_many_sample(
                samples, self._length, timeout=self._length / self._rate_hz + patience_s
            )
        except DaqReadError as error:
            if error.error_code != TIMED_OUT:
                raise
            count = error.samps_per_chan_read
        # A short read packs its rows at the front of the array.
        return samples.ravel()[: len(samples) * count].reshape(len(samples), count)

    def _backlog(self, timed_out: bool) -> int:
        """The number of samples waiting. After a timeout, they must cover the time that passed.

        If they do not, the sample clock stopped, and the next samples are not continuous.
        """
        before_s = time.monotonic()
        backlog: int = self._input.avail_samp_per_chan
        acquired_s = (self._position + backlog) / self._rate_hz
        # The host's clock is read before and after, so a frozen process is not a device fault.
        if self._timed_out and before_s - acquired_s > self._lag_s + _PATIENCE_S / 2:
            raise SourceFault(
                f"the device timed out and did not catch up (NI-DAQmx error {TIMED_OUT})"
            )
        if not timed_out:
            self._lag_s = time.monotonic() - acquired_s
        return backlog

    def _reported_overloads(self) -> list[int]:
        if not self._reports_overload:
            return []
        exist = optional(lambda: self._input.overloaded_chans_exist)
        self._reports_overload = exist is not None
        if not exist:
            return []
        names = {name.casefold() for name in optional(lambda: self._input.overloaded_chans) or ()}
        rows = [row for row, name in enumerate(self._names) if name in names]
        return rows or list(range(len(self._names)))
