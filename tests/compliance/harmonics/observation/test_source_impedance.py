"""IEC 61000-3-12 behind a source with an impedance: closed-form samples through the real chain."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

import harmonicd
from harmonicd.compliance.core.judge import Judge
from harmonicd.compliance.families import make_plan

RATE_HZ = 6400
# A six-pulse drive with a choke, in % of 30 A. Order 5 at 120° opens Table 4, from an Rsce of 102.
DRIVE = {5: (34, 120), 7: (12, 200), 11: (8, 40), 13: (4.5, 300), 17: (3.5, 10), 19: (2.5, 90)}
MILD = {5: (18, 0), 7: (9, 30), 11: (6.5, 40), 13: (3.5, 100)}


def bench(rsce, load=DRIVE, source=None, idle_s=0, angle_deg=80, wiring=None, later=None):
    """`source` are the source's harmonics, like `load`; `later` are those it has only under load.

    Without idle time the signal is steady, so that one second of it is enough.
    """
    cycles = round(50 * (idle_s + 21 if idle_s else 1))
    on = np.arange(cycles * RATE_HZ // 50) >= idle_s * RATE_HZ
    angles = 2 * np.pi * (np.arange(0, 1, 50 / RATE_HZ) - np.arange(3)[:, np.newaxis] / 3)
    ohms = 230 / 30 / rsce * np.exp(1j * np.radians(angle_deg))
    amperes = {h: 0.3 * share * np.exp(1j * np.radians(deg)) for h, (share, deg) in load.items()}
    amperes[1] = np.sqrt(900 - sum(abs(a) ** 2 for a in amperes.values()))

    def wave(phasors):
        cycle = sum(2**0.5 * (a * np.exp(1j * h * angles)).imag for h, a in phasors.items())
        return np.tile(cycle + 0 * angles, cycles)

    def volts(shares):
        return wave({h: 2.3 * p * np.exp(1j * np.radians(deg)) for h, (p, deg) in shares.items()})

    drop = wave({h: complex(ohms.real, h * ohms.imag) * a for h, a in amperes.items()})
    voltages = volts({1: (100, 0), **(source or {})}) + on * (volts(later or {}) - drop)
    if wiring:
        voltages = (
            voltages - voltages[[1, 2, 0]] if wiring == "3v3a" else voltages[:2] - voltages[2]
        )
    return {"voltage": voltages.T, "current": (on * wave(amperes)).T, "wiring": wiring}


def judge(rows, rsce=120, **flags):
    """A steady signal is measured once, and its last window is repeated for 10 s."""
    flags |= {"standard": "iec61000-3-12", "rsce": rsce}
    if len(rows["voltage"]) > RATE_HZ:
        return harmonicd.judge(**rows, rate=RATE_HZ, **flags).records[0]
    window = harmonicd.analyze(**rows, sample_rate_hz=RATE_HZ)[-1]
    test, step = Judge(make_plan(skip_s=0, **flags)), RATE_HZ / 5
    for seq in range(50):
        test.feed(replace(window, seq=seq, start=seq * step, end=(seq + 1) * step))
    return test.conclude().record


def level(record, order):
    return max(check.max for check in record.source.checks if check.order == order)


@pytest.mark.parametrize("wiring", [None, "3v3a", "3p3w"])
@pytest.mark.parametrize(("idle_s", "origin"), [(0, "fit"), (0.7, "fit"), (1.4, "idle")])
def test_the_drop_that_the_product_causes_does_not_fail_the_source(wiring, idle_s, origin):
    load = DRIVE | {5: (25, 120), 11: (12, 40)}
    record = judge(bench(160, load, {5: (0.4, 70)}, idle_s, wiring=wiring))
    assert (record.verdict, record.source.harmonics_from) == ("pass", origin)
    assert [level(record, 5), level(record, 11)] == pytest.approx([0.4, 0], abs=0.03)
    assert record.short_circuit.source_rsce == pytest.approx(160, rel=0.03)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    order=st.sampled_from([3, 5, 7, 11, 13]),
    deg=st.floats(0, 360),
    rsce=st.sampled_from([192, 400, 1e6]),
    angle_deg=st.floats(20, 90),
    orders=st.sampled_from([2, 6]),
)
def test_a_distorted_source_is_not_mistaken_for_an_impedance(order, deg, rsce, angle_deg, orders):
    limit = {3: 1.25, 5: 1.5, 7: 1.25, 11: 0.7, 13: 0.6}[order]
    load = dict([*DRIVE.items()][:orders])
    if orders == 6:
        assert judge(bench(rsce, load, {order: (0.9 * limit, deg)}, 0, angle_deg)).verdict == "pass"
    # Under load it may happen to cancel, and then does no harm.
    record = judge(
        bench(1e6 if orders == 2 else rsce, load, {order: (1.1 * limit, deg)}, 0, angle_deg)
    )
    assert record.verdict == "invalid" or record.source.harmonics_from == "load"
    assert record.verdict == "invalid" or (rsce < 1e6 and orders == 6)


def test_idle_time_decides_and_unexplained_distortion_gets_a_caution():
    cancelling = {5: (1.7, 120 + 88)}
    assert judge(bench(192, source=cancelling, idle_s=1.4)).source.verdict == "fail"
    record = judge(bench(192, idle_s=1.4, later={9: (1, 0)}))
    assert record.source.verdict == "pass" and "harmonic 9" in record.cautions[0]


def test_one_order_alone_fits_nothing_and_the_cure_is_named():
    record = judge(bench(100, {5: (35, 120)}))
    assert record.verdict == "invalid" and "before you switch it on" in record.reasons[0]


@pytest.mark.parametrize(
    ("load", "source_rsce", "verdict"),
    [(DRIVE, 192, "pass"), (DRIVE, 140, "invalid"), (MILD, 110, "pass"), (MILD, 90, "invalid")],
)
def test_the_source_must_be_as_stiff_as_the_result_needs(load, source_rsce, verdict):
    """That is 1.6 × 102 for the drive by Table 4, and 109 for the other by Table 3."""
    record = judge(rows := bench(source_rsce, load, idle_s=0))
    assert record.verdict == verdict
    if verdict == "invalid":
        assert record.findings[0].code == "source_too_soft"
        assert judge(rows, waive_supply=True).verdict == "pass"


def test_the_drop_in_the_fundamental_is_allowed_for():
    small = {5: (10, 0), 7: (7, 0), 11: (2, 0)}
    assert judge(bench(36, small, angle_deg=30), 33).verdict == "pass"
    low = bench(36, small, {1: (97, 0)}, angle_deg=30)
    assert "the voltage of U1" in judge(low, 33).reasons[0]


def test_a_soft_source_is_found_even_where_it_keeps_its_limits_under_load():
    load = {5: (27, 0), 7: (6, 30), 11: (3, 40), 13: (2, 100)}
    record = judge(bench(90, load, angle_deg=15), 250)
    assert record.verdict == "invalid" and "Rsce of about 90" in record.reasons[0]


def test_the_drop_of_a_linear_load_is_seen_from_an_idle_stretch():
    assert judge(bench(40, {}, idle_s=2, angle_deg=10), 33).verdict == "pass"
    assert judge(bench(25, {}, {1: (98.5, 0)}, idle_s=2, angle_deg=10), 33).verdict == "invalid"
    assert "before you switch it on" in judge(bench(40, {}, angle_deg=10), 33).reasons[0]
