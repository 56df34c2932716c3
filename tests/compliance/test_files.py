"""Limits files, details files and saved results."""

import contextlib
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonicd import HarmonicdError
from harmonicd.compliance.core.details import read_details
from harmonicd.compliance.families import make_plan, read_user_limits
from harmonicd.compliance.harmonics.limit_tables import TABLES, read_limits
from harmonicd.compliance.harmonics.repeatability import compare_results
from harmonicd.compliance.harmonics.terminal import summarise_repeatability
from harmonicd.compliance.report.files import write_reports

LIMITS = 'format = 1\ntitle = "Prüfnorm"\n[amperes]\n3 = 1\n"odd 5-9" = "2.5 / h"\n'


@pytest.fixture
def limits(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "limits.toml").write_bytes(text.encode(encoding))
        return read_user_limits(tmp_path / "limits.toml")

    return read


def test_a_table_of_ones_own(summarise, limits, judge, span, order, edge):
    factor, verdict = edge
    record = judge(span(10, {5: 0.5 * factor}, power_w=20), limits=limits(LIMITS))
    assert (record.verdict, record.title) == (verdict, "Prüfnorm")
    assert [order(record, h).limit_a for h in (3, 4, 9)] == pytest.approx([1, None, 2.5 / 9])
    assert "unchecked" in summarise(record)[-1]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_as_editors_save_it(limits, encoding, line_end):
    text = LIMITS.replace("\n", line_end).replace(" =", "\xa0=")
    assert limits(text, encoding) == limits(LIMITS)


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("iec61000-3-2-class-d", {"standard": "iec61000-3-2", "equipment_class": "D"}),
        ("iec61000-3-12-table-2", {"standard": "iec61000-3-12"}),
    ],
)
def test_our_own_tables_are_limits_files(judge, span, name, flags):
    table = read_user_limits(TABLES / f"{name}.toml")
    load = span(10, {3: 1.0, 21: 0.1})
    ours, theirs = judge(load, **flags), judge(load, limits=table)
    assert (ours.verdict, ours.phases) == (theirs.verdict, theirs.phases)


def test_the_time_above_a_limit_that_is_known_only_at_the_end(limits, judge, span, order):
    table = limits(LIMITS.replace("[amp", "extra_above_w = 600\n[extra_ma_per_w]\n3 = 1\n[amp"))
    flags = {"standard": "jis-c61000-3-2", "equipment_class": "A", "limits": table}
    for above_s, verdict in ((9.8, "pass"), (10, "fail")):
        spans = span(above_s, {3: 3.5}), span(99 - above_s, {3: 1.6}), span(1, power_w=1600)
        record = judge(*spans, **flags)
        assert (record.verdict, order(record, 3).limit_a) == (verdict, 2)


def test_a_table_in_place_of_class_d_holds_above_600_w(limits, judge, span, order):
    flags = {"standard": "iec61000-3-2", "equipment_class": "D", "limits": limits(LIMITS)}
    record = judge(span(10, power_w=700), **flags)
    assert (order(record, 3).limit_a, "Class A" in "".join(record.notes)) == (1, False)


def test_a_table_must_suit_the_standard(refused, limits):
    with refused("does not suit"):
        make_plan(standard="iec61000-3-12", limits=limits(LIMITS))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n", "is empty"),
        (LIMITS[11:], "does not give its version"),
        (LIMITS.replace("format = 1", "format = 2\nnovel = 1"), "update harmonicd"),
        ("format = 1", "give limits"),
        (LIMITS.replace("amperes", "amps"), "unknown field `amps`"),
        (LIMITS + "2 = 0,5", "not valid TOML"),
        (LIMITS + '2 = "1,080"', "is not a valid limit"),
        (LIMITS + "2 = -1", "is not a valid limit"),
        (LIMITS + "2 = nan", "is not a valid limit"),
        (LIMITS + "41 = 1", "from 2 to 40"),
        (LIMITS + "7 = 1", "repeats an order"),
        (LIMITS + 'status = "checked"', "names no orders"),
        (LIMITS + "[extra_ma_per_w]\n2 = 1", "adds to"),
        ("format = 1\n" + "[[row]]\nrsce = 33\n[row.percent_of_reference]\n5 = 1\n" * 2, "rise"),
        ("a = " + "[" * 5000, "not valid TOML"),
        ("#" * 2**20 + "\n", "at most 1 MiB"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_limits_file_is_explained(limits, text, message):
    with pytest.raises(HarmonicdError, match=message):
        limits(text)


@given(at=st.integers(0, len(LIMITS)), cut=st.integers(0, 9), text=st.text(max_size=4))
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, at, cut, text):
    path = tmp_path_factory.mktemp("damaged") / "file"
    path.write_bytes((LIMITS[:at] + text + LIMITS[at + cut :]).encode())
    with contextlib.suppress(HarmonicdError):
        assert read_limits(path).format == 1
    with contextlib.suppress(HarmonicdError):
        assert all(isinstance(text, str) for text in read_details(path).values())
    with pytest.raises(HarmonicdError):
        compare_results(path, path)


def test_details_stay_as_they_were_given(tmp_path):
    path = tmp_path / "details.toml"
    path.write_text('format = 1\nFirmware = 1.10\nDate = 2026-03-04\n[Lab]\nStaff = ["A", "B"]\n')
    assert read_details(path, ["Date=today", "Mode = a=b"]) == {
        "Firmware": "1.10",
        "Date": "today",
        "Lab Staff": "A, B",
        "Mode": "a=b",
    }
    with pytest.raises(HarmonicdError, match="lacks a name"):
        read_details(None, ["PS-200"])
    path.write_text('format = "1"\nModel = "A"')
    assert read_details(path) == {"Model": "A"}
    path.write_text("format = 2")
    with pytest.raises(HarmonicdError, match="update harmonicd"):
        read_details(path)


@pytest.fixture
def saved(tmp_path, conclude):
    def save(name, *spans, **flags):
        write_reports([conclude(*spans, **flags)], [tmp_path / f"{name}.json"])
        return tmp_path / f"{name}.json"

    return save


@pytest.mark.parametrize("sign", [1, -1])
def test_repeatability(saved, span, edge, sign):
    factor, verdict = edge
    second = saved("b", span(10, {3: 1 + sign * 0.05 * 2.3 * factor}))
    result = compare_results(saved("a", span(10, {3: 1.0})), second)
    (difference,) = result.orders
    assert difference.percent_of_limit == pytest.approx(sign * 5 * factor)
    assert summarise_repeatability(result)[-1] == verdict.upper()


def test_what_cannot_be_compared(saved, span):
    first = saved("a", span(10, {3: 1.0}))
    assert compare_results(first, saved("b", span(5, {3: 1.0}))).verdict == "invalid"
    assert compare_results(first, first).verdict == "invalid"
    exempt = [saved(f"{watts}", span(10, power_w=watts)) for watts in (50, 60)]
    assert compare_results(*exempt).verdict == "invalid"
    with pytest.raises(HarmonicdError, match="tests differ"):
        compare_results(first, saved("c", span(10), equipment_class="B"))
    first.write_text(json.dumps({"type": "verdict", "schema": 2}))
    with pytest.raises(HarmonicdError, match="update harmonicd"):
        compare_results(first, first)


def test_a_comparison_names_its_tests_its_reasons_and_what_is_unlike(saved, span):
    first = saved("a", span(10, {3: 1.0, 5: 0.5}), details={"Model": "PS-200", "Operator": "A"})
    again = saved("b", span(10, {3: 1.2, 5: 0.7}), details={"model": "ps-200", "Operator": "B"})
    result = compare_results(first, again)
    assert (result.verdict, result.cautions) == ("fail", [])
    assert result.reasons[0].startswith("I1 order 5: 0.5 A and 0.7 A differ by 17.5 %")
    assert (
        f"{first}: PS-200, 20" in summarise_repeatability(result)[1]
        and str(again) in summarise_repeatability(result)[2]
    )
    other = saved("c", span(10, {3: 1.01, 5: 0.5}, 3.0), details={"Model": "PS-300"})
    text = "\n".join(summarise_repeatability(compare_results(first, other)))
    assert 'Model is "PS-200" and "PS-300"; the power is 460 W and 690 W' in text
