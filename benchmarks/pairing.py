"""Times contenders in turns, so that a busy host slows each of them alike."""

import contextlib
import os
import statistics
import sys
import time
from typing import NamedTuple

from harmonicd import cli


class Cost(NamedTuple):
    cpu_s: float
    clock_s: float


def in_turns(contenders, rounds, between=lambda: None):
    """The costs of each function, by name and round."""
    costs = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, run in contenders.items():
            cpu_s, clock_s = time.process_time(), time.perf_counter()
            run()
            costs[name].append(Cost(time.process_time() - cpu_s, time.perf_counter() - clock_s))
            between()
    return costs


def median(costs):
    return Cost(*map(statistics.median, zip(*costs, strict=True)))


def ratio(costs, others):
    """The median of the ratios within each round."""
    pairs = zip(costs, others, strict=True)
    return median([Cost(a.cpu_s / b.cpu_s, a.clock_s / b.clock_s) for a, b in pairs])


@contextlib.contextmanager
def on_cores(count):
    """Limit this thread, and the threads that it starts, to `count` cores if the system can."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def run_command(arguments, output):
    """Run `harmonicd` in this process, to leave out start-up. Its stdout goes to a file."""
    sys.argv[1:] = map(str, arguments)
    with (
        output.open("w") as out,
        output.with_suffix(".notes").open("w") as notes,
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(notes),
    ):
        try:
            cli.main()
        except SystemExit as ending:
            code = ending.code
    if code:
        sys.exit(output.with_suffix(".notes").read_text())
