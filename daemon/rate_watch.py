"""Tells when samples keep coming at another rate than is stated.

A block is read late but never early, so the earliest readings lie on a line whose slope is the
true rate. A pause, a loss or the burst that makes up for one bends that line, and shows nothing.
"""

from collections import deque
from itertools import pairwise
from typing import Final, NamedTuple

from harmonicd.common.formatting import significant

from .clock import lower_edge_slope

# A little under 0.1 %, so that a source that is off by just that is not left in doubt for ever.
_WRONG: Final = 0.00095
_SLOT_NS: Final = 100_000_000  # Of each, the earliest reading is kept.
_SPANS_S: Final = (1.5, 3, 6, 12, 24, 48)
_FEWEST_PARTS: Final = 5
# A sender's timer can fall behind by one of its ticks, and catch up.
_LEAST_DRIFT_NS: Final = 10e6
# In each part of a span, of a second at most, some reading must lie this near the line.
_MOST_SCATTER_NS: Final = 5e6
# No slip of the dtype or the columns gives more. Such a sender does not pace itself.
_FASTEST: Final = 12.0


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
        self._found: tuple[float, float] | None = None
        """The rate over the stated one, and the span that showed it. It stands until disproved."""

    @property
    def problem(self) -> str | None:
        if self._found is None:
            return None
        return (
            f"wrong_rate: samples come at {significant(self._found[0] * self._rate_hz, 4)} S/s, "
            f"not {self._rate_hz:.10g}, so times and frequencies are wrong; check the sample rate "
            "and, for a stream, its dtype and columns"
        )

    def restart(self) -> None:
        """The source has started again, so its indices no longer tell the time."""
        self._arrivals.clear()
        self._earliest = None

    def observe(self, acquired: int, steady_ns: int, monotonic_ns: int) -> None:
        """`steady_ns` is of a clock that is never slewed, and `monotonic_ns` of one that may be."""
        arrival, earliest = _Arrival(acquired, steady_ns, monotonic_ns), self._earliest
        if earliest is None or steady_ns // _SLOT_NS == earliest.steady_ns // _SLOT_NS:
            self._earliest = min(earliest or arrival, arrival, key=self._lateness_ns)
            return
        if not self._arrivals or earliest.acquired > self._arrivals[-1].acquired:
            self._arrivals.append(earliest)
        self._earliest, self._slots = arrival, self._slots + 1
        # The long spans are tried less often.
        for turn, span_s in enumerate(_SPANS_S):
            covered_ns = self._arrivals[-1].steady_ns - self._arrivals[0].steady_ns
            if self._slots % 2**turn == 0 and covered_ns >= span_s * 1e9:
                self._judge(span_s)

    def _lateness_ns(self, arrival: _Arrival) -> float:
        return arrival.steady_ns - arrival.acquired / self._rate_hz * 1e9

    def _judge(self, span_s: float) -> None:
        """By the latest so many seconds, if they show the rate to be right or wrong."""
        span_ns, parts = span_s * 1e9, max(_FEWEST_PARTS, round(span_s))
        since_ns = self._arrivals[-1].steady_ns - span_ns
        points = [each for each in self._arrivals if each.steady_ns > since_ns]
        if len(points) < parts:
            return
        first, last = points[0], points[-1]
        period_ns = lower_edge_slope([(each.acquired, each.steady_ns) for each in points])
        late_ns = [each.steady_ns - (each.acquired - first.acquired) * period_ns for each in points]
        edges = [len(points) * part // parts for part in range(parts + 1)]
        scatter_ns = max(min(late_ns[a:b]) for a, b in pairwise(edges)) - min(late_ns)
        if scatter_ns > _MOST_SCATTER_NS:
            return
        ratio, doubt = 1e9 / period_ns / self._rate_hz, 2 * scatter_ns / span_ns
        # A program on this host keeps to the host's clock, also while that is being corrected.
        slew = (last.monotonic_ns - first.monotonic_ns) / (last.steady_ns - first.steady_ns)
        off = min(abs(ratio - 1), abs(ratio / slew - 1))
        if ratio > _FASTEST or (off + doubt < _WRONG / 2 and span_ns * _WRONG > _LEAST_DRIFT_NS):
            self._found = None
        elif off - doubt > _WRONG and off * span_ns > max(_LEAST_DRIFT_NS, 20 * scatter_ns):
            # A longer span gives the better figure, until the rate changes.
            known, known_s = self._found or (0.0, 0.0)
            if span_s >= known_s or abs(ratio / known - 1) > _MOST_SCATTER_NS / span_ns:
                self._found = ratio, span_s
