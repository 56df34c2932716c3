"""/metrics: the state of each daemon, and its latest window if that is current and unflagged."""

from collections.abc import Iterator, Sequence
from typing import Final

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from harmonicd.client import Status, Window
from harmonicd.client.records import EVENT_KINDS
from harmonicd.flags import FLAGS
from harmonicd.quantities import QUANTITIES, parts

from .state import BenchState

_HEALTHS: Final = ("ok", "degraded", "failing", "unreachable")
# The emission standards end here. This bounds the number of series, whatever the daemon measures.
_LAST_ORDER: Final = 40
_MEASURED: Final = {quantity.metric: quantity for quantity in QUANTITIES if quantity.metric}
# Smoothed power is an absolute value, and would hide which way the power flows.
_SMOOTHED: Final = {q for q in QUANTITIES if q.smoothed and q.scope != "phase"}
_LABELS: Final = {"phase": "phase", "unbalance": "of"}
_WORDS: Final = {
    "V": {"kind": "voltage", "units": "volts"},
    "A": {"kind": "current", "units": "amperes"},
}

_HELP: Final = {
    metric.format(**words): q.label.format(**words) + (", smoothed." if q in _SMOOTHED else ".")
    for metric, q in _MEASURED.items()
    for words in _WORDS.values()
} | {
    "up": "1 while the daemon's messages arrive.",
    "health": "1 for the state that the daemon is in, 0 for the others.",
    "window_age_seconds": "Time since the latest window arrived.",
    "window_valid": "1 while the latest window is current and unflagged; else values are absent.",
    "flag": "1 if a window of the last 10 s had this flag.",
    "flags_total": "Windows with this flag, since the dashboard started.",
    "restarts_total": "Restarts of the daemon, since the dashboard started.",
    "missed_windows_total": "Windows that never reached the dashboard.",
    "info": "The daemon's version, source and method.",
    "locked": "1 while the windows are locked to a fundamental.",
    "windows_total": "Windows measured.",
    "flagged_windows_total": "Windows with any flag.",
    "events_total": "Dips, swells, interruptions and rapid changes of the supply.",
    "pinst_ratio": "The highest instantaneous flicker sensation of the last second.",
    "pst_ratio": "Flicker severity of the last 10 min of the clock, if whole and unflagged.",
    "plt_ratio": "Flicker severity of the last 2 h of the clock, if whole and unflagged.",
    "gaps_total": "Breaks in the stream of samples.",
    "lost_samples_total": "Samples lost in those breaks.",
    "faults_total": "Faults of the source.",
    "uptime_seconds": "Time since the daemon started.",
    "sample_rate_hertz": "The source's sample rate.",
    "buffer_fill_ratio": "The share of the sample ring in use.",
    "load_ratio": "The daemon's CPU seconds per second.",
    "latency_seconds": "From a window's last sample to its publication.",
}

_Reading = tuple[str, dict[str, str], float | None]


class BenchCollector(Collector):
    """Gives Prometheus the metrics of all benches."""

    def __init__(self, benches: Sequence[BenchState]) -> None:
        self._benches: Final = benches

    def collect(self) -> list[Metric]:
        families: dict[str, Metric] = {}
        for bench in self._benches:
            for key, labels, value in _bench_readings(bench):
                if value is None:
                    continue
                name = f"harmonicd_{key}"
                if key not in families:
                    kind = CounterMetricFamily if key.endswith("_total") else GaugeMetricFamily
                    families[key] = kind(name, _HELP[key])
                families[key].add_sample(name, {"bench": bench.name, **labels}, value)
        return list(families.values())


def _bench_readings(bench: BenchState) -> Iterator[_Reading]:
    window = bench.window if bench.fresh_for_s else None
    health, recent_flags, status = bench.health, bench.recent_flags, bench.status
    yield "up", {}, bench.reachable
    for state in _HEALTHS:
        yield "health", {"state": state}, state == health
    yield "window_age_seconds", {}, bench.age_s
    yield "window_valid", {}, window is not None and not window.flags
    yield "restarts_total", {}, bench.restarts
    yield "missed_windows_total", {}, bench.missed_windows
    for flag in (row.name for row in FLAGS):
        yield "flags_total", {"flag": flag}, bench.flag_counts[flag]
        yield "flag", {"flag": flag}, flag in recent_flags if bench.reachable else None
    if bench.reachable:
        yield "locked", {}, window is not None and "unlocked" not in window.flags
    if status is not None:
        yield from _status_readings(status)
    if status is not None and bench.window is not None:
        method = {"mode": bench.window.mode, "edition": bench.window.edition}
        yield "info", {"version": status.version, "source": status.source or "", **method}, 1
    # A sample in Prometheus cannot carry a flag, so a flagged value would look like a good one.
    if window is not None and not window.flags:
        yield from _window_readings(window)


def _status_readings(status: Status) -> Iterator[_Reading]:
    yield "windows_total", {}, status.windows
    yield "flagged_windows_total", {}, status.flagged_windows
    for kind in EVENT_KINDS:
        yield "events_total", {"kind": kind}, status.events.get(kind, 0)
    for quantity in ("pinst", "pst", "plt"):
        for name, value in status.flicker.get(quantity, {}).items():
            yield f"{quantity}_ratio", {"channel": name}, value
    yield "gaps_total", {}, status.gaps
    yield "lost_samples_total", {}, status.lost_samples
    yield "faults_total", {}, status.faults
    yield "uptime_seconds", {}, status.uptime_s
    yield "sample_rate_hertz", {}, status.sample_rate_hz
    yield "buffer_fill_ratio", {}, status.buffer_fill
    yield "load_ratio", {}, status.load
    yield "latency_seconds", {}, status.latency_s


def _window_readings(window: Window) -> Iterator[_Reading]:
    for metric, quantity in _MEASURED.items():
        for name, part in parts(window, quantity).items():
            key = metric.format(**_WORDS[getattr(part, "unit", "V")])
            labels = {_LABELS.get(quantity.scope, "channel"): name} if name else {}
            value = getattr(part.smoothed if quantity in _SMOOTHED else part, quantity.name, None)
            if isinstance(value, list):
                for order, level in enumerate(value[1 : _LAST_ORDER + 1], 1):
                    yield key, {**labels, "order": str(order)}, level
            elif value is not None:
                yield key, labels, value / 100 if quantity.unit == "%" else value
