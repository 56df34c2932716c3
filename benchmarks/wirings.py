"""The cost of three wires, unequal delays and aligning a stream, relative to plain four wires."""

import argparse
import functools
from collections import deque

import numpy as np
from pairing import in_turns, ratio

from harmonicd.drivers.stream.counter import CounterAligner
from harmonicd.drivers.stream.frames import FrameFormat
from harmonicd.drivers.stream.watch import SignalAligner
from harmonicd.dsp.setup import Analysis, Channel
from harmonicd.measurement.arrays import ArraySource
from harmonicd.measurement.offline import measure

PLAIN = "3p4w"


def measuring(voltages, currents, rate_hz, wiring, skew_s=0.0):
    kinds = ["voltage"] * len(voltages) + ["current"] * len(currents)
    channels = tuple(Channel(str(row), kind, -row * skew_s) for row, kind in enumerate(kinds))
    source = ArraySource([*voltages, *currents], rate_hz, channels)
    return lambda: deque(measure(source, Analysis(wiring=wiring), threads=1), 0)


def aligning(make, data, form, rate_hz):
    """Feed an aligner in blocks of 25 ms, as the daemon does."""
    aligner, held, size = make(), bytearray(), round(0.025 * rate_hz) * form.size
    for at in range(0, len(data), size):
        held += data[at : at + size]
        while len(held) >= aligner.needs * form.size:
            aligner.take(held, round(rate_hz), False)


def contenders(rate_hz, seconds):
    t = np.arange(round(rate_hz * seconds)) / rate_hz
    angles = 2 * np.pi * (50.02 * t - np.arange(3)[:, None] / 3)
    noise = np.random.default_rng(0).normal(0, 0.02, angles.shape)
    u, i = 325 * np.sin(angles) + noise, 14 * np.sin(angles - 0.5) + noise / 20
    form = FrameFormat("float32", 7)
    data = np.vstack([u, i, np.arange(len(t))]).T.astype("<f4").tobytes()
    aligners = {
        "its signals": lambda: SignalAligner(form, rate_hz, range(6), range(3), False),
        "a counter": lambda: CounterAligner(form, 6, 0),
    }
    return {
        PLAIN: measuring(u, i, rate_hz, PLAIN),
        "3p3w with three currents": measuring(u[:2] - u[2], i, rate_hz, "3p3w"),
        "3v3a": measuring(u - np.roll(u, -1, axis=0), i, rate_hz, "3v3a"),
        "3p4w, multiplexed": measuring(u, i, rate_hz, PLAIN, skew_s=0.8e-6),
        **{
            f"decoding a stream, aligned by {name}": functools.partial(
                aligning, make, data, form, rate_hz
            )
            for name, make in aligners.items()
        },
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    for rate_hz in (6400.0, 200e3):
        runs = contenders(rate_hz, options.seconds)
        in_turns(runs, 1)
        costs = in_turns(runs, options.rounds)
        print(f"{rate_hz:g} S/s, in CPU time of {PLAIN}")
        for name, rounds in costs.items():
            print(f"  {name:45}{ratio(rounds, costs[PLAIN]).cpu_s:6.2f}")


if __name__ == "__main__":
    main()
