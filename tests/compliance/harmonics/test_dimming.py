"""Luminaires of over 25 W with a dimmer, from closed-form samples through the real chain."""

import re

import numpy as np
import pytest

import harmonicd
import harmonicd.sim

RATE_HZ = 6400
FULL_A = 40 / 230
LIMIT_A = 0.27 * FULL_A
DECLARED = {"declared_power": 40, "declared_fundamental": FULL_A}


def lamp(*settings):
    """Each setting is seconds, watts, and the amperes of order 3."""
    power_w, third_a = (
        np.concatenate([np.full(each[0] * RATE_HZ, each[column]) for each in settings])
        for column in (1, 2)
    )
    angle = 2 * np.pi * 50 * np.arange(len(power_w)) / RATE_HZ
    current = power_w / 230 * np.sin(angle) + third_a * np.sin(3 * angle)
    return {"voltage": 2**0.5 * 230 * np.sin(angle), "current": 2**0.5 * current}


def judge(rows, **flags):
    flags |= {"standard": "iec61000-3-2", "equipment_class": "C", "skip_s": 0}
    return harmonicd.judge(**rows, rate=RATE_HZ, **flags)


def codes(record, kind):
    return [finding.code for finding in record.findings if finding.kind == kind]


def third(result):
    return result.phases["I1"].orders[1]


@pytest.mark.parametrize("declared", [DECLARED, {"declared_power": 40}])
@pytest.mark.parametrize(
    ("third_a", "verdict"), [(0.020, "pass"), (0.046, "pass"), (0.048, "fail")]
)
def test_a_dimmed_lamp_keeps_the_limits_of_its_full_power(declared, third_a, verdict):
    result = judge(lamp((11, 11, third_a)), dimmed=True, **declared)
    assert (result.verdict, third(result).limit_a) == (verdict, pytest.approx(LIMIT_A, rel=1e-3))
    assert "keeps the limits in amperes" in "".join(result.unchecked)
    assert ("full_power_not_reached" in codes(result, "caution")) == (verdict == "pass")


def test_without_the_flag_a_declared_value_must_be_confirmed():
    result = judge(lamp((11, 11, 0.02)), **DECLARED)
    assert (result.verdict, third(result).limit_a) == ("fail", pytest.approx(0.27 * 11 / 230))


def test_a_run_that_reaches_full_power_holds_the_declared_fundamental_to_it():
    result = judge(lamp((11, 40, 0.06)), dimmed=True, declared_power=40, declared_fundamental=0.3)
    assert (result.verdict, third(result).limit_a) == ("fail", pytest.approx(LIMIT_A))


@pytest.mark.parametrize(
    ("power_w", "flags", "cure"),
    [
        (11, {}, "declared_power_w="),
        (4, {}, "declared_power_w="),
        (11, {"rated_power": 40}, "declared_fundamental_a="),
        (11, DECLARED | {"standard_edition": "2018"}, "declared_power_factor="),
    ],
)
def test_a_dimmed_run_alone_cannot_fail_or_exempt_without_its_full_power(power_w, flags, cure):
    result = judge(lamp((11, power_w, 0.046)), dimmed=True, **flags)
    assert result.verdict == "invalid" and cure in result.reasons[0]


@pytest.mark.parametrize("low_w", [2, 20, 36])
@pytest.mark.parametrize(("share", "verdict"), [(0.98, "pass"), (1.02, "fail"), (1.17, "fail")])
@pytest.mark.parametrize("low_first", [False, True])
def test_each_setting_is_judged_separately(low_w, share, verdict, low_first):
    full, low = (9, 40, 0.002), (4, low_w, share * LIMIT_A)
    rows = lamp(low, full) if low_first else lamp(full, low)
    result = judge(rows, dimmed=True, waive_clipping=True)
    assert (result.verdict, third(result).mean_percent) == (
        verdict,
        pytest.approx(100 * share, rel=0.01),
    )
    assert re.search(rf"at the setting of {low_w}\.0+ W", result.worst.text)


@pytest.mark.parametrize("power", ["wavers", "fades"])
def test_a_power_that_is_never_steady_is_judged_too(power):
    powers_w = 11 + 0.4 * np.sin(np.arange(20)) if power == "wavers" else np.geomspace(22, 8, 20)
    rows = lamp((15, 40, 0.002), *((1, watts, 1.17 * LIMIT_A) for watts in powers_w))
    result = judge(rows, dimmed=True, rated_power=40)
    assert (result.verdict, third(result).mean_percent) == ("fail", pytest.approx(117, abs=1))
    assert "would fail" in judge(rows).cautions[0]


def test_a_declared_fundamental_that_the_power_cannot_have_is_refused():
    result = judge(lamp((11, 11, 0.055)), dimmed=True, declared_power=40, declared_fundamental=1.74)
    assert result.verdict == "invalid" and "400.2 VA" in result.reasons[0]


def test_without_the_flag_distinct_levels_get_a_caution():
    result = judge(lamp((10, 40, 0.002), (9, 20, 1.17 * LIMIT_A)))
    assert (result.verdict, third(result).mean_percent < 60) == ("pass", True)
    assert re.search("distinct levels.* would fail.* 117.0 %.* dimmed=True", result.cautions[0])
    assert judge(lamp((6, 40, 0.01), (6, 38, 0.01))).cautions == []


def test_the_report_shows_the_failing_cycle_and_the_basis_of_the_limits(tmp_path):
    result = judge(lamp((4, 40, 0.002), (10, 15, 0.06), (4, 40, 0.002)), dimmed=True)
    snapshot = result.outcomes[0].plot_data[1]
    lines = np.abs(np.fft.rfft(snapshot.currents_a["I1"], norm="forward")) * 2**0.5
    assert lines[[1, 3]] == pytest.approx([15 / 230, 0.06], rel=1e-3)
    result.report(tmp_path / "lamp.html")
    page = (tmp_path / "lamp.html").read_text("utf-8")
    assert "a cycle while order 3, which fails, was highest" in page
    assert re.search(r"Fundamental for the limits</th><td>0\.1739 A", page.partition("<svg")[0])


@pytest.mark.parametrize(("ohms", "verdict"), [(529, "pass"), (100, "pass"), (60, "fail")])
def test_an_incandescent_luminaire_has_the_limits_of_class_a(ohms, verdict):
    """Cut at 90°: orders 4k − 1 and 4k + 1 each have U / (2 k π R)."""
    voltage = harmonicd.sim.Wave(harmonicd.sim.Fundamental(50), {1: 230})
    orders = harmonicd.sim.load_current(
        voltage, "dimmer", 230**2 / ohms / 2, max_order=49
    ).harmonics
    angle = 2 * np.pi * 50 * np.arange(RATE_HZ // 50) / RATE_HZ
    current = sum((2**0.5 * a * np.exp(1j * h * angle)).imag for h, a in orders.items())
    rows = {"voltage": np.tile(2**0.5 * 230 * np.sin(angle), 550), "current": np.tile(current, 550)}
    assert judge(rows).verdict == "fail"
    result = judge(rows, incandescent=True)
    assert (result.verdict, third(result).limit_a) == (verdict, 2.3)
    assert third(result).mean_a == pytest.approx(230 / np.pi / ohms, rel=1e-3)
    assert "incandescent" in "".join(result.unchecked)


def test_the_flags_are_for_lighting():
    with pytest.raises(harmonicd.HarmonicdError, match="dimmed=True is for lighting"):
        harmonicd.judge(standard="iec61000-3-2", equipment_class="A", dimmed=True)
