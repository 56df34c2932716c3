"""How far from its true length an unflagged window can be, over random disturbed signals.

Every signal has a closed form and 5 % of distortion, and is sampled at 6.4 kS/s unless it is PWM.
"""

import argparse

import numpy as np

from harmonicd import dsp
from harmonicd.dsp.chain import Chain


def sine(cycles):
    return np.sin(2 * np.pi * cycles)


def distorted(cycles, random):
    shares = {3: 0.03, 5: 0.035, 7: 0.02}
    return sine(cycles) + sum(a * sine(h * cycles + random.random()) for h, a in shares.items())


# Each case takes a random generator and the times, and gives the samples and the true phase.


def mains(change):
    def case(random, t):
        hz = random.choice([50, 60]) * random.uniform(0.95, 1.05)
        began_s, lasts_s = random.uniform(0.05, 1), random.choice([0.05, 0.1, 0.2, 0.3, 9])
        during = (t > began_s) & (t < began_s + lasts_s)
        return change(random, t, hz * t + random.random(), during), lambda t: hz * t

    return case


@mains
def amplitude_step(random, t, cycles, during):
    return distorted(cycles, random) * np.where(during, random.uniform(0.05, 1.5), 1)


def phase_jump(least_deg, most_deg):
    @mains
    def case(random, t, cycles, during):
        jump = random.choice([-1, 1]) * random.uniform(least_deg, most_deg) / 360
        level = np.where(during, random.choice([1, 0.8, 0.5]), 1)
        return distorted(cycles + jump * during, random) * level

    return case


@mains
def transient(random, t, cycles, during):
    return distorted(cycles, random) + random.uniform(0.5, 4) * (t == t[during][0])


@mains
def dc_step(random, t, cycles, during):
    return distorted(cycles, random) + random.uniform(0, 0.5) * during


@mains
def flicker(random, t, cycles, during):
    rectangle = np.sign(sine(random.uniform(0.5, 25) * t))
    return distorted(cycles, random) * (1 + random.uniform(0, 0.1) * rectangle)


@mains
def interharmonic(random, t, cycles, during):
    return distorted(cycles, random) + 0.01 * sine(random.uniform(3, 150) * t)


@mains
def noise(random, t, cycles, during):
    return distorted(cycles, random) + random.normal(0, random.uniform(0, 0.1) / 2**0.5, len(t))


def ramp(lowest_hz, highest_hz, steepest):
    def case(random, t):
        hz, slope = random.uniform(lowest_hz, highest_hz), random.uniform(1, steepest)
        began_s, lasts_s = random.uniform(1.2, 1.6), random.uniform(0.5, 1.2)
        if random.random() < 0.5:
            hz, slope = hz + slope * lasts_s, -slope

        def phase(t):
            ramped_s = np.clip(t - began_s, 0, lasts_s)
            return hz * t + slope * ramped_s * (t - began_s - ramped_s / 2)

        return distorted(phase(t), random) * np.gradient(phase(t), t), phase

    return case


def pwm(random, t):
    hz, depth = 5 * 80 ** random.random(), random.uniform(0.3, 1)
    triangle = 4 * np.abs((random.uniform(2e3, 16e3) * t + random.random()) % 1 - 0.5) - 1
    poles = [np.sign(depth * sine(hz * t - k / 3) - triangle) for k in (0, 1)]
    return poles[0] - random.integers(2) * poles[1], lambda t: hz * t


MAINS, DRIVE, RAW = ("grid", 6400, 2, 300), ("drive", 6400, 4, 1000), ("drive", 80e3, 2, 1000)
CASES = {
    "a step or dip, to 5 to 150 %": (amplitude_step, *MAINS),
    "a phase jump of 1 to 4°": (phase_jump(1, 4), *MAINS),
    "a phase jump of 4 to 30°": (phase_jump(4, 30), *MAINS),
    "a spike of up to 4 × the peak": (transient, *MAINS),
    "a step in DC of up to half the peak": (dc_step, *MAINS),
    "rectangular flicker of up to ±10 %": (flicker, *MAINS),
    "a 1 % interharmonic below 150 Hz": (interharmonic, *MAINS),
    "white noise of up to 10 %": (noise, *MAINS),
    "drive: V/f ramp from or to 5 to 25 Hz": (ramp(5, 25, 20), *DRIVE),
    "drive: V/f ramp from or to 25 to 100 Hz": (ramp(25, 100, 60), *DRIVE),
    "drive: PWM with no filter, at 80 kS/s": (pwm, *RAW),
}


def judge(samples, phase, mode, rate_hz):
    """The worst error of a locked window's length in ppm, and whether any window lost lock."""
    setup = dsp.Setup(rate_hz, (dsp.Channel("U1", "voltage"),), dsp.Analysis(mode=mode))
    worst_ppm, lost = 0.0, False
    found = Chain(setup).feed(samples[None], 0)
    for cut in (item for item in found if isinstance(item, dsp.Cut)):
        start, end = (phase((cut.origin + edge) / rate_hz) for edge in (cut.start, cut.end))
        worst_ppm = max(worst_ppm, cut.locked * abs((end - start) / cut.cycles - 1) * 1e6)
        lost |= not cut.locked
    return worst_ppm, lost


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--signals", type=int, default=1000, help="of each kind")
    count = parser.parse_args().signals
    print(f"{'':42}{'lose lock':>10}{'limit, ppm':>12}{'past it':>9}{'worst, ppm':>12}")
    for name, (case, mode, rate_hz, duration_s, limit_ppm) in CASES.items():
        t, random = np.arange(round(duration_s * rate_hz)) / rate_hz, np.random.default_rng(1)
        errors, lost = np.array([judge(*case(random, t), mode, rate_hz) for _ in range(count)]).T
        past = np.mean(errors > limit_ppm)
        print(f"{name:42}{lost.mean():10.1%}{limit_ppm:12}{past:9.1%}{errors.max():12.0f}")


if __name__ == "__main__":
    main()
