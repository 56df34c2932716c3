"""Detects that a source delivers samples at a different rate than it states.

A block is read late but never early, so the earliest reads lie on a line whose slope gives the true
rate. A pause, a loss or a catch-up burst bends that line, and then no conclusion is drawn.
"""

from collections import deque
from itertools import pairwise
from typing import Final, NamedTuple

from harmonicd.common.formatting import significant

from .clock import lower_edge_slope

# Slightly under 0.1 %, so that a source that is exactly 0.1 % off is detected in the end.
_MAX_ERROR: Final = 0.00095
_SLOT_NS: Final = 100_000_000  # The earliest read in each slot is kept.
_SPANS_S: Final = (1.5, 3, 6, 12, 24, 48)
_MIN_PARTS: Final = 5
# A sender's timer can fall behind by one of its ticks, and catch up.
_MIN_DRIFT_NS: Final = 10e6
# A span is cut into parts of at most 1 s. Each must have a read this close to the line.
_MAX_SCATTER_NS: Final = 5e6
# A wrong dtype or column count cannot give a higher ratio, so a faster sender is unpaced.
_MAX_RATIO: Final = 12.0


class _Arrival(NamedTuple):
    acquired: int
    steady_ns: int
    monotonic_ns: int


class RateWatch:
    def __init__(self, sample_rate_hz: float) -> None:
        self._rate_hz: Final = sample_rate_hz
        self._arrivals: Final = deque[_Arrival](maxlen=round(_SPANS_S[-1] * 1e9 / _SLOT_NS) + 2)
        self._earliest: _Arrival | None = None
        self._slots = 0
        self._mismatch: tuple[float, float] | None = None
        """(true rate ÷ stated rate, the span that showed it). It is kept until it is disproved."""

    @property
    def problem(self) -> str | None:
        if self._mismatch is None:
            return None
        return (
            f"wrong_rate: samples come at {significant(self._mismatch[0] * self._rate_hz, 4)} S/s, "
            f"not {self._rate_hz:.10g}, so times and frequencies are wrong; check the sample rate "
            "and, for a stream, its dtype and columns"
        )

    def restart(self) -> None:
        """Forget the arrival times, because a restarted source has a new time origin."""
        self._arrivals.clear()
        self._earliest = None

    def observe(self, acquired: int, steady_ns: int, monotonic_ns: int) -> None:
        """Note a block's arrival. The clock of `steady_ns` is never slewed. The other may be."""
        arrival, earliest = _Arrival(acquired, steady_ns, monotonic_ns), self._earliest
        if earliest is None or steady_ns // _SLOT_NS == earliest.steady_ns // _SLOT_NS:
            self._earliest = min(earliest or arrival, arrival, key=self._lateness_ns)
            return
        if not self._arrivals or earliest.acquired > self._arrivals[-1].acquired:
            self._arrivals.append(earliest)
        self._earliest, self._slots = arrival, self._slots + 1
        covered_ns = self._arrivals[-1].steady_ns - self._arrivals[0].steady_ns
        # The long spans are tried less often.
        for rank, span_s in enumerate(_SPANS_S):
            if self._slots % 2**rank == 0 and covered_ns >= span_s * 1e9:
                self._judge(span_s)

    def _lateness_ns(self, arrival: _Arrival) -> float:
        return arrival.steady_ns - arrival.acquired / self._rate_hz * 1e9

    def _judge(self, span_s: float) -> None:
        """Update the mismatch, if the last `span_s` seconds show the rate to be right or wrong."""
        span_ns, parts = span_s * 1e9, max(_MIN_PARTS, round(span_s))
        since_ns = self._arrivals[-1].steady_ns - span_ns
        points = [arrival for arrival in self._arrivals if arrival.steady_ns > since_ns]
        if len(points) < parts:
            return
        first, last = points[0], points[-1]
        period_ns = lower_edge_slope([(point.acquired, point.steady_ns) for point in points])
        late_ns = [p.steady_ns - (p.acquired - first.acquired) * period_ns for p in points]
        edges = [len(points) * part // parts for part in range(parts + 1)]
        scatter_ns = max(min(late_ns[a:b]) for a, b in pairwise(edges)) - min(late_ns)
        if scatter_ns > _MAX_SCATTER_NS:
            return
        ratio, margin = 1e9 / period_ns / self._rate_hz, 2 * scatter_ns / span_ns
        # A sender on this host follows the host's clock, even while that clock is slewed.
        slew = (last.monotonic_ns - first.monotonic_ns) / (last.steady_ns - first.steady_ns)
        error = min(abs(ratio - 1), abs(ratio / slew - 1))
        if ratio > _MAX_RATIO or (
            error + margin < _MAX_ERROR / 2 and span_ns * _MAX_ERROR > _MIN_DRIFT_NS
        ):
            self._mismatch = None
        elif error - margin > _MAX_ERROR and error * span_ns > max(_MIN_DRIFT_NS, 20 * scatter_ns):
            # A longer span gives the better figure, until the rate changes.
            known, known_s = self._mismatch or (0.0, 0.0)
            if span_s >= known_s or abs(ratio / known - 1) > _MAX_SCATTER_NS / span_ns:
                self._mismatch = ratio, span_s
