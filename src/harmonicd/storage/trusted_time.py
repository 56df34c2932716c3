"""A time to delete by: the host's, but never ahead on the word of a clock that has just jumped."""

from typing import Final

_SECOND_US: Final = 1_000_000
_JUMP_US: Final = 2 * _SECOND_US
# A leap is believed once the clock has kept to it for this share of its size, or for a day.
_SHARE, _LONGEST_WAIT_S = 0.01, 86400.0


class TrustedTime:
    """Until then it runs on from the last trusted time. That may be an earlier logger's, so the
    time in which no logger ran is a leap too, and only puts off the deleting for a while."""

    def __init__(self, trusted_us: int | None, host_us: int, monotonic_s: float) -> None:
        elapsed_us = round(monotonic_s * _SECOND_US)
        self._trusted_offset_us = (host_us if trusted_us is None else trusted_us) - elapsed_us
        self._offset_us, self._steady_since_s = host_us - elapsed_us, monotonic_s

    def now_us(self, host_us: int, monotonic_s: float) -> int:
        elapsed_us = round(monotonic_s * _SECOND_US)
        if abs(host_us - elapsed_us - self._offset_us) > _JUMP_US:
            self._steady_since_s = monotonic_s
        self._offset_us = host_us - elapsed_us
        leap_s = abs(self._offset_us - self._trusted_offset_us) / _SECOND_US
        if monotonic_s - self._steady_since_s >= min(_SHARE * leap_s, _LONGEST_WAIT_S):
            self._trusted_offset_us = self._offset_us
        return min(host_us, self._trusted_offset_us + elapsed_us)
