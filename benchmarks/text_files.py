"""The speed of reading and of analysing CSV, beside `pyarrow.csv` on the same file."""

import argparse
import os
import tempfile
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from pairing import in_turns, median, ratio, run_command
from pyarrow import csv

from harmonicd.drivers.recordings.recording import open_recording

RATE_HZ = 200_000
KINDS = {"a logger's six channels": (3, "%.6e", 10), "a scope's two": (1, "%.2f", 40)}
"""Each kind's number of phases, format of a sample, and length in seconds."""


def write(path, phases, digits, seconds):
    angles = 2 * np.pi * (50 * np.arange(RATE_HZ)[:, None] / RATE_HZ - np.arange(phases) / 3)
    values = np.hstack([325 * np.sin(angles), 14 * np.sin(angles) + 4 * np.sin(3 * angles)])
    names = [f"{kind}{n + 1} ({unit})" for kind, unit in ("UV", "IA") for n in range(phases)]
    row = ",".join(["@.%06d", *[digits] * 2 * phases]) + "\n"
    second = "".join(row % (5 * n, *samples) for n, samples in enumerate(values.tolist()))
    with path.open("w") as file:
        file.write(",".join(["t (s)", *names]) + "\n")
        file.writelines(second.replace("@", str(whole)) for whole in range(seconds))


def read(path):
    recording = open_recording([path])
    while recording.read() is not None:
        pass


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=9, help="the median round counts")
    rounds = parser.parse_args().rounds
    for kind, shape in KINDS.items():
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder, "signal.csv"), *shape)
            contenders = {
                "pyarrow.csv": partial(csv.read_csv, path),
                "harmonicd, reading": partial(read, path),
                "harmonicd analyze": partial(run_command, ["analyze", path], Path(folder, "out")),
            }
            in_turns(contenders, 1)
            costs, megabytes = in_turns(contenders, rounds), path.stat().st_size / 1e6
        print(f"{kind}, {megabytes:.0f} MB")
        for name, taken in costs.items():
            slower = ratio(taken, costs["pyarrow.csv"])
            print(
                f"  {name:20}{megabytes / median(taken).clock_s:5.0f} MB/s, "
                f"{slower.clock_s:.2f} × the time, {slower.cpu_s:.2f} × the CPU time"
            )


if __name__ == "__main__":
    main()
