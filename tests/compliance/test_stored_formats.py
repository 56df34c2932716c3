"""Files of each released version stay readable, with the same meaning."""

import json
from pathlib import Path

import pytest

from harmonicd.compliance.families import read_user_limits
from harmonicd.compliance.harmonics.repeatability import compare_results
from harmonicd.compliance.report.files import write_reports

DATA = Path(__file__).parent / "data"


def test_limits_by_order_in_format_1(judge, span, order):
    table = read_user_limits(DATA / "limits-format1.toml")
    record = judge(span(10, power_w=400, power_factor=0.8), limits=table)
    expected = {2: 0.6, 3: 2.7, 5: 0.76, 6: 0.2, 8: None, 9: 0.2, 12: 0.06, 15: 0.08}
    assert {h: order(record, h).limit_a for h in expected} == pytest.approx(expected)
    assert (record.standard_edition, record.unchecked) == ("2026", [])
    assert record.phases["I1"].disregard_below_a == pytest.approx(0.02)
    assert judge(span(10, power_w=50), limits=table).verdict == "exempt"


def test_limits_by_rsce_in_format_1(judge, span):
    table = read_user_limits(DATA / "limits-by-rsce-format1.toml")
    record = judge(span(10, {5: 7}, fundamental_a=24), limits=table, rsce=100)
    assert (record.verdict, record.short_circuit.minimum_rsce) == ("fail", 140)
    assert {each.quantity: each.allowed for each in record.sums} == {"THC": 30, "PWHC": 35}


def keys(value, above=()):
    if isinstance(value, list):
        return {key for item in value for key in keys(item, above)}
    if isinstance(value, dict):
        return {key for name, item in value.items() for key in keys(item, (*above, name))}
    return {above}


def test_a_saved_result_in_schema_1(conclude, span, tmp_path):
    old, new = DATA / "result-schema1.json", tmp_path / "new.json"
    write_reports([conclude(span(10, {3: 1.0, 5: 1.2}))], [new])
    result = compare_results(old, new)
    assert result.verdict == "pass"
    assert [each.first_a for each in result.orders] == pytest.approx([0.95, 1.2])
    assert keys(json.loads(old.read_bytes())) <= keys(json.loads(new.read_bytes()))
