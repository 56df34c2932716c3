"""IEC 61000-3-3 and -3-11, with each rule met just inside and just outside its limit."""

import numpy as np
import pytest
from msgspec.structs import replace

from harmonicd.client import HalfCycles, Window
from harmonicd.compliance.core.family import Outcome
from harmonicd.compliance.core.judge import Judge
from harmonicd.compliance.families import make_plan, make_plans
from harmonicd.compliance.flicker.family import FAMILY
from harmonicd.compliance.flicker.phase import PhaseFlicker
from harmonicd.dashboard.verdict_view import verdict_view
from harmonicd.diagnostics import Diagnostic

ZREF_OHM = abs(0.4 + 0.25j)


def pulse(percent, seconds, rest=1.0):
    """A start at 20 s."""
    return lambda t: np.where(t < 20, 0, np.where(t < 20 + seconds, percent, rest))


def table_5(t):
    """At 7 changes a minute, whose Pst is 1, about a mean drop of 0.725 %."""
    return 1.45 * (t * 7 / 120 % 1 > 0.5)


@pytest.fixture(scope="module")
def unit_pst(bench):
    return bench.loaded(table_5, 610)


@pytest.mark.parametrize(("scale", "verdict"), [(0.98, "pass"), (1.01, "fail")])
def test_pst(bench, unit_pst, scale, verdict):
    record, checks = bench.verdict(unit_pst, test_impedance_ohm=(0.4 / scale, 0.25 / scale))
    assert checks["U1", "pst"].value == pytest.approx(scale / (1 - 0.00725), rel=0.006)
    assert (record.verdict, record.source.verdict) == (verdict, "pass")
    assert (checks["U1", "plt"].verdict, record.observation_s) == ("not_checked", 600)
    assert ("would exceed the limit of 0.65 on Plt" in "".join(record.cautions)) == (scale < 1)
    if verdict == "pass":
        view = verdict_view(Outcome(record, FAMILY))
        assert "not assessed: Plt" in view["marks"] and "--duration 7200" in "".join(
            view["caveats"]
        )
        assert "Keep the report" not in "".join(view["advice"])


def test_plt_is_that_of_the_worst_two_hours():
    phase = PhaseFlicker(230, 1.0)
    phase.pst.extend([0.1] + [0.5] * 10)
    assert phase.highest_plt() is None
    phase.pst.extend([0.5, 1.0, 0.1])
    found = phase.highest_plt()
    assert (found.value, found.at_s) == (pytest.approx(((11 / 8 + 1) / 12) ** (1 / 3)), 600)


@pytest.mark.parametrize(
    ("quantity", "inside", "outside", "flags"),
    [
        ("dmax", pulse(3.99, 0.2), pulse(4.01, 0.2), {}),
        ("dmax", pulse(5.99, 0.2), pulse(6.01, 0.2), {"dmax_limit_percent": 6}),
        ("dmax", pulse(6.99, 0.2), pulse(7.01, 0.2), {"dmax_limit_percent": 7}),
        ("dc", pulse(0, 0, 3.29), pulse(0, 0, 3.31), {}),
        ("tmax", pulse(3.5, 0.5), pulse(3.5, 0.51), {}),
    ],
)
def test_a_change_fails_even_a_short_test(bench, quantity, inside, outside, flags):
    record, checks = bench.verdict(bench.loaded(inside, 25), **flags)
    assert (record.verdict, checks["U1", quantity].verdict) == ("invalid", "pass")
    assert "Pst takes 10 min" in record.reasons[0]
    record, checks = bench.verdict(bench.loaded(outside, 25), **flags)
    assert (record.verdict, checks["U1", quantity].verdict) == ("fail", "fail")


def test_a_dip_is_a_failure_only_if_the_equipment_caused_it(bench):
    def unlocked(item):
        hit = isinstance(item, Window) and item.seq == 100
        return replace(item, flags=["unlocked"], events=["dip"]) if hit else item

    record, checks = bench.verdict(map(unlocked, bench.loaded(pulse(14, 0.3), 25)))
    assert (record.verdict, checks["U1", "dmax"].value) == ("fail", pytest.approx(14, abs=0.01))
    voltage = bench.sine(lambda t: 230 - 2.3 * pulse(30, 0.3, 0)(t), 25)
    record, _ = bench.verdict(bench.records([voltage], [voltage / 23]))
    assert record.verdict == "invalid" and record.findings[0].code == "change_from_supply"


@pytest.mark.parametrize("damage", ["gap", "overload", "bad_samples", "missed", "dropped"])
def test_damaged_data_is_invalid(bench, damage):
    items = []
    for item in bench.loaded(pulse(5, 0.2), 25):
        if item.seq != 80 or isinstance(item, HalfCycles) != (damage == "dropped"):
            items.append(item)
        elif damage not in ("missed", "dropped"):
            items.append(replace(item, flags=[damage]))
    record, _ = bench.verdict(items)
    assert record.verdict == "invalid"
    assert record.findings[0].code == {"dropped": "half_cycles_lost"}.get(damage, damage)


@pytest.mark.parametrize(
    ("supply", "said"),
    [
        (lambda t: 236, "the voltage of U1 was 236 V"),
        (lambda t: 230 * (1 + 0.001 * np.sin(2 * np.pi * 8.8 * t)), "the Pst of U1 was 0.56"),
    ],
)
def test_the_supply_is_checked_while_the_equipment_is_idle(bench, supply, said):
    drop = pulse(5, 0.2)
    rows = (
        [bench.sine(lambda t: supply(t) - 2.3 * drop(t), 25)],
        [bench.sine(lambda t: 5.75 * drop(t), 25)],
    )
    record, _ = bench.verdict(bench.records(*rows))
    assert (record.verdict, record.source.verdict) == ("invalid", "fail")
    assert said in record.reasons[0]
    assert bench.verdict(bench.records(*rows), waive_supply=True)[0].verdict == "fail"


def test_with_no_idle_stretch_the_verdict_stands(bench):
    record, _ = bench.verdict(bench.loaded(lambda t: 2.5 + pulse(5, 0.2)(t), 25))
    assert (record.verdict, record.source.verdict) == ("fail", "not_checked")
    assert "never seen idle" in "".join(record.notes)


@pytest.mark.parametrize(
    ("source_v", "verdict"), [(226, "fail"), (234, "fail"), (223, "invalid"), (241, "invalid")]
)
def test_a_supply_that_no_drop_explains_is_wrong_without_one_too(bench, source_v, verdict):
    def drop(t):
        return 2.5 + pulse(5, 0.2, 0)(t)

    rows = (
        [bench.sine(lambda t: source_v - 2.3 * drop(t), 25)],
        [bench.sine(lambda t: 5.75 * drop(t), 25)],
    )
    assert bench.verdict(bench.records(*rows))[0].verdict == verdict


def test_other_systems_have_no_limits(bench):
    record, _ = bench.verdict(bench.loaded(pulse(5, 0.2), 25, hz=60))
    assert record.verdict == "invalid" and "at 60 Hz" in record.reasons[0]
    record, _ = bench.verdict(bench.records([bench.sine(120, 25)]), waive_supply=True)
    assert "give --nominal-voltage" in record.reasons[0]


def test_a_test_that_its_last_batch_completes_is_not_partial(bench):
    judge = Judge(make_plan(standard="iec61000-3-3", duration_s=15))
    for item in bench.loaded(pulse(5, 0.2), 25):
        judge.feed(item)
    assert not judge.done
    record = judge.conclude(cut_short=Diagnostic("interrupted", "Stopped.")).record
    assert (record.verdict, record.partial) == ("fail", False)


def test_manual_switching_counts_prompts_and_drops_the_extremes(bench):
    peaks = np.array([9, 0.5, *np.linspace(5, 6.9, 22), 20])

    def drop(t):
        run, since_s = np.divmod(t - 3, 4)
        return np.where(since_s < 0.1, peaks[run.astype(int)], 0.4) * (since_s < 1.5) * (t > 3)

    items, prompts = bench.loaded(drop, 102), []
    flags = {"manual_switching": True, "skip_s": 2}
    record, checks = bench.verdict(items, prompts=prompts, dmax_limit_percent=6, **flags)
    assert (record.verdict, checks["U1", "dmax"].value) == ("pass", pytest.approx(5.95, abs=0.01))
    assert ("U1", "pst") not in checks
    assert record.flicker.runs["U1"] == pytest.approx(peaks[:24], abs=0.02)
    assert prompts[0] == "Run 1 of 24: switch the equipment on."
    assert sum("off, in time" in prompt for prompt in prompts) == 24
    assert bench.verdict(items, **flags)[0].verdict == "fail"
    record, _ = bench.verdict(items[:940], dmax_limit_percent=6, **flags)
    assert record.verdict == "invalid" and "there were 23" in record.reasons[0]


def test_the_highest_impedance(summarise, bench):
    unit_pst = bench.loaded(table_5, 610, ohms=0.2)
    flags = {"standard": "iec61000-3-11", "test_impedance_ohm": (0.2, 0.125)}
    record, checks = bench.verdict(unit_pst, **flags)
    assert checks["U1", "dc"].value == pytest.approx(2.9, abs=0.01)
    highest_ohm = ZREF_OHM / checks["U1", "pst"].value ** 1.5
    assert (record.verdict, record.max_impedance_ohm) == ("fail", pytest.approx(highest_ohm))
    assert "must be at most 0.16" in "".join(summarise(record))
    for share, verdict in ((0.999, "pass"), (1.001, "fail")):
        declared = bench.verdict(unit_pst, declared_impedance_ohm=share * highest_ohm, **flags)[0]
        assert declared.verdict == verdict
    record, _ = bench.verdict(bench.loaded(pulse(4, 0.2), 25, ohms=0.2), **flags)
    assert record.max_impedance_ohm == pytest.approx(ZREF_OHM / 2, rel=1e-3)


def test_for_conditional_connection_tmax_follows_dc_and_dmax(bench):
    items = bench.loaded(pulse(3.5, 0.8), 25)
    verdicts = [
        bench.verdict(items, name)[1]["U1", "tmax"].verdict
        for name in ("iec61000-3-3", "iec61000-3-11")
    ]
    assert verdicts == ["fail", "pass"]


@pytest.mark.parametrize(
    ("loads", "wiring", "ohms"),
    [
        ((1,), None, 0.4 + 0.25j),
        ((1, 1, 1), None, 0.24 + 0.15j),
        ((1, 0, 0), None, 0.4 + 0.25j),
        ((1, 1), "3p3w", 0.24 + 0.15j),
    ],
)
@pytest.mark.parametrize("lag", [0, 0.15])
def test_a_simulated_impedance_gives_the_phasor_drop(summarise, bench, loads, wiring, ohms, lag):
    """From a source whose own flicker and level must not matter."""

    def source(t):
        return 226 * (1 + 0.01 * np.sin(2 * np.pi * 8.8 * t))

    phases = [bench.sine(source, 25, lag=n / 3) for n in range(3)]
    voltages = [u - phases[2] for u in phases[:2]] if wiring else phases[: len(loads)]
    currents = [
        bench.sine(lambda t, on=on: 16 * on * (t > 20), 25, lag=n / 3 + lag)
        for n, on in enumerate(loads)
    ]
    items = bench.records(voltages, currents, raw=True, wiring=wiring)
    record, checks = bench.verdict(items, simulate_impedance=True)
    expected = 100 - abs(230 - ohms * 16 * np.exp(-2j * np.pi * lag)) / 2.3
    assert checks["U1", "dc"].value == pytest.approx(expected, rel=0.01)
    assert "pre-compliance" in summarise(record)[-1]


@pytest.mark.parametrize("wiring", ["3p3w", "3v3a"])
def test_a_load_between_the_two_lines_that_no_wattmeter_spans(bench, wiring):
    u = [bench.sine(lambda t: 230, 25, lag=n / 3) for n in range(3)]
    current = bench.sine(lambda t: 16 * (t > 20), 25, lag=-1 / 12)
    voltages = (
        [u[0] - u[2], u[1] - u[2]] if wiring == "3p3w" else [u[n - 1] - u[n] for n in (1, 2, 0)]
    )
    currents = [current, -current, 0 * current][: len(voltages)]
    items = bench.records(voltages, currents, raw=True, wiring=wiring)
    _, checks = bench.verdict(items, simulate_impedance=True)
    expected = 100 - abs(400 - 2 * (0.24 + 0.15j) * 16) / 4
    name = "U1-U2" if wiring == "3p3w" else "U1"
    assert checks[name, "dc"].value == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ({"dmax_limit_percent": 5}, "use one of 4, 6, 7"),
        ({"test_impedance_ohm": (0, 0)}, "not both 0"),
        ({"test_impedance_ohm": (float("nan"), 1)}, "--test-impedance"),
        ({"equipment_class": "A"}, "--class does not apply"),
        ({"declared_impedance_ohm": 0.2}, "--declared-impedance does not apply"),
    ],
)
def test_a_plan_that_makes_no_sense_is_refused(refused, flags, said):
    with refused(said):
        make_plan(standard="iec61000-3-3", **flags)


def test_several_standards_share_the_flags_and_the_observation(refused):
    both, given = ["iec61000-3-2", "iec61000-3-3"], {"live": True, "equipment_class": "A"}
    harmonics, flicker = make_plans(both, ["iec61000-3-2=2018"], simulate_impedance=True, **given)
    harmonics, flicker = harmonics.options, flicker.options
    assert (harmonics.edition, harmonics.target_s, flicker.target_s) == ("2018", 600, 600)
    assert (harmonics.equipment_class, flicker.simulate_impedance) == ("A", True)
    assert not hasattr(harmonics, "simulate_impedance") and not hasattr(flicker, "equipment_class")
    for editions, extra, said in (["2018"], {}, "STANDARD=EDITION"), ([], {"rsce": 50}, "--rsce"):
        with refused(said):
            make_plans(both, editions, **given, **extra)
