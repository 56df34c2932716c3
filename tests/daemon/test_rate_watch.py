"""The rate of a source, from the times at which its blocks arrive."""

import numpy as np
import pytest

from harmonicd.daemon.rate_watch import RateWatch

RATE_HZ = 48_000


def first_problem(speed, seconds=60, late_s=None, lost_s=None, slew=1.0, block_s=0.025):
    """When it was first told of, and what was told at the end."""
    random, watch, first_s = np.random.default_rng(0), RateWatch(RATE_HZ), None
    read_s = 0.0
    for time_s in np.arange(0, seconds, block_s):
        lateness_s = random.exponential(1e-3) + (late_s(time_s) if late_s else 0)
        read_s = max(read_s, time_s + lateness_s)
        acquired = round(RATE_HZ * (speed * time_s - (lost_s(time_s) if lost_s else 0)))
        watch.observe(acquired, round(read_s * 1e9), round(read_s * slew * 1e9))
        first_s = first_s or (watch.problem and time_s)
    return first_s, watch.problem


@pytest.mark.parametrize("block_s", [0.025, 0.25])
@pytest.mark.parametrize(
    ("speed", "within_s"),
    [
        (1.0125, 4),
        (0.92, 2),
        (44.1 / 48, 2),
        (2, 2),
        (0.5, 2),
        (1.003, 13),
        (0.998, 25),
        (1.001, 55),
    ],
)
def test_it_is_told_soon_and_with_the_rate(speed, within_s, block_s):
    first_s, problem = first_problem(speed, block_s=block_s)
    assert first_s < within_s * (1 if block_s < 0.1 else 4)
    assert float(problem.split()[4]) == pytest.approx(speed * RATE_HZ, rel=5e-4)


@pytest.mark.parametrize(
    "trouble",
    [
        {"speed": 1.0007},
        {"speed": 20},
        {"speed": 1, "late_s": lambda t: 6.9 - t if 6 < t < 6.9 else 0},
        {"speed": 1, "late_s": lambda t: max(0, 0.7 - 0.95 * t)},
        {"speed": 1, "late_s": lambda t: t * 0.002 % 0.009},
        {"speed": 1, "lost_s": lambda t: 0.05 * (t // 7)},
        {"speed": 1, "slew": 1.08},
        {"speed": 1.08, "slew": 1.08},
        {"speed": 3, "lost_s": lambda t: 0.2 * np.sin(3 * t)},
    ],
    ids=[
        *("a poor crystal", "unpaced", "a pause and its burst", "a full pipe", "a beating timer"),
        *("losses", "the host is slewed", "and so is the sender", "as fast as it can compute"),
    ],
)
def test_these_are_no_wrong_rate(trouble):
    assert first_problem(**trouble) == (None, None)


def test_it_is_over_once_the_rate_is_right():
    first_s, problem = first_problem(1, lost_s=lambda t: 0.02 * min(t, 10))
    assert first_s < 3 and problem is None
