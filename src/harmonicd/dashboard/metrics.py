"""/metrics: the state of each daemon, and its latest window if that is current and unflagged."""

from collections.abc import Iterator, Sequence
from typing import Final

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from harmonicd.client import ChannelResult, Status, Window

from .state import BenchState

_HEALTHS: Final = ("ok", "degraded", "failing", "unreachable")
_FLAGS: Final = ("unlocked", "gap", "overload", "bad_samples", "short_window")
# The range of the emission standards. It bounds the series whatever order the daemon runs to.
_LAST_ORDER: Final = 40

_HELP: Final = {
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
    "gaps_total": "Breaks in the stream of samples.",
    "lost_samples_total": "Samples lost in those breaks.",
    "faults_total": "Faults of the source.",
    "uptime_seconds": "Time since the daemon started.",
    "sample_rate_hertz": "The source's sample rate.",
    "buffer_fill_ratio": "The share of the sample ring in use.",
    "load_ratio": "The daemon's CPU seconds per second.",
    "latency_seconds": "From a window's last sample to its publication.",
    "frequency_hertz": "The fundamental frequency.",
    "voltage_volts": "RMS voltage, smoothed.",
    "current_amperes": "RMS current, smoothed.",
    "harmonic_volts": "The harmonic groups of a voltage, smoothed.",
    "harmonic_amperes": "The harmonic groups of a current, smoothed.",
    "thd_ratio": "THD of the smoothed lines.",
    "thdg_ratio": "THDG of the smoothed groups.",
    "thds_ratio": "THDS of the smoothed subgroups.",
    "thihd_ratio": "TH&IHD to 20 kHz in drive mode, smoothed.",
    "crest_factor_ratio": "Peak over RMS.",
    "active_power_watts": "Active power.",
    "apparent_power_voltamperes": "Apparent power.",
    "reactive_power_vars": "Fundamental reactive power, positive when the current lags.",
    "power_factor_ratio": "Active over apparent power.",
    "displacement_factor_ratio": "The cosine of the angle between the fundamentals.",
}

_Reading = tuple[str, dict[str, str], float | None]


class BenchCollector(Collector):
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
    for flag in _FLAGS:
        yield "flags_total", {"flag": flag}, bench.flag_counts[flag]
        yield "flag", {"flag": flag}, flag in recent_flags if bench.reachable else None
    if bench.reachable:
        yield "locked", {}, window is not None and "unlocked" not in window.flags
    if status is not None:
        yield from _status_readings(status)
    if status is not None and bench.window is not None:
        method = {"mode": bench.window.mode, "edition": bench.window.edition}
        yield "info", {"version": status.version, "source": status.source or "", **method}, 1
    # A sample in Prometheus cannot carry a flag, so a flagged value would pass for a good one.
    if window is not None and not window.flags:
        yield from _window_readings(window)


def _status_readings(status: Status) -> Iterator[_Reading]:
    yield "windows_total", {}, status.windows
    yield "flagged_windows_total", {}, status.flagged_windows
    yield "gaps_total", {}, status.gaps
    yield "lost_samples_total", {}, status.lost_samples
    yield "faults_total", {}, status.faults
    yield "uptime_seconds", {}, status.uptime_s
    yield "sample_rate_hertz", {}, status.sample_rate_hz
    yield "buffer_fill_ratio", {}, status.buffer_fill
    yield "load_ratio", {}, status.load
    yield "latency_seconds", {}, status.latency_s


def _window_readings(window: Window) -> Iterator[_Reading]:
    yield "frequency_hertz", {}, window.frequency_hz
    for name, channel in window.channels.items():
        yield from _channel_readings({"channel": name}, channel)
    for name, power in window.power.items():
        labels = {"phase": name}
        yield "active_power_watts", labels, power.active_w
        yield "apparent_power_voltamperes", labels, power.apparent_va
        yield "reactive_power_vars", labels, power.reactive_var
        yield "power_factor_ratio", labels, power.power_factor
        yield "displacement_factor_ratio", labels, power.displacement_factor


def _channel_readings(labels: dict[str, str], channel: ChannelResult) -> Iterator[_Reading]:
    yield "crest_factor_ratio", labels, channel.crest_factor
    if (smoothed := channel.smoothed) is None:
        return
    quantity, unit = ("voltage", "volts") if channel.unit == "V" else ("current", "amperes")
    yield f"{quantity}_{unit}", labels, smoothed.rms
    for order, value in enumerate(smoothed.group[1 : _LAST_ORDER + 1], 1):
        yield f"harmonic_{unit}", {**labels, "order": str(order)}, value
    percents = {
        "thd_ratio": smoothed.thd_percent,
        "thdg_ratio": smoothed.thdg_percent,
        "thds_ratio": smoothed.thds_percent,
        "thihd_ratio": smoothed.thihd_percent,
    }
    for key, percent in percents.items():
        yield key, labels, None if percent is None else percent / 100
