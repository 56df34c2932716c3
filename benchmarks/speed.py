"""CPU time and error of harmonicd, pqopen-lib and the bare transforms, on one signal in one run.

3 U + 3 I at 200 kS/s to order 50, in 50 ms blocks. Needs `pip install ".[benchmark]"`.
"""

import argparse
import contextlib
import inspect
import json
import os
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

# Idle BLAS threads spin, which would be charged to whichever contender woke them.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pyfftw
from daqopen.channelbuffer import AcqBuffer
from pqopen.powersystem import PowerSystem

from harmonicd import cli, daemon, dsp
from harmonicd.measurement.encoding import Encoder

RATE_HZ, FREQUENCY_HZ, BLOCK = 200e3, 50.037, 10_000
EPOCH_S = 1.8e9
ORDERS = [1, 3, 5, 7, 11, 13, 25, 39, 49]
TRUE_RMS = np.array([230, 6, 9, 5, 4, 3, 2, 1.5, 1])


def make_signal(duration_s):
    """(6, samples): each current is a twentieth of its voltage."""
    cycles = FREQUENCY_HZ * np.arange(round(duration_s * RATE_HZ)) / RATE_HZ
    signal = np.zeros((6, len(cycles)))
    for phase in range(3):
        for order, rms in zip(ORDERS, TRUE_RMS, strict=True):
            signal[phase] += 2**0.5 * rms * np.sin(2 * np.pi * order * (cycles - phase / 3))
    signal[3:] = signal[:3] / 20
    return signal


def blocks(signal):
    for at in range(0, signal.shape[1], BLOCK):
        yield at, signal[:, at : at + BLOCK]


def subgroups(lines):
    records = (json.loads(line) for line in lines)
    return [r["channels"]["U1"]["subgroup"] for r in records if r["type"] == "window"]


# Each contender does its work, and returns a function that reads U1's subgroups by window.


def run_analyze(signal, folder):
    arguments = [str(folder / "signal.npy"), "--rate", str(RATE_HZ), "--json"]
    arguments += ["--include", "event", "--include", "flicker"]
    for column in (1, 2, 3):
        arguments += ["--voltage", str(column), "--current", str(column + 3)]
    output = folder / f"{time.monotonic_ns()}.jsonl"
    with (
        output.open("w") as out,
        (folder / "notes").open("w") as notes,
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(notes),
    ):
        sys.argv[1:] = ["analyze", *arguments]
        with contextlib.suppress(SystemExit):
            cli.main()
    return lambda: subgroups(output.read_text().splitlines())


def run_streamed(signal, folder):
    kinds = {"U": "voltage", "I": "current"}
    channels = tuple(dsp.Channel(f"{k}{n}", kinds[k]) for k in kinds for n in (1, 2, 3))
    setup = dsp.Setup(RATE_HZ, channels)
    reporter = daemon.Reporter(setup, "benchmark")
    chain, lines = reporter.chain, []
    surface = chain.new_surface()
    for at, block in blocks(signal):
        for item in chain.feed(block, at):
            if isinstance(item, dsp.Cut):
                frame = chain.resample(item, surface)
                lines += [message.json for message in reporter.report(frame, surface, None)]
    return lambda: subgroups(lines)


def run_pqopen(signal, folder):
    buffers = [AcqBuffer(size=200_000) for _ in signal]
    system = PowerSystem(zcd_channel=buffers[0], input_samplerate=RATE_HZ)
    for phase in range(3):
        system.add_phase(u_channel=buffers[phase], i_channel=buffers[phase + 3])
    system.enable_harmonic_calculation(50)
    clock = AcqBuffer(size=200_000, dtype=np.int64)
    system.enable_nper_abs_time_sync(clock)
    system.enable_fluctuation_calculation(230)
    times_us = np.arange(BLOCK) * round(1e6 / RATE_HZ)
    for at, block in blocks(signal):
        clock.put_data(times_us + round(1e6 * (EPOCH_S + at / RATE_HZ)))
        for buffer, row in zip(buffers, block, strict=True):
            buffer.put_data(row)
        system.process()
    channel = system.output_channels["U1_H_rms"]
    # Its first windows are those of a filter that has not settled, so they are not held against it.
    return lambda: channel.read_data_by_acq_sidx(int(RATE_HZ), signal.shape[1])[0]


def run_floor(signal, folder):
    plan = pyfftw.builders.rfft(pyfftw.empty_aligned(32768), planner_effort="FFTW_MEASURE")
    plan.input_array[:] = signal[0, :32768]
    for _ in range(6 * round(signal.shape[1] / RATE_HZ * FREQUENCY_HZ / 10)):
        plan.execute()


def by_stage(signal, folder):
    """CPU seconds in each stage of `analyze --json`, from timers put around them."""
    stages = {
        "copying in": (dsp.backlog.Backlog, "append"),
        "half cycles: squaring": (dsp.meters.bins.Bins, "extend"),
        "half cycles and events": (dsp.meters.half_cycle_meter.HalfCycleMeter, "catch_up"),
        "tracker": (dsp.sync.tracker.Tracker, "next"),
        "resampler": (dsp.resample.resampler.Resampler, "window"),
        "RMS, peak, power": (dsp.window.levels.LevelMeter, "measure"),
        "transform": (dsp.window.transform.Transform, "lines"),
        "grouping, smoothing": (dsp.Analyser, "measure"),
        "aggregation": (dsp.Aggregator, "add"),
        "encoding": (Encoder, "window"),
    }
    spent = Counter()

    def timed(name, method):
        def wrapper(*args):
            began = time.process_time()
            result = method(*args)
            result = list(result) if inspect.isgenerator(result) else result
            spent[name] += time.process_time() - began
            return result

        return wrapper

    for name, (owner, method) in stages.items():
        setattr(owner, method, timed(name, getattr(owner, method)))
    timed("all", run_analyze)(signal, folder)
    spent["reading, writing, the rest"] = spent.pop("all") - spent.total()
    return spent


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30, help="length of the signal")
    parser.add_argument("--rounds", type=int, default=5, help="the median round counts")
    options = parser.parse_args()
    signal = make_signal(options.seconds)
    contenders = {
        "pqopen-lib": run_pqopen,
        "harmonicd analyze --json": run_analyze,
        "harmonicd, streamed": run_streamed,
        "floor": run_floor,
    }
    costs, errors = {name: [] for name in contenders}, {}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        np.save(folder / "signal.npy", np.ascontiguousarray(signal.T))
        # The first round pays for start-up, and gives the errors.
        for name, run in contenders.items():
            if read := run(signal, folder):
                errors[name] = np.abs(np.array(read(), float)[:, ORDERS] / TRUE_RMS - 1).max()
        for _ in range(options.rounds):
            for name, run in contenders.items():
                began = time.process_time()
                run(signal, folder)
                costs[name].append((time.process_time() - began) / options.seconds)
        stages = by_stage(signal, folder)
    cost = {name: float(np.median(values)) for name, values in costs.items()}
    print(f"{'':26}{'CPU s per s':>12}{'× floor':>9}{'speed-up':>10}{'worst error':>14}")
    for name, value in cost.items():
        error = f"{100 * errors[name]:.2g} %" if name in errors else ""
        ratios = f"{value / cost['floor']:9.1f}{cost['pqopen-lib'] / value:10.1f}"
        print(f"{name:26}{value:12.4f}{ratios}{error:>14}")
    print("\nWhere the time of `analyze --json` goes:")
    for name, value in stages.most_common():
        window_ms = value / options.seconds * 200
        print(f"  {name:28}{value / stages.total():4.0%}{window_ms:7.2f} ms a window")


if __name__ == "__main__":
    main()
