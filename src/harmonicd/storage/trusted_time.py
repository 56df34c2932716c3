"""Decides whether the host's clock can be trusted, so that a jump of it deletes no data."""

from typing import Final

_JUMP_S: Final = 2.0
# A jump is trusted once the clock has been steady for this share of the jump, or for a day.
_SHARE, _LONGEST_WAIT_S = 0.01, 86400.0


class TrustedTime:
    """Compares the host's clock with the monotonic clock.

    `trusted_us` may come from an earlier logger. The time in which no logger ran then counts as a
    jump too, which only delays deleting for a while.
    """

    def __init__(self, trusted_us: int | None, monotonic_s: float) -> None:
        self._trusted_offset_s = None if trusted_us is None else trusted_us / 1e6 - monotonic_s
        self._offset_s = self._trusted_offset_s
        self._doubted_until_s = monotonic_s

    def read(self, host_us: int, monotonic_s: float) -> tuple[int, bool]:
        """Return (time, trusted). An untrusted time is extrapolated from the last trusted one."""
        offset_s = host_us / 1e6 - monotonic_s
        last_s, self._offset_s = self._offset_s, offset_s
        if last_s is not None and (jump_s := abs(offset_s - last_s)) > _JUMP_S:
            wait_s = min(_SHARE * jump_s, _LONGEST_WAIT_S)
            self._doubted_until_s = max(self._doubted_until_s, monotonic_s + wait_s)
        if monotonic_s >= self._doubted_until_s or self._trusted_offset_s is None:
            self._trusted_offset_s = offset_s
            return host_us, True
        return round((self._trusted_offset_s + monotonic_s) * 1e6), False
