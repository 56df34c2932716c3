"""A real daemon process on the simulated bench. Exits with 1 if any check fails.

python benchmarks/live.py bench   start-up, latency and memory on the default bench
python benchmarks/live.py events  how soon a dip, swell or interruption reaches a subscriber
python benchmarks/live.py load    what it keeps up with, and how the cost grows with channels
"""

import statistics
import tempfile
import time
from datetime import datetime
from pathlib import Path

import click
from harness import PATIENCE_S, Tally, daemon, free_endpoints, report, resident_mb, seconds_to_run

from harmonicd.client import Subscriber, VoltageEvent, request_status
from harmonicd.config import load_settings
from harmonicd.drivers.factory import make_source

SETTLING_WINDOWS = 15
REQUIRED = [(32, 200e3), (6, 2e6)]
LOADS = [(6, 200e3), (12, 200e3), (24, 200e3), *REQUIRED, (12, 2e6), (24, 2e6), (32, 2e6)]
# Not a whole number of cycles or of blocks, so that the events end anywhere in both.
REPEAT_S = 3.217
EVENT_BENCH = f"""
[source]
kind = "simulated"
repeat_s = {REPEAT_S}
events = [
    {{ at_s = 1, kind = "dip", percent = 40, duration_s = 0.13, lines = ["L2"] }},
    {{ at_s = 2, kind = "dip", percent = 120, duration_s = 0.13 }},
    {{ at_s = 3, kind = "interruption", duration_s = 0.13 }},
]
"""


@click.group(help=__doc__.splitlines()[0])
def main() -> None:
    pass


def seconds_to_health() -> float:
    publish, control = free_endpoints()
    began = time.perf_counter()
    with daemon(publish, control):
        while request_status(control, PATIENCE_S).health != "ok":
            time.sleep(0.02)
        return time.perf_counter() - began


@main.command()
@click.option("--seconds", type=click.IntRange(min=10), default=120, show_default=True)
def bench(seconds: int) -> None:
    """The default bench, 6 × 200 kS/s, with one subscriber."""
    # The first start fills the caches.
    start_s = statistics.median([seconds_to_health() for _ in range(6)][1:])
    tally, (publish, control), memory_mb = Tally(), free_endpoints(), []
    with (
        Subscriber(publish, control, ("window", "status")) as subscriber,
        daemon(publish, control) as process,
    ):
        for window in tally.follow(subscriber):
            tally.latencies_s.append(window.age_s())
            memory_mb.append(resident_mb(process))
            if tally.windows == 5 * seconds:
                break
        commands = {
            name: ("-m", "harmonicd", name, "--control", control) for name in ("status", "health")
        }
        commands["imports"] = ("-c", "import numpy, zmq")
        rounds = [{name: seconds_to_run(*c) for name, c in commands.items()} for _ in range(9)]
    taken_s = {name: statistics.median(one[name] for one in rounds) for name in commands}
    ratios = {name: taken_s[name] / taken_s["imports"] for name in ("status", "health")}
    latency_ms = [1000 * value for value in statistics.quantiles(tally.latencies_s, n=100)]
    report(
        ("from start to healthy, warm caches", f"{start_s:.2f} s", start_s < 3),
        (
            "breaks, flagged windows",
            f"{tally.breaks}, {tally.flagged}",
            not tally.breaks + tally.flagged,
        ),
        (
            "latency: median, 99 %",
            f"{latency_ms[49]:.0f} ms, {latency_ms[98]:.0f} ms",
            latency_ms[98] < 120,
        ),
        ("highest resident memory", f"{max(memory_mb):.0f} MB", max(memory_mb) < 300),
        ("load", f"{tally.status.load:.1%} of one core", None),
        *(
            (f"{name}, against importing numpy and zmq", f"{r:.2f} ×", r <= 3)
            for name, r in ratios.items()
        ),
    )


@main.command()
@click.option("--seconds", type=click.IntRange(min=10), default=120, show_default=True)
def events(seconds: int) -> None:
    """The default bench with an event every second, each timed from its true end."""
    ends_s = {"dip": 1.13, "swell": 2.13, "interruption": 3.13}
    latencies_ms, (publish, control) = {kind: [] for kind in ends_s}, free_endpoints()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "bench.toml").write_text(EVENT_BENCH)
        with (
            Subscriber(publish, control, ("event",)) as subscriber,
            daemon(publish, control, "--config", str(Path(folder, "bench.toml"))),
        ):
            while isinstance(event := subscriber.receive(PATIENCE_S), VoltageEvent):
                start_s, now_s = event.start / event.sample_rate_hz, time.time()
                if start_s > seconds:
                    break
                if event.kind in ends_s:
                    # An interruption is a dip as well, so this takes the end that comes next.
                    lasted_s = min((end_s - start_s) % REPEAT_S for end_s in ends_s.values())
                    ended_s = datetime.fromisoformat(event.time).timestamp() + lasted_s
                    latencies_ms[event.kind].append(1000 * (now_s - ended_s))
    report(
        *(
            (
                f"{kind}: median, worst",
                f"{statistics.median(times_ms):.0f} ms, {max(times_ms):.0f} ms, of {len(times_ms)}",
                max(times_ms) < 150 and len(times_ms) >= seconds // REPEAT_S,
            )
            for kind, times_ms in latencies_ms.items()
        )
    )


def simulator_cost(bench: Path) -> float:
    """CPU seconds that the simulated device takes for a second of signal."""
    settings = load_settings(bench)
    unpaced = settings.source.model_copy(update={"paced": False, "duration_s": 3.0})
    source = make_source(settings.model_copy(update={"source": unpaced}))
    source.open()
    source.start()
    source.read()
    began = time.process_time()
    while source.read() is not None:
        pass
    source.close()
    return (time.process_time() - began) / (3.0 - unpaced.block_s)


def under_load(bench: Path, seconds: int) -> tuple[bool, float, float, float]:
    """Whether the daemon kept up, its CPU seconds a second, its worst latency and its memory."""
    tally, (publish, control) = Tally(), free_endpoints()
    with (
        Subscriber(publish, control, ("window", "status")) as subscriber,
        daemon(publish, control, "--config", str(bench)) as process,
    ):
        for window in tally.follow(subscriber):
            if tally.windows == SETTLING_WINDOWS:
                began_s, used_s = time.monotonic(), sum(process.cpu_times()[:2])
            elif tally.windows > SETTLING_WINDOWS:
                tally.latencies_s.append(window.age_s())
                if time.monotonic() - began_s > seconds:
                    break
        cores = (sum(process.cpu_times()[:2]) - used_s) / (time.monotonic() - began_s)
        memory_mb = resident_mb(process)
    # Buffers can hide a deficit for a while, but not from the latency.
    latency_s = max(tally.latencies_s)
    return not tally.breaks + tally.flagged and latency_s < 0.5, cores, latency_s, memory_mb


@main.command()
@click.option("--seconds", type=click.IntRange(min=5), default=30, show_default=True)
def load(seconds: int) -> None:
    """Run each of the rising loads for this long. The daemon's CPU time includes the simulator."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        bench = Path(folder, "bench.toml")
        for channels, rate_hz in LOADS:
            keys = f"channel_count = {channels}\nsample_rate_hz = {rate_hz}\n"
            bench.write_text(f'[source]\nkind = "simulated"\n{keys}')
            simulator = simulator_cost(bench)
            kept_up, cores, latency_s, memory_mb = under_load(bench, seconds)
            figures = (
                f"{'keeps up' if kept_up else 'falls behind'}: {cores:.3f} cores, simulator alone "
                f"{simulator:.3f}; worst latency {latency_s * 1000:.0f} ms; {memory_mb:.0f} MB"
            )
            required = (channels, rate_hz) in REQUIRED
            rows.append(
                (f"{channels} × {rate_hz / 1e3:g} kS/s", figures, kept_up if required else None)
            )
    report(*rows)


if __name__ == "__main__":
    main()
