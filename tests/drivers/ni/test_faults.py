"""Each fault of a card, done to a running daemon from outside."""

import signal
import time
from datetime import datetime
from itertools import pairwise

import pytest

RATE_HZ = 20_000
# The daemon reckons by the host's clock, which it reads late on a busy machine.
CLOCK_TOLERANCE_S = 0.05


@pytest.fixture
def start(lab, watch):
    def start(**source):
        lab.add("tone Dev1/ai0 50 8 0", "tone Dev1/ai1 50 3 -30")
        return watch(lab.configure("Dev1/ai0", "Dev1/ai1", rate=RATE_HZ, **source))

    lab.plug(Dev1="PCI-6250")
    return start


@pytest.fixture
def assert_failing(cli):
    def check(bench, words):
        status = bench.wait_for_status(lambda status: words in (status.last_error or ""))
        assert (status.state, status.health, status.locked) == ("recovering", "failing", False)
        health = cli("health", "--control", bench.control)
        assert health.returncode == 2 and "waiting for the source" in health.stdout

    return check


@pytest.fixture
def assert_one_gap(lab, cli):
    """The stand-in's journal knows when the card started, and how much of it was read."""

    def check(bench):
        gap = bench.wait_for_window(lambda window: "gap" in window.flags)
        first_s, *_, last_s = lab.journal("start")
        lost = (last_s - first_s) * RATE_HZ - sum(lab.journal("end"))
        assert gap.lost_samples == pytest.approx(lost, abs=CLOCK_TOLERANCE_S * RATE_HZ)

        after = bench.wait_for_window()
        assert after.channels["I1"].phase_deg[1] == pytest.approx(-30, abs=0.01)
        for last, window in pairwise(bench.windows):
            assert window.seq == last.seq + 1
            if window is gap:
                assert window.start >= last.end + gap.lost_samples
            else:
                assert (window.start, window.flags) == (last.end, [])
            # A window that was stitched across the gap would not hold a pure sine.
            assert window.channels["U1"].thdg_percent < 0.01

        status = bench.wait_for_status(lambda status: status.gaps)
        assert (status.run, status.state) == (bench.windows[0].run, "measuring")
        assert (status.gaps, status.lost_samples) == (1, gap.lost_samples)
        assert cli("health", "--control", bench.control).returncode == 1
        return status

    return check


def freeze(bench, duration_s):
    bench.process.send_signal(signal.SIGSTOP)
    time.sleep(duration_s)
    bench.process.send_signal(signal.SIGCONT)


def test_overflow(start, assert_one_gap):
    bench = start(buffer_s=1)
    bench.wait_for_window()
    freeze(bench, 1.2)
    status = assert_one_gap(bench)
    assert "overflowed" in status.last_error and status.lost_samples > RATE_HZ


def test_timeout_with_partial_data(lab, start, assert_one_gap):
    bench = start()
    bench.wait_for_window()
    lab.add("stall clock 137")
    assert "timed out" in assert_one_gap(bench).last_error
    assert lab.journal("end")[0] % (0.05 * RATE_HZ) == 137


def test_unplugging_and_then_another_program_taking_the_card(
    lab, start, assert_failing, assert_one_gap
):
    bench = start()
    bench.wait_for_window()
    lab.remove("device")
    assert_failing(bench, "no device Dev1")
    lab.add("reserved Dev1", "device Dev1 PCI-6250")
    assert_failing(bench, "reserved by another program")
    lab.remove("reserved")
    assert_one_gap(bench)
    assert "unplugged" in bench.log()


def test_a_card_that_is_absent_at_boot_is_waited_for(lab, start, assert_failing, cli):
    lab.remove("device")
    lab.plug(Dev9="PCI-6143")
    bench = start()
    assert_failing(bench, "NI-DAQmx finds Dev9")
    assert "no device Dev1" in cli("status", "--control", bench.control).stdout
    lab.plug(Dev1="PCI-6250")
    bench.wait_for_window()
    status = bench.wait_for_status(lambda status: status.health == "ok")
    assert (status.gaps, status.lost_samples) == (0, 0) and status.faults > 0


@pytest.mark.slow
def test_a_card_100_ppm_fast_and_a_process_frozen_for_2_s(lab, start):
    lab.add("clock ppm 100")
    bench = start()
    bench.wait_for_window()
    freeze(bench, 2)
    bench.wait_for_status(lambda status: abs((status.clock_error_ppm or 0) - 100) < 20)
    status = bench.wait_for_status(lambda status: True)
    assert (status.health, status.gaps, status.faults, status.clock_steps) == ("ok", 0, 0, 0)

    bench.wait_for_window(lambda window: window.seq >= status.windows + 8)
    assert all(
        (window.start, window.flags) == (last.end, []) for last, window in pairwise(bench.windows)
    )
    [started_s] = lab.journal("start")
    errors_s = [
        datetime.fromisoformat(window.time).timestamp()
        - (started_s + window.start / (RATE_HZ * (1 + 100e-6)))
        for window in bench.windows
    ]
    assert max(map(abs, errors_s)) < CLOCK_TOLERANCE_S
    # Left to the card's clock, the error would grow by 100 µs in each second, or 5 windows.
    assert errors_s[-1] - errors_s[-6] < 50e-6
