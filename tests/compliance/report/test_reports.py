"""The report files, and the HTML report in a real browser."""

import csv
import re
import shutil
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace
from playwright.sync_api import sync_playwright

from harmonicd import HarmonicdError
from harmonicd.client import Status
from harmonicd.compliance.core.details import read_logo
from harmonicd.compliance.report.files import check_reports, write_reports
from harmonicd.config.channels import ChannelSettings

HOSTILE = "=<script>document.title='run'</script> $\\frac$ \x1b[2J 試験"


@pytest.fixture(scope="module")
def browser(need):
    with sync_playwright() as playwright:
        own = Path(playwright.chromium.executable_path)
        path = need(shutil.which("chromium") or (own.exists() and own), "Chromium")
        chromium = playwright.chromium.launch(executable_path=path)
        yield chromium
        chromium.close()


@pytest.fixture
def show(browser, tmp_path):
    page = browser.new_page()
    page.requested = []
    page.on("request", lambda request: page.requested.append(request.url))

    def open_report(outcome):
        write_reports([outcome], [tmp_path / "report.html"])
        page.goto((tmp_path / "report.html").as_uri())
        return page

    yield open_report
    page.close()


def test_a_failure_in_the_browser_and_on_a4(show, conclude, span):
    load = span(12, {3: 1.0, 5: 1.2}, shape=lambda deg: np.sin(np.radians(deg)))
    page = show(conclude(load, details={"Model": "PS-200"}, waive_supply=True))
    assert page.inner_text("#verdict") == "FAIL"
    text = page.inner_text("body")
    for fact in (
        "PS-200",
        "Class A",
        "12.0 s",
        "Pre-compliance",
        "POHC",
        "Crest angle",
        "25600 S/s",
    ):
        assert fact in text
    assert page.locator(".orders tbody tr").count() == 39
    cells = page.inner_text(".orders tr.fail").split()
    assert cells == ["5", "1.2000", "1.2000", "1.1400", "105.3", "105.3", "FAIL"]
    assert page.locator("figure svg").count() == 3
    assert len(page.requested) == 1

    pdf = page.pdf(prefer_css_page_size=True)
    sizes = re.findall(rb"/MediaBox \[0 0 ([\d.]+) ([\d.]+)\]", pdf)
    assert 2 <= len(sizes) <= 4
    assert np.array(sizes, float) == pytest.approx(np.array([[595, 842]] * len(sizes)), abs=1)


def test_users_text_stays_text(summarise, show, conclude, span, stream, tmp_path):
    windows = [
        replace(window, channels={HOSTILE: window.channels["I1"], "U1": window.channels["U1"]})
        for window in stream(span(10, {5: 1.2}))
    ]
    outcome = conclude(*windows, details={HOSTILE: HOSTILE})
    page = show(outcome)
    assert page.locator("script").count() == 0
    assert page.inner_text(".given td").startswith("=<script>document")
    assert "\x1b" not in "".join(summarise(outcome.record))
    write_reports([outcome], [tmp_path / "table.csv"])
    with (tmp_path / "table.csv").open(encoding="utf-8", newline="") as file:
        assert next(csv.DictReader(file))["phase"].startswith("'=<script>")


def test_every_kind_of_result_has_a_report(show, conclude, span):
    cases = [
        (conclude(), "INVALID", "No window"),
        (conclude(span(10, power_w=50)), "EXEMPT", "up to 75 W"),
        (conclude(span(10, dict.fromkeys(range(9, 51)), voltage_v=None)), "INVALID", "too low"),
        (conclude(span(10, [{1: 30}] * 3), standard="iec61000-3-12"), "PASS", "Unchecked"),
        (conclude(span(10, {21: 0.12}, fields={"edition": "1.0"})), "PASS", "61000-4-7, 1991"),
    ]
    for outcome, verdict, words in cases:
        page = show(outcome)
        assert page.inner_text("#verdict") == verdict
        assert words in page.inner_text("body")


def test_csv(conclude, span, tmp_path):
    path = tmp_path / "table.CSV"
    write_reports([conclude(span(10, [{}, {5: 1.2}, {}]))], [path])
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert len(rows) == 3 * 39
    (row,) = [row for row in rows if row["verdict"] == "fail"]
    assert (row["phase"], row["order"], row["test_verdict"]) == ("I2", "5", "fail")
    assert (float(row["mean_a"]), float(row["limit_a"])) == pytest.approx((1.2, 1.14))
    write_reports([conclude()], [path])
    assert next(csv.DictReader(path.read_text().splitlines()))["test_verdict"] == "invalid"


def test_bad_paths_are_found_beforehand(tmp_path):
    recording = tmp_path / "in.csv"
    recording.touch()
    (tmp_path / "folder.html").mkdir()
    for name, message in (
        ("out.doc", "end a report.s name in"),
        ("absent/out.html", "cannot write in"),
        ("folder.html", "not an ordinary file"),
        ("folder.html/../in.csv", "is also an input"),
    ):
        with pytest.raises(HarmonicdError, match=message):
            check_reports([tmp_path / name], [recording, None])
    check_reports([tmp_path / "out.html"], [recording])
    assert {path.name for path in tmp_path.iterdir()} == {"in.csv", "folder.html"}


def test_one_report_that_cannot_be_written_does_not_cost_the_others(
    refused, conclude, span, tmp_path
):
    with refused("cannot write .*a.json"):
        write_reports([conclude(span(10))], [tmp_path / "gone" / "a.json", tmp_path / "b.json"])
    assert [path.name for path in tmp_path.iterdir()] == ["b.json"]


def test_what_a_customer_gets(show, conclude, span, tmp_path):
    sensor = {
        "model": HOSTILE[:40],
        "serial": 4711,
        "calibrated": "2020-01-02",
        "due": "2021-01-02",
    }
    channels = [
        ChannelSettings(
            name=f"I{n}",
            quantity="current",
            scale=-12.5,
            delay_s=3e-6,
            sensor=sensor,
            correction=[{"frequency_hz": 50}, {"frequency_hz": 2000, "gain": 0.99}],
            uncertainty=[{"reading_percent": 1}],
        ).to_channel()
        for n in (1, 2, 3)
    ]
    inputs = [asdict(each) | {"device": "NI 9246, serial 01A2"} for each in channels]
    logo = tmp_path / "logo.svg"
    logo.write_text('<svg xmlns="http://www.w3.org/2000/svg" width="90" height="30"/>')
    load = span(12, [{5: 1.3, 7: 0.769}, {5: 1.2}, {5: 1.25}])
    page = show(conclude(Status(run="a", inputs=inputs), load, logo=read_logo(logo)))
    text = page.inner_text("body")
    for fact in (
        *("-12.5", "3.00", "2 points from 50 to 2000 Hz", "serial 4711", "2020-01-02"),
        *("due for calibration on 2021-01-02. Likewise I2 and I3", "NI 9246, serial 01A2"),
        *("Simple acceptance", "Class I permits", "Conditional", "Approved by"),
    ):
        assert fact in text
    assert page.inner_text(".verdict").count("order 5") == 1
    assert "ighest at" not in text
    assert page.evaluate("document.querySelector('.logo').naturalWidth") == 90

    page.set_viewport_size({"width": 390, "height": 800})
    broken = page.evaluate(
        """[...document.querySelectorAll("td, th")].filter(cell => {
            const range = document.createRange();
            range.selectNodeContents(cell);
            return /^[-\\d.]+$/.test(cell.innerText) && range.getClientRects().length > 1;
        }).length"""
    )
    assert (broken, page.evaluate("document.documentElement.scrollWidth")) == (0, 390)


def test_a_failure_of_several_phases_shows_the_figures_of_the_worst(summarise, judge, span):
    lines = summarise(judge(span(10, [{5: 1.2}, {5: 1.4}, {5: 1.3}])))
    (reason,) = [line for line in lines if "order 5:" in line]
    assert reason.startswith("  - I2 order 5: the mean of 1.4 A")
    assert reason.endswith("; likewise I1 and I3")


def test_no_report_holds_advice_on_flags(show, conclude, span):
    for outcome in (
        conclude(span(10, power_w=50)),
        conclude(span(10, voltage_v=120)),
        conclude(span(10, voltage_v=12), waive_supply=True),
        conclude(span(3), duration_s=20),
        conclude(span(12), duration_s=20),
        conclude(span(10, fundamental_a=0)),
        conclude(span(10, [{1: 30}] * 3), standard="iec61000-3-12", channels=("I1",)),
        conclude(span(10, voltage_v=None), equipment_class="D"),
        conclude(span(20, fields={"mode": "drive"})),
        conclude(span(10, orders=39)),
    ):
        page = show(outcome)
        assert "--" not in page.inner_text("body")
        said = page.inner_text(".verdict")
        assert [reason for reason in outcome.record.reasons if reason[:25] not in said] == []


def test_a_pdf_is_printed_or_refused_beforehand(conclude, span, tmp_path, need, monkeypatch):
    need(shutil.which("chromium"), "Chromium")
    check_reports([tmp_path / "a.pdf"], [])
    write_reports([conclude(span(10))], [tmp_path / "a.pdf"])
    assert b"/MediaBox [0 0 59" in (tmp_path / "a.pdf").read_bytes()
    assert [path.name for path in tmp_path.iterdir()] == ["a.pdf"]
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(HarmonicdError, match="Chrome, Edge or Chromium"):
        check_reports([tmp_path / "a.pdf"], [])


LEFT_EDGES = """cell => [...cell.textContent.matchAll(/\\S+/g)].map((word) => {
    const range = new Range();
    range.setStart(cell.firstChild, word.index);
    range.setEnd(cell.firstChild, word.index + word[0].length);
    return range.getBoundingClientRect().left;
})"""


@pytest.mark.parametrize(
    ("text", "right_to_left"),
    [
        ("مزود PS-200 طاقة", True),
        ("ספק LED חדש", True),
        ("Acme ספק כוח", True),
        ("A חדש B", False),
    ],
)
def test_details_run_in_their_own_direction(show, conclude, span, text, right_to_left):
    page = show(conclude(span(10), details={text: text}))
    for cell in (".given th", ".given td"):
        edges = page.eval_on_selector(cell, LEFT_EDGES)
        assert edges == sorted(edges, reverse=right_to_left)
