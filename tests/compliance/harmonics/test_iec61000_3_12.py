"""IEC 61000-3-12, on a current of 30 A RMS."""

import math

import pytest


@pytest.fixture
def load(span):
    def make(percent, phases=3, fifth_deg=0, seconds=10, **others):
        amperes = {order: 0.3 * share for order, share in percent.items()}
        fundamental_a = math.sqrt(900 - sum(a * a for a in amperes.values()))
        return span(
            seconds, [amperes] * phases, fundamental_a, current_deg={5: fifth_deg}, **others
        )

    return make


@pytest.fixture
def test(judge):
    return lambda *spans, **flags: judge(*spans, standard="iec61000-3-12", **flags)


@pytest.mark.parametrize(
    ("phases", "fifth_deg", "rsce", "percent"),
    [
        (1, 0, 33, (21.6, 10.7, 7.2, 3.8, 3.1, 2, 23, 23)),
        (1, 0, 66, (24, 13, 8, 5, 4, 3, 26, 26)),
        (1, 0, 120, (27, 15, 10, 6, 5, 4, 30, 30)),
        (1, 0, 250, (35, 20, 13, 9, 8, 6, 40, 40)),
        (1, 0, 999, (41, 24, 15, 12, 10, 8, 47, 47)),
        (1, 0, 93, (25.5, 14, 9, 5.5, 4.5, 3.5, 28, 28)),
        (3, 0, 33, (None, 10.7, 7.2, None, 3.1, 2, 13, 22)),
        (3, 0, 66, (None, 14, 9, None, 5, 3, 16, 25)),
        (3, 0, 120, (None, 19, 12, None, 7, 4, 22, 28)),
        (3, 0, 250, (None, 31, 20, None, 12, 7, 37, 38)),
        (3, 0, 350, (None, 40, 25, None, 15, 10, 48, 46)),
        (3, 120, 120, (None, 40, 25, None, 15, 10, 48, 46)),
    ],
)
def test_tables(test, load, order, phases, fifth_deg, rsce, percent):
    record = test(load({5: 30}, phases, fifth_deg), rsce=rsce)
    limits_a = [order(record, h).limit_a for h in range(3, 14, 2)]
    found = [a and a / 0.3 for a in limits_a] + [each.allowed for each in record.sums[:2]]
    assert found == pytest.approx(percent)
    assert [order(record, h).limit_a for h in (2, 12, 14)] == pytest.approx([2.4, 0.4, None])
    assert "Table" in record.unchecked[0]


def test_table_5(test, load, order):
    record = test(load({5: 20, 17: 8, 19: 7, 23: 6}, fifth_deg=180), rsce=250)
    assert (record.verdict, "Table 5" in record.table) == ("pass", True)
    percent = {5: 25, 7: 17.3, 11: 12.1, 13: 10.7, 17: 8.4, 19: 7.8, 23: 6.8, 25: 6.5, 29: 5.4}
    percent |= {31: 5.2, 35: 4.9, 37: 4.7, 14: 3, 15: 3, 39: 3, 40: 3}
    assert {h: order(record, h).limit_a / 0.3 for h in percent} == pytest.approx(percent)
    assert [each.allowed for each in record.sums[:2]] == [35, 70]


def test_mean_and_150_percent(test, load, edge):
    factor, verdict = edge
    assert test(load({5: 10.7 * factor})).verdict == verdict
    assert test(load({}), load({5: 10.7 * 1.5 * factor}, seconds=0.2)).verdict == verdict


def test_thc_and_pwhc(test, load, edge):
    factor, verdict = edge
    thc = test(load({5: 10.4 * factor, 7: 6.24 * factor, 2: 4.68 * factor}))
    pwhc = test(load({25: 22 / 5 * factor}))
    assert thc.verdict == pwhc.verdict == verdict
    assert {each.quantity for each in thc.failures + pwhc.failures} <= {"THC", "PWHC"}
    checks = [(c.limit, c.verdict) for c in pwhc.checks if c.quantity == "PWHC"]
    assert checks == [(22, verdict)] * 3


def test_under_1_percent_is_disregarded(test, load, edge):
    factor, verdict = edge
    assert test(load(dict.fromkeys(range(14, 41), factor))).verdict == verdict


@pytest.mark.parametrize(
    ("fifth_deg", "tables"),
    [
        (89.9, "3"),
        (90, "34"),
        (149.9, "34"),
        (150, "345"),
        (150.1, "35"),
        (210, "35"),
        (210.1, "3"),
    ],
)
def test_the_phase_of_order_5_opens_tables_4_and_5(test, load, fifth_deg, tables):
    assert applicable(test(load({5: 20}, fifth_deg=fifth_deg))) == tables


@pytest.mark.parametrize("number", [5, 7])
@pytest.mark.parametrize(("percent", "tables"), [(2.99, "345"), (3, "34"), (4.99, "34"), (5, "3")])
def test_small_orders_5_and_7_open_tables_4_and_5(test, load, number, percent, tables):
    assert applicable(test(load({number: percent}))) == tables


def test_a_condition_must_hold_throughout_or_be_declared(test, load):
    spans = load({5: 20}, fifth_deg=120), load({5: 20}, fifth_deg=80, seconds=0.2)
    assert applicable(test(*spans)) == "3"
    assert applicable(test(*spans, no_preferred_phase=True)) == "345"


def applicable(record):
    return "".join(a.name[-1] for a in record.alternatives if a.verdict != "not_applicable")


def test_the_lowest_rsce_and_its_short_circuit_power(test, load):
    equipment = load({5: 16.5})
    found = test(equipment, rated_current_a=32).short_circuit
    # Order 5 lies halfway between the rows for 66 and 120.
    assert found.minimum_rsce == 93
    assert found.minimum_power_va == pytest.approx(3**0.5 * 93 * 400 * 32)
    assert [test(equipment, rsce=rsce).verdict for rsce in (92.9, 93)] == ["fail", "pass"]


def test_the_lowest_rsce_at_the_ends(test, load):
    single = test(load({3: 5}, phases=1)).short_circuit
    assert (single.minimum_rsce, single.minimum_power_va) == pytest.approx((33, 3 * 33 * 230 * 30))
    assert test(load({5: 41})).short_circuit.minimum_rsce is None


def test_the_kind_of_equipment_decides_the_table(test, load, span):
    assert "Table 3" in test(load({3: 3.2})).table
    assert "Table 2" in test(load({3: 3.4})).table
    assert "Table 2" in test(span(10, [{1: 30}, {1: 30}, {1: 26}])).table
    assert "Table 2" in test(load({}), balanced=False).table
    assert "Table 3" in test(load({3: 20}), balanced=True).table
    assert test(load({}, phases=1), balanced=True).verdict == "invalid"


@pytest.mark.parametrize(
    ("number", "percent"),
    [(5, 1.5), (3, 1.25), (7, 1.25), (11, 0.7), (9, 0.6), (13, 0.6), (10, 0.4), (12, 0.3)],
)
def test_its_supply_may_be_more_distorted(test, load, edge, number, percent):
    factor, verdict = edge
    assert test(load({}, voltage_percent={number: percent * factor})).source.verdict == verdict


@pytest.mark.parametrize(
    ("declared_a", "used_a"), [(33.3, 33.3), (33.4, 30), (27.3, 27.3), (27.2, 30)]
)
def test_a_declared_iref_is_used_within_10_percent(test, load, order, declared_a, used_a):
    record = test(load({5: 11}), declared_current_a=declared_a)
    assert order(record, 5).limit_a == pytest.approx(0.107 * used_a)
    assert record.phases["I1"].reference_current_a == pytest.approx(used_a)
    assert record.verdict == ("pass" if used_a > 31 else "fail")


@pytest.mark.parametrize(("third_a", "lowest"), [(1.4, 59.5), (1.6, 240)])
def test_hybrid_equipment_may_use_the_tables_of_balanced_equipment(test, span, third_a, lowest):
    """Order 5 at 19.6 % of 30 A needs 59.5 by Table 4, and 240 by Table 2."""
    currents = [
        {1: math.sqrt(a * a - 5.882**2 - third_a**2), 3: third_a, 5: 5.882} for a in (36, 30, 30)
    ]
    equipment = span(10, currents, current_deg={5: 120})
    record = test(equipment, rsce=60)
    assert record.short_circuit.minimum_rsce == pytest.approx(lowest, rel=0.002)
    assert record.verdict == ("pass" if lowest < 60 else "fail")
    assert ("hybrid" in "".join(record.unchecked)) == (lowest < 60)
    assert test(equipment, rsce=60, balanced=False).verdict == "fail"


def test_the_short_circuit_power_between_two_lines(test, span):
    one = test(span(10, {}, 25, voltage_v=400), nominal_voltage_v=400)
    two = span(10, [{}, {}], 25, current_deg={1: 30})
    window = two.window()
    window.channels["I2"].phase_deg[1] = 210
    two.window = lambda: window
    for record in (one, test(two)):
        assert record.short_circuit.minimum_power_va == pytest.approx(660e3)
    to_neutral = test(span(10, [{}, {}], 25))
    assert to_neutral.short_circuit.minimum_power_va == pytest.approx(3 * 33 * 230 * 25)


def test_a_rated_current_that_is_contradicted_does_not_lower_that_power(test, load):
    record = test(load({}), rated_current_a=17)
    assert record.short_circuit.equipment_current_a == pytest.approx(30)
    assert [f.code for f in record.findings if f.kind == "caution"] == ["rating_exceeded"]
