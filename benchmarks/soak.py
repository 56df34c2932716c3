"""Long runs of a real daemon process. Exits with 1 if any check fails.

python benchmarks/soak.py day --hours 24       a day of signal, as fast as it can be measured
python benchmarks/soak.py crowd --minutes 10   real time, a busy core and 20 subscribers
"""

import math
import statistics
import tempfile
import threading
import time
from collections import Counter
from itertools import pairwise
from pathlib import Path

import click
import zmq
from harness import PATIENCE_S, Tally, daemon, free_endpoints, python, report, resident_mb

from harmonicd.client import Flicker, Subscriber, VoltageEvent, request_status

# Not a simple fraction of the sample rate, so that window edges fall everywhere between samples.
FREQUENCY_HZ = 49.98765
DAY_RATE_HZ = 2000
DAY_BENCH = f"""
[source]
kind = "simulated"
sample_rate_hz = {DAY_RATE_HZ}
channel_count = 1
paced = false
block_s = 0.5
duration_s = {{duration_s}}
bits = 0
noise_v = 0
repeat_s = 3600
events = [{{events}}]

[source.supply]
frequency_hz = {FREQUENCY_HZ}
wander_hz = 0
{{flicker}}
"""
# Pst is 1 at this point of IEC 61000-4-15's table 5.
FLICKER = 'fluctuation = { shape = "rectangular", percent = 0.894, changes_per_min = 39 }'
BURSTS = 30
"""Each hour begins with this many dips, swells and interruptions."""
EVENTS = "".join(
    f'{{ at_s = {20 * n + 20}, kind = "dip", percent = 40, duration_s = 0.3 }},'
    f'{{ at_s = {20 * n + 26}, kind = "dip", percent = 120, duration_s = 0.3 }},'
    f'{{ at_s = {20 * n + 32}, kind = "interruption", duration_s = 0.5 }},'
    for n in range(BURSTS)
)
SUBSCRIBERS = 20


@click.group(help=__doc__.splitlines()[0])
def main() -> None:
    pass


@main.command()
@click.option("--hours", type=click.IntRange(min=1), default=24, show_default=True)
@click.option("--steady", is_flag=True, help="Leave out the events and the flicker.")
def day(hours: int, steady: bool) -> None:
    """One channel of known frequency, unpaced: lost records, drift of accuracy, and memory.

    The checks of memory need a long run. They fail in a run of one hour.
    """
    duration_s = hours * 3600
    period = DAY_RATE_HZ / FREQUENCY_HZ
    # The worst errors in each twentieth of the signal, and the memory as it went by.
    length_ppm, edge_ppm, memory = [0.0] * 20, [0.0] * 20, [[] for _ in range(20)]
    tally, (publish, control), started_s = Tally(), free_endpoints(), time.monotonic()
    added = {"events": "" if steady else EVENTS, "flicker": "" if steady else FLICKER}
    topics, stray_flags = ("window", "aggregate/", "event", "flicker/10min", "status"), 0
    with tempfile.TemporaryDirectory() as folder:
        bench = Path(folder, "bench.toml")
        bench.write_text(DAY_BENCH.format(duration_s=duration_s, **added))
        with (
            Subscriber(publish, control, topics) as subscriber,
            daemon(publish, control, "--config", str(bench)) as process,
        ):
            for window in tally.follow(subscriber):
                share = window.start / DAY_RATE_HZ / duration_s
                part = int(20 * share)
                length = abs((window.end - window.start) / (10 * period) - 1) * 1e6
                edge = abs(math.remainder(window.start, period)) / (10 * period) * 1e6
                if not window.flags:
                    length_ppm[part] = max(length_ppm[part], length)
                    edge_ppm[part] = max(edge_ppm[part], edge)
                # A window may be unlocked from just before an interruption to just after it.
                since_s = window.end / DAY_RATE_HZ % 3600 - 31.9
                near = not steady and 0 < since_s < 20 * BURSTS and since_s % 20 < 1.2
                stray_flags += bool(window.flags) and not near
                # The process is gone soon after its last window.
                if window.seq % 50 == 0 and share < 0.99:
                    memory[part].append(process.memory_info())
            code = process.wait(PATIENCE_S)

    expected = int(duration_s * FREQUENCY_HZ / 10)
    left_s = duration_s - tally.last.end / DAY_RATE_HZ
    # The first tenth is left out, since the resend buffer fills during it.
    total_mb = [statistics.median(m.rss for m in part) / 1e6 for part in memory[2:]]
    # Linux may evict idle pages of libraries at any time, which would hide a leak in the total.
    own_mb = [statistics.median(m.rss - m.shared for m in part) / 1e6 for part in memory[2:]]
    growth, spread = max(total_mb) / total_mb[0] - 1, max(own_mb) / min(own_mb) - 1

    most_ppm = 1 if steady else 300  # The second is the standard's limit.

    def no_worse(errors_ppm: list[float]) -> tuple[str, bool]:
        first, last = errors_ppm[0], errors_ppm[-1]
        # After a day, rounding the sample positions to doubles costs up to 0.001 ppm.
        return f"{first:.5f} ppm, {last:.5f} ppm", last <= 1.1 * first + 1e-3 and last < most_ppm

    report(
        ("signal, and time taken", f"{hours:g} h in {time.monotonic() - started_s:.0f} s", None),
        ("exit code", str(code), code == 0),
        (
            "windows received, and published",
            f"{tally.windows}, {tally.status.windows}",
            tally.windows == tally.status.windows
            # An unlocked window may have more cycles than ten, or fewer.
            and (expected - 1 <= tally.windows <= expected or not steady),
        ),
        ("signal left after the last window", f"{left_s:.3f} s", left_s < 20 / FREQUENCY_HZ),
        (
            "breaks, flagged windows",
            f"{tally.breaks}, {tally.flagged}, of them {stray_flags} not at an interruption",
            not tally.breaks + stray_flags,
        ),
        *metered_checks(tally.others, 0 if steady else BURSTS * hours, 0 if steady else 1),
        ("worst length error, first and last 5 %", *no_worse(length_ppm)),
        ("worst edge error, first and last 5 %", *no_worse(edge_ppm)),
        (
            "resident memory after 10 %, at the end",
            f"{total_mb[0]:.1f} MB, {total_mb[-1]:.1f} MB; growth {growth:.2%}",
            growth <= 0.05,
        ),
        (
            "the same, less mapped files",
            f"{own_mb[0]:.1f} MB, {own_mb[-1]:.1f} MB; spread {spread:.2%}",
            spread <= 0.05,
        ),
    )


def metered_checks(records: list, bursts: int, true_pst: float) -> list:
    kinds = Counter(record.kind for record in records if isinstance(record, VoltageEvent))
    # An interruption is a dip as well.
    expected = Counter(dip=2 * bursts, swell=bursts, interruption=bursts)
    intervals = [record for record in records if isinstance(record, Flicker)]
    # The meter remembers an event for a while, so the interval after one is left out too.
    quiet = [b for a, b in pairwise(intervals) if not (a.events or b.events or b.partial)]
    pst = [interval.channels["U1"].pst for interval in quiet]
    return [
        ("events", ", ".join(f"{n} {kind}" for kind, n in kinds.items()), kinds == expected),
        (
            "Pst away from events",
            f"{min(pst):.4f} to {max(pst):.4f}, in {len(quiet)} of {len(intervals)} intervals",
            max(abs(value - true_pst) for value in pst) < 0.05,
        ),
    ]


def listen(subscriber: Subscriber, tally: Tally) -> None:
    with subscriber:
        for window in tally.follow(subscriber):
            tally.latencies_s.append(window.age_s())


def stalled_subscriber(publish: str) -> zmq.Socket:
    link = zmq.Context.instance().socket(zmq.SUB)
    link.rcvhwm, link.linger = 1, 0
    link.subscribe("")
    link.connect(publish)
    return link


@main.command()
@click.option("--minutes", type=click.FloatRange(min=0.1), default=10.0, show_default=True)
def crowd(minutes: float) -> None:
    """The default bench, 6 × 200 kS/s, in real time.

    Another process keeps a core busy. Of 20 subscribers, one also takes the raw samples, and one
    takes every topic and never reads; whenever the daemon drops that one, another takes its place.
    """
    publish, control = free_endpoints()
    tallies = [Tally() for _ in range(SUBSCRIBERS - 1)]
    threads = []
    for number, tally in enumerate(tallies):
        topics = ("window", "status", "samples") if number == 0 else ("window", "status")
        subscriber = Subscriber(publish, control, topics)
        threads.append(threading.Thread(target=listen, args=(subscriber, tally), daemon=True))
        threads[-1].start()

    stalled, dropped, memory_mb, loads = stalled_subscriber(publish), 0, [], []
    with python("-c", "while True: pass"), daemon(publish, control) as process:
        while (status := request_status(control, PATIENCE_S)).windows < minutes * 60 * 5:
            if status.dropped_subscribers > dropped:
                stalled.close()
                stalled, dropped = stalled_subscriber(publish), status.dropped_subscribers
            if status.windows:
                memory_mb.append(resident_mb(process))
                loads.append(status.load)
            time.sleep(0.2)
        process.terminate()
        for thread in threads:
            thread.join(PATIENCE_S)
        code = process.wait(PATIENCE_S)
    stalled.close()

    status = tallies[0].status
    complete = sum(t.windows == status.windows and not t.breaks + t.flagged for t in tallies)
    latencies_ms = [1000 * latency_s for tally in tallies for latency_s in tally.latencies_s]
    percentiles_ms = statistics.quantiles(latencies_ms, n=100)
    report(
        ("windows", f"{status.windows} in {status.uptime_s:.0f} s", None),
        ("exit code", str(code), code == 0),
        ("gaps, lost samples", f"{status.gaps}, {status.lost_samples}", status.gaps == 0),
        (
            "subscribers that got every window",
            f"{complete} of {len(tallies)}",
            complete == len(tallies),
        ),
        ("stalled subscribers dropped", str(status.dropped_subscribers), None),
        (
            "latency: median, 99 %",
            f"{percentiles_ms[49]:.0f} ms, {percentiles_ms[98]:.0f} ms",
            None,
        ),
        ("median load", f"{statistics.median(loads):.0%} of one core", None),
        ("highest resident memory", f"{max(memory_mb):.0f} MB", None),
    )


if __name__ == "__main__":
    main()
