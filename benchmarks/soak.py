"""Long runs of a real daemon process. Exits with 1 if any check fails."""

import math
import statistics
import threading
import time
from collections import Counter
from itertools import pairwise

import click
import zmq
from support.markdown import report
from support.processes import PATIENCE_S, new_bench, python, resident_mb, simulator
from support.signals import example
from support.tally import Outline, Tally

from harmonicd.client import Flicker, Subscriber, VoltageEvent
from harmonicd.sim import Losses, PowerSupply

# Not a simple fraction of the sample rate, so that window edges fall everywhere between samples.
FREQUENCY_HZ = 49.98765
DAY_RATE_HZ = 2000
PERIOD = DAY_RATE_HZ / FREQUENCY_HZ
# Pst is 1 at this point of IEC 61000-4-15's table 5.
FLICKER = {"shape": "rectangular", "percent": 0.894, "changes_per_min": 39}
BURSTS = 30
"""Each hour begins with this many dips, swells and interruptions."""
EVENTS = [
    event
    for at_s in range(20, 20 * BURSTS + 1, 20)
    for event in (
        {"at_s": at_s, "kind": "dip", "percent": 40, "duration_s": 0.3},
        {"at_s": at_s + 6, "kind": "dip", "percent": 120, "duration_s": 0.3},
        {"at_s": at_s + 12, "kind": "interruption", "duration_s": 0.5},
    )
]
PARTS = 20
"""A day's errors and memory are kept for each of this many parts of it."""
SUBSCRIBERS = 20


@click.group(help=__doc__)
def main() -> None:
    pass


def day_bench(duration_s: int, steady: bool, circuits: bool) -> dict:
    supply = {"frequency_hz": FREQUENCY_HZ, "wander_hz": 0}
    source = simulator(sample_rate_hz=DAY_RATE_HZ, paced=False, block_s=0.5, duration_s=duration_s)
    source |= {"bits": 0, "noise_v": 0, "noise_a": 0, "repeat_s": 3600, "supply": supply}
    source["events"] = [] if steady else EVENTS
    if circuits:
        tables = example("power-supply")
        return tables | {"source": source | {"converter": tables["source"]["converter"]}}
    if not steady:
        supply["fluctuation"] = FLICKER
    return {"source": source | {"channel_count": 1}}


def true_efficiency_percent() -> float:
    converter = example("power-supply")["source"]["converter"]
    supply = PowerSupply(converter["rated_w"], Losses(**converter["losses"]))
    powers_w = supply.powers_w(converter["power_w"])
    return 100 * powers_w["dc"] / powers_w["ac"]


def is_at_an_event(record: Outline, kinds: tuple[int, ...]) -> bool:
    """Whether it ends from just before such an event to just after it. 0 is a dip, 2 an outage."""
    since_s = (record.end / DAY_RATE_HZ % 3600 - EVENTS[kind]["at_s"] + 0.1 for kind in kinds)
    return any(0 < each < 20 * BURSTS and each % 20 < 1.2 for each in since_s)


@main.command()
@click.option("--hours", type=click.FloatRange(min=0.01), default=24, show_default=True)
@click.option("--steady", is_flag=True, help="Leave out the events and the flicker.")
@click.option("--circuits", is_flag=True, help="Measure both sides of a power supply.")
def day(hours: float, steady: bool, circuits: bool) -> None:
    """Mains of known frequency, unpaced: lost records, drift of accuracy, and memory.

    The checks of memory and of drift need a long run. They can fail in a run of one hour.
    """
    duration_s, started_s, true_percent = round(hours * 3600), time.monotonic(), None
    length_ppm, edge_ppm, points = ([0.0] * PARTS for _ in range(3))
    tally, stray_flags, memory, mains = Tally(), 0, [[] for _ in range(PARTS)], "main"
    if circuits:
        mains, true_percent = "ac", true_efficiency_percent()
    with (
        new_bench(**day_bench(duration_s, steady, circuits)) as bench,
        bench.subscriber("window", "aggregate/", "efficiency", "event", "flicker/10min") as taken,
        bench.start() as daemon,
    ):
        for record in tally.follow(taken):
            share = record.start / DAY_RATE_HZ / duration_s
            part = int(PARTS * share)
            if record.type == "efficiency":
                if steady or not is_at_an_event(record, (0, 1, 2)):
                    error = math.inf if record.flags else abs(record.percent - true_percent)
                    points[part] = max(points[part], error)
            elif record.flags:
                stray_flags += steady or not is_at_an_event(record, (2,))
            elif record.circuit == mains:
                length = abs((record.end - record.start) / (10 * PERIOD) - 1) * 1e6
                edge = abs(math.remainder(record.start, PERIOD)) / (10 * PERIOD) * 1e6
                length_ppm[part] = max(length_ppm[part], length)
                edge_ppm[part], last_end = max(edge_ppm[part], edge), record.end
                # The process is gone soon after its last window.
                if share < 0.99 and (record.seq % 50 == 0 or not memory[part]):
                    memory[part].append(daemon.memory_info())
        code = daemon.wait(PATIENCE_S)

    expected, windows = int(duration_s * FREQUENCY_HZ / 10), tally.counts["window", mains]
    left_s = duration_s - last_end / DAY_RATE_HZ
    most_ppm = 1 if steady else 300  # The second is the standard's limit.

    def no_worse(errors_ppm: list[float]) -> tuple[str, bool]:
        first, last = errors_ppm[0], errors_ppm[-1]
        # After a day, rounding the sample positions to doubles costs up to 0.001 ppm.
        return f"{first:.5f} ppm, {last:.5f} ppm", last <= 1.1 * first + 1e-3 and last < most_ppm

    report(
        (
            "Signal, and the time taken",
            f"{hours:g} h in {time.monotonic() - started_s:.0f} s",
            None,
        ),
        ("Exit code", str(code), code == 0),
        (
            "Windows received, and published",
            f"{windows}, {tally.status.windows}",
            windows == tally.status.windows
            # An unlocked window may have more cycles than ten, or fewer.
            and (expected - 1 <= windows <= expected or not steady),
        ),
        ("Signal left after the last window", f"{left_s:.3f} s", left_s < 20 / FREQUENCY_HZ),
        ("Records lost", str(tally.breaks), not tally.breaks),
        (
            "Flagged windows",
            f"{tally.flagged}, of them {stray_flags} not at an interruption",
            not stray_flags,
        ),
        event_check(tally.others, [] if steady else EVENTS, duration_s),
        *flicker_checks(tally.others, 0 if steady or circuits else 1),
        *(circuit_checks(tally, max(points)) if circuits else ()),
        ("Worst error of a window's length: first and last 5 %", *no_worse(length_ppm)),
        ("Worst error of a window's edge: first and last 5 %", *no_worse(edge_ppm)),
        *memory_checks(memory),
    )


def event_check(records: list, script: list[dict], duration_s: int) -> tuple:
    found = Counter(record.kind for record in records if isinstance(record, VoltageEvent))
    expected = Counter()
    for event in script:
        count = len(range(event["at_s"], duration_s, 3600))
        expected["swell" if event.get("percent", 0) > 100 else "dip"] += count
        if event["kind"] == "interruption":  # It is a dip as well.
            expected["interruption"] += count
    return "Events", ", ".join(f"{n} {kind}" for kind, n in found.items()), found == expected


def flicker_checks(records: list, true_pst: float) -> list:
    intervals = [record for record in records if isinstance(record, Flicker)]
    # The meter remembers an event for a while, so the interval after one is left out too.
    quiet = [b for a, b in pairwise(intervals) if not (a.events or b.events or b.partial)]
    if not (pst := [interval.channels["U1"].pst for interval in quiet]):
        return [("Pst away from events", "no such interval", len(intervals) < 6)]
    measured = f"{min(pst):.4f} to {max(pst):.4f}, in {len(quiet)} of {len(intervals)} intervals"
    return [("Pst away from events", measured, max(abs(v - true_pst) for v in pst) < 0.05)]


def circuit_checks(tally: Tally, worst_points: float) -> list:
    counts = [tally.counts[key] for key in (("window", "dc"), ("efficiency", "ac"))]
    is_whole = all(abs(count - tally.counts["window", "ac"]) <= 1 for count in counts)
    return [
        ("DC windows, and efficiencies", f"{counts[0]}, {counts[1]}", is_whole),
        (
            "Worst error of an efficiency away from events",
            f"{worst_points:.5f} points",
            worst_points < 0.01,
        ),
    ]


def memory_checks(parts: list[list]) -> list:
    # The first tenth is left out, since the buffers fill during it.
    later = [part for part in parts[PARTS // 10 :] if part]
    total_mb = [statistics.median(m.rss for m in part) / 1e6 for part in later]
    # Linux may evict idle pages of libraries at any time, which would hide a leak in the total.
    own_mb = [statistics.median(m.rss - m.shared for m in part) / 1e6 for part in later]
    growth, spread = max(total_mb) / total_mb[0] - 1, max(own_mb) / min(own_mb) - 1
    return [
        (
            "Resident memory after a tenth, and at the end",
            f"{total_mb[0]:.1f} MB, {total_mb[-1]:.1f} MB; growth {growth:.2%}",
            growth <= 0.05,
        ),
        (
            "The same, less mapped files",
            f"{own_mb[0]:.1f} MB, {own_mb[-1]:.1f} MB; spread {spread:.2%}",
            spread <= 0.05,
        ),
    ]


def listen(subscriber: Subscriber, tally: Tally, latencies_s: list[float]) -> None:
    with subscriber:
        for window in tally.follow(subscriber):
            latencies_s.append(window.age_s())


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
    tallies, threads, latencies_s = [Tally() for _ in range(SUBSCRIBERS - 1)], [], []
    with new_bench() as bench:
        for number, tally in enumerate(tallies):
            subscriber = bench.subscriber(*(["window"] if number else ["window", "samples"]))
            arguments = subscriber, tally, latencies_s
            threads.append(threading.Thread(target=listen, args=arguments, daemon=True))
            threads[-1].start()
        stalled, dropped, memory_mb, loads = stalled_subscriber(bench.publish), 0, [], []
        with python("-c", "while True: pass"), bench.start() as daemon:
            while (status := bench.status()).windows < minutes * 60 * 5:
                if status.dropped_subscribers > dropped:
                    stalled.close()
                    stalled, dropped = stalled_subscriber(bench.publish), status.dropped_subscribers
                if status.windows:
                    memory_mb.append(resident_mb(daemon))
                    loads.append(status.load)
                time.sleep(0.2)
        for thread in threads:
            thread.join(PATIENCE_S)
        stalled.close()

    status = tallies[0].status
    complete = sum(t.counts.total() == status.windows and not t.breaks + t.flagged for t in tallies)
    latency_ms = [1000 * each for each in statistics.quantiles(latencies_s, n=100)]
    report(
        ("Windows", f"{status.windows} in {status.uptime_s:.0f} s", None),
        ("Exit code", str(daemon.returncode), daemon.returncode == 0),
        ("Gaps, lost samples", f"{status.gaps}, {status.lost_samples}", status.gaps == 0),
        (
            "Subscribers that got every window",
            f"{complete} of {len(tallies)}",
            complete == len(tallies),
        ),
        ("Stalled subscribers dropped", str(status.dropped_subscribers), None),
        ("Latency: median, 99 %", f"{latency_ms[49]:.0f} ms, {latency_ms[98]:.0f} ms", None),
        ("Median load", f"{statistics.median(loads):.0%} of one core", None),
        ("Highest resident memory", f"{max(memory_mb):.0f} MB", None),
    )


if __name__ == "__main__":
    main()
