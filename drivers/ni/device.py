"""An NI card or chassis as a source."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Final

from harmonicd.config.channels import ChannelSettings
from harmonicd.config.sources import NiSource
from harmonicd.diagnostics import HarmonicdError

from ..source import Block, SourceFault, SourceInfo
from .diagnosis import WrongSetting, diagnose
from .library import DriverError, calling_driver, log_warnings
from .stream import Stream
from .task import block_length, configure

_log = logging.getLogger(__name__)


class NiDevice:
    """Continuous acquisition through NI-DAQmx, of all channels in one task.

    A refused setting is fatal, unless the device has measured with it before. Then the hardware
    has changed, which may be temporary, such as while a chassis detects its modules.
    """

    def __init__(self, source: NiSource, channels: Sequence[ChannelSettings]) -> None:
        self._source: Final = source
        self._channels: Final = tuple(channels)
        self._task: Any = None
        self._stream: Stream | None = None
        self._has_measured = False

    def open(self) -> SourceInfo:
        import nidaqmx

        self.close()
        log_warnings()
        try:
            with self._explaining(running=False):
                self._task = nidaqmx.Task()
                info = configure(self._task, self._source, self._channels)
                length = block_length(self._source, info.sample_rate_hz)
                self._stream = Stream(self._task, info, self._channels, length)
        except BaseException:
            self.close()
            raise
        return info

    def start(self) -> None:
        with self._explaining(running=True):
            self._task.start()

    def read(self) -> Block:
        assert self._stream is not None, "the device is not open"
        with self._explaining(running=True):
            block = self._stream.read()
        self._has_measured = True
        return block

    def close(self) -> None:
        task, self._task, self._stream = self._task, None, None
        if task is None:
            return
        try:
            with calling_driver():
                task.close()
        except HarmonicdError as error:
            _log.debug("closing the task: %s", error)

    @contextmanager
    def _explaining(self, running: bool) -> Iterator[None]:
        """Replace the driver's errors by ones that name the cause."""
        try:
            try:
                with calling_driver():
                    yield
            except DriverError as error:
                raise diagnose(error, self._source, self._channels, running) from None
        except WrongSetting as error:
            if not self._has_measured:
                raise
            raise SourceFault(" ".join(error.problems)) from None
