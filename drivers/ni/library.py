"""Translates the errors and warnings of NI-DAQmx."""

import ctypes
import logging
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Final, TypeVar

from harmonicd.diagnostics import HarmonicdError

from ..source import SourceFault

_T = TypeVar("_T")
_log = logging.getLogger(__name__)

TIMED_OUT: Final = -200284
NO_SUCH_DEVICE: Final = -200220

_INSTALL: Final = (
    "NI's driver, NI-DAQmx, is not installed; the Python package nidaqmx only calls it. Install "
    "it with `python -m nidaqmx installdriver` or from ni.com/downloads, and restart the computer"
)
_REFUSED_VALUE: Final = re.compile("(Requested|Possible|Maximum|Minimum) Values?:")
_TEMPORARY: Final = {
    code: cause
    for cause, codes in {
        "the buffer overflowed; if this repeats, raise source.buffer_s": (-200279, -200222),
        "the device overflowed, as its bus was too slow; if this repeats, lower "
        "source.sample_rate_hz": (-200361, -200010, -200714, -209829),
        "the device timed out": (TIMED_OUT, -200474, -200221, -201417, -200175, -50550),
        "NI's services, or a remote system, cannot be reached": (
            *(-201192, -50401, -50801, -50802, -50803),
        ),
        "the device was unplugged or cannot be reached; check its cable and power": (
            *(-88705, -88708, -88709, -88710, -50300, -50400, -50405, -50808),
            *(-200045, -200194, -200324, -201003, -201389, -201390, -201401, -201423),
            *(-201250, -201251, -201252, -201253),
        ),
        "the device's watchdog has rebooted it": (-201438,),
        "the device must be unplugged from USB, and plugged in again": (-201190,),
        "the device is too hot; let it cool, and give it air": (-209887,),
        "the device's clock has lost its lock": (-201015, -200245, -200246),
        "the device is still starting, or updating its firmware": (-201282, -201377),
        "the device is reserved by another program; close that, or its test panel in NI MAX": (
            *(-50103, -200022, -201105, -201273, -201352),
        ),
        "the network chassis is not reserved for this computer; reserve it in NI MAX": (
            -201388,
            -201420,
        ),
        "the device is not there": (NO_SUCH_DEVICE,),
        "the device reports a hardware fault; reseat it, and on Linux boot with the IOMMU off "
        "(iommu=off)": (-50152,),
    }.items()
    for code in codes
}


class DriverError(SourceFault):
    """An error status of NI-DAQmx. The message is one line."""

    def __init__(self, code: int, text: str) -> None:
        self.code: Final = code
        self.temporary: Final = code in _TEMPORARY
        """True if the cause is known to lie outside the settings."""
        self.names_a_value: Final = bool(_REFUSED_VALUE.search(text))
        """True if the driver says which value it refused."""
        text = " ".join(text.split("Task Name:")[0].split("Status Code:")[0].split())
        super().__init__(f"{_TEMPORARY.get(code, text.rstrip('.'))} (NI-DAQmx error {code})")


@contextmanager
def calling_driver() -> Iterator[None]:
    """Turn any exception of nidaqmx into a `DriverError`, or into a fatal `HarmonicdError`."""
    from nidaqmx import errors

    try:
        yield
    except errors.DaqError as error:
        raise DriverError(error.error_code, str(error)) from None
    except errors.DaqNotFoundError:
        raise HarmonicdError(_INSTALL) from None
    except errors.Error as error:
        raise HarmonicdError(str(error)) from None
    except OSError as error:
        raise HarmonicdError(f"NI-DAQmx cannot be loaded: {error}; install it again") from None
    except (UnicodeError, ctypes.ArgumentError) as error:
        raise HarmonicdError(
            f"a name or message of NI-DAQmx does not fit the locale ({error}); "
            "use a UTF-8 locale, or device names in ASCII"
        ) from None


def optional(ask: Callable[[], _T]) -> _T | None:
    """Read a property, or return None if the device or driver does not have it.

    Several error codes mean "not supported", so only the known faults are raised.
    """
    from nidaqmx import errors

    try:
        return ask()
    except errors.DaqError as error:
        if error.error_code in _TEMPORARY:
            raise
    except errors.DaqFunctionNotSupportedError:
        pass
    return None


def log_warnings() -> None:
    """Log NI-DAQmx's warnings, each kind only once, since every read may repeat one."""
    from nidaqmx import errors

    # `catch_warnings` around each call would not be thread-safe.
    warnings.simplefilter("always", errors.DaqWarning)
    if not isinstance(warnings.showwarning, _WarningLog):
        warnings.showwarning = _WarningLog(warnings.showwarning)


class _WarningLog:
    def __init__(self, show_other: Callable[..., None]) -> None:
        self._show_other = show_other
        self._seen: set[int] = set()

    def __call__(self, message: Any, *details: Any, **named: Any) -> None:
        from nidaqmx import errors

        if not isinstance(message, errors.DaqWarning):
            self._show_other(message, *details, **named)
        elif message.error_code not in self._seen:
            self._seen.add(message.error_code)
            _log.warning("NI-DAQmx: %s", " ".join(str(message).split()))
