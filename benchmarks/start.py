"""The time to a command's first result, with warm caches and with empty ones."""

import os
import statistics
import tempfile
import time
from pathlib import Path
from subprocess import DEVNULL

import click
import numpy as np
from harness import PATIENCE_S, daemon, free_endpoints, report, seconds_to_run

from harmonicd.client import request_status


def seconds_to_a_window(env):
    publish, control = free_endpoints()
    began = time.perf_counter()
    with daemon(publish, control, env=env, stderr=DEVNULL):
        while not request_status(control, PATIENCE_S).windows:
            time.sleep(0.2)
        return time.perf_counter() - began


def first_start(measure, site):
    with tempfile.TemporaryDirectory() as empty:
        env = os.environ | {"XDG_CACHE_HOME": empty, "NUMBA_CACHE_DIR": empty}
        return measure(env | ({"PYTHONPATH": str(site)} if site else {}))


def paired(label, pairs, most):
    ratio = statistics.median(ours / other for ours, other in pairs)
    ours_s, other_s = map(statistics.median, zip(*pairs, strict=True))
    return label, f"{ours_s:.2f} s, against {other_s:.2f} s: {ratio:.2f} ×", ratio <= most


@click.command(help=__doc__)
@click.option("--rounds", default=3, show_default=True, help="How many first starts to time.")
@click.option(
    "--against",
    type=click.Path(exists=True, path_type=Path),
    help="A folder that `pip install --no-deps --target` has put another release in.",
)
def main(rounds, against):
    # An installed package has cached bytecode.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    with tempfile.TemporaryDirectory() as folder:
        t, capture = np.arange(10_000) / 100e3, Path(folder, "capture.csv")
        wave = np.sin(2 * np.pi * 50 * t)
        table = np.c_[t, 325 * wave, wave**3]
        np.savetxt(capture, table, "%.6g", ",", header="t (s),U (V),I (A)", comments="")

        def analyze(env=None):
            return seconds_to_run("-m", "harmonicd", "analyze", capture, env=env)

        pairs = [(analyze(), seconds_to_run("-c", "import numpy, numba")) for _ in range(16)]
        rows = [paired("0.1 s of CSV, and numpy with numba", pairs[1:], 3)]
        for name, measure in ("analyze", analyze), ("run", seconds_to_a_window):
            sites = [None, against] if against else [None]
            taken = [[first_start(measure, site) for site in sites] for _ in range(rounds)]
            label, ours_s = f"the first {name}", statistics.median(ours for ours, *_ in taken)
            rows.append(paired(label, taken, 1) if against else (label, f"{ours_s:.1f} s", None))
    report(*rows)


if __name__ == "__main__":
    main()
