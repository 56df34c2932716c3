"""`harmonicd.measure` and `harmonicd.judge`, against closed forms and against the commands."""

import ast
import copy
import gc
import json
import pickle
import shutil
import subprocess
import sys
from itertools import islice
from unittest import mock

import numpy as np
import pyarrow.parquet
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import harmonicd
from harmonicd import HarmonicdError
from harmonicd.api import results as results_module
from harmonicd.commands import analyze, judge
from harmonicd.measurement import offline

ANGLE = 2 * np.pi * 50 * np.arange(12 * 6400) / 6400
U = 230 * 2**0.5 * np.sin(ANGLE) * np.where((100 * np.pi < ANGLE) & (110 * np.pi > ANGLE), 0.5, 1)
I = 2**0.5 * (4 * np.sin(ANGLE) + 2.6 * np.sin(3 * ANGLE))  # noqa: E741
ARRAYS = {"voltage": U, "current": I, "sample_rate_hz": 6400}
COLUMNS = {"voltage": 1, "current": [2], "sample_rate_hz": 6400}
FLAGS = ["--voltage", "1", "--current", "2", "--rate", "6400"]


@pytest.fixture
def path(tmp_path):
    np.save(tmp_path / "a.npy", np.column_stack([U, I]))
    return tmp_path / "a.npy"


def test_a_file_arrays_and_the_command_give_one_table(path, tmp_path):
    output = tmp_path / "a.parquet"
    flags = [str(path), *FLAGS, "--max-order", "9", "--from", "0.5", "-o", str(output)]
    assert CliRunner().invoke(analyze.command, flags).exit_code == 0
    written = pyarrow.parquet.read_table(output).drop_columns("run")
    for results in (
        harmonicd.measure(path, **COLUMNS, max_order=9, from_s=0.5),
        harmonicd.measure(**ARRAYS, max_order=9, from_s=0.5),
    ):
        assert results.table().drop_columns("run").equals(written)


def test_results_are_typed_true_and_brief():
    results = harmonicd.measure(**ARRAYS, current_scale=2)
    (dip,) = results.events
    assert (dip.kind, dip.extreme_percent) == ("dip", pytest.approx(50, abs=0.2))
    assert results.spectrum("I1")["group"].to_pylist()[1:4:2] == pytest.approx([8, 5.2])
    thd = results.table(channel="I1", quantity="thd_percent", interval="3s")["value"]
    assert thd.to_pylist() == pytest.approx([65] * 4, rel=1e-4)
    assert isinstance(results.plot(), Figure) and "Distortion" in results.summary()
    window = results.windows[-1]
    assert "flags=[]" in repr(window) and "'I1': 9.5415 A" in repr(window)
    for shown in results, window, window.channels["U1"], results.aggregates[0], dip:
        assert len(repr(shown)) < 400
    assert "<td>I1</td>" in window._repr_html_()


def test_a_long_recording_is_not_held(path, monkeypatch):
    monkeypatch.setattr(results_module, "_LONGEST_HELD_S", 1)
    results = harmonicd.measure(path, **COLUMNS)
    assert "long" in repr(results)
    seqs = []
    for window in results:
        seqs.append(window.seq)
        assert window.seq != 40 or results.table(quantity="rms").num_rows > 100
        assert window.seq != 2 or results.plot("waveform").axes
    assert seqs == [window.seq for window in harmonicd.measure(**ARRAYS).windows]


@pytest.mark.parametrize("longest_held_s", [1, 100])
@pytest.mark.parametrize("use", [lambda r: r.windows, lambda r: r.table(), lambda r: r.summary()])
def test_a_file_is_measured_once_for_one_result(path, monkeypatch, longest_held_s, use):
    monkeypatch.setattr(results_module, "_LONGEST_HELD_S", longest_held_s)
    with mock.patch.object(offline, "measure", wraps=offline.measure) as measure:
        assert len(use(harmonicd.measure(path, **COLUMNS))) > 40
    assert measure.call_count == 1


def test_held_results_have_the_whole_summary(path, monkeypatch):
    held = harmonicd.measure(path, **COLUMNS).summary()
    monkeypatch.setattr(results_module, "_LONGEST_HELD_S", 1)
    assert "Half-cycle RMS" in held and held == harmonicd.measure(path, **COLUMNS).summary()


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda r: pickle.loads(pickle.dumps(r))])
def test_results_can_be_copied_and_pickled(path, duplicate):
    for results in harmonicd.measure(path, **COLUMNS, to_s=4), harmonicd.measure(**ARRAYS, to_s=4):
        before = duplicate(results)
        summary, records = results.summary(), [*results.records()]
        for other in before, duplicate(results):
            assert other.summary() == summary and [*other.records()] == records


def test_the_verdicts_of_all_families_can_be_pickled():
    standards = ["iec61000-3-2", "iec61000-3-3", "iec62301", "ieee1547"]
    for options in (
        {"standard": standards, "equipment_class": "A", "rated_current_a": 5, "skip_s": 0},
        {"standard": "en50160", "waive_duration": True},
    ):
        verdicts = harmonicd.judge(**ARRAYS, **options)
        assert pickle.loads(pickle.dumps(verdicts)).summary() == verdicts.summary()


def test_a_change_to_a_record_changes_no_other_result():
    def change(value):
        for inner in value.values() if isinstance(value, dict) else ():
            change(inner)
        for name in getattr(value, "__struct_fields__", ()):
            change(getattr(value, name))
        if isinstance(value, list):
            value.append("changed")

    results = harmonicd.measure(**ARRAYS, to_s=7)
    expected = [message.decode() for message in results.messages(("window", "aggregate"))]
    for record, right in zip(results.records("window", "aggregate"), expected, strict=True):
        assert record == right
        change(record)
    assert [*results.records("window", "aggregate")] == expected


@pytest.mark.parametrize(
    "stored",
    [
        np.asfortranarray,
        np.int16,
        np.float32,
        lambda values: values.astype(">f8"),
        lambda values: np.broadcast_to(values, values.shape),
        lambda values: np.repeat(values, 2, axis=1)[:, ::2],
        lambda values: values[::-1].copy()[::-1],
    ],
)
def test_arrays_give_the_same_however_they_lie_in_memory(stored):
    volts = np.rint(np.column_stack([U, -U, U / 2]))[:6400]
    plain, other = (
        harmonicd.measure(voltage=each, current=I[:6400], sample_rate_hz=6400).windows[-1]
        for each in (volts, stored(volts))
    )
    assert other.channels == plain.channels
    rms = [other.channels[name].rms for name in ("U1", "U2", "U3", "I1")]
    assert rms == pytest.approx([230, 230, 115, np.hypot(4, 2.6)], rel=1e-3)


@pytest.mark.parametrize("was_on", [True, False])
def test_the_garbage_collector_is_left_as_it_was(was_on):
    results = harmonicd.measure(**ARRAYS, to_s=0.5)
    (gc.enable if was_on else gc.disable)()
    try:
        assert results.windows and gc.isenabled() is was_on
    finally:
        gc.enable()


def test_json_prints_the_records_before_an_error(path, monkeypatch):
    def ending_badly(*arguments, measure=offline.measure, **options):
        yield from islice(measure(*arguments, **options), 3)
        raise HarmonicdError("the file is damaged")

    monkeypatch.setattr(offline, "measure", ending_badly)
    done = CliRunner().invoke(analyze.command, [str(path), *FLAGS, "--json"])
    assert isinstance(done.exception, HarmonicdError)
    assert [json.loads(line)["seq"] for line in done.stdout.splitlines()] == [0, 1, 2]


def test_arrays_that_were_reused_give_no_wrong_result():
    buffer = I.copy()
    results = harmonicd.measure(voltage=U, current=buffer, sample_rate_hz=6400)
    buffer[6400:] /= 2
    assert results.windows[-1].channels["I1"].harmonic[1] == pytest.approx(4)
    with pytest.raises(HarmonicdError, match="the arrays have changed"):
        results.spectrum("I1")


def test_a_history_opens_as_the_same_table(cli, root, tmp_path):
    history = shutil.copy(root / "tests/storage/data/format2.db", tmp_path)
    cli("export", history, "-o", tmp_path / "a.parquet")
    logged = harmonicd.measure(history)
    assert logged.table().equals(pyarrow.parquet.read_table(tmp_path / "a.parquet"))
    assert [event.kind for event in logged.events] == ["dip"]
    assert harmonicd.measure(history, since="2030-01-01").table().num_rows == 0


def test_judge_agrees_with_the_command(path, tmp_path):
    flags = [str(path), *FLAGS, "--standard", "iec61000-3-2", "--class", "A", "--skip", "1.5"]
    printed = json.loads(CliRunner().invoke(judge.command, [*flags, "--json"]).stdout)
    test = {"standard": "iec61000-3-2", "equipment_class": "a", "details": {"Model": "<b>"}}
    for verdict in (
        harmonicd.judge(path, **COLUMNS, **test, skip_s=1.5),
        harmonicd.judge(**ARRAYS, **test, skip=1.5),
    ):
        assert (verdict.verdict, verdict.reasons) == ("fail", printed["reasons"])
        assert verdict.table().to_pylist()[1]["mean_a"] == pytest.approx(2.6)
    verdict.report(tmp_path / "a.html")
    assert "&lt;b&gt;" in (tmp_path / "a.html").read_text("utf-8") and len(repr(verdict)) < 100


def test_judge_live_without_a_daemon_is_invalid(free_port, monkeypatch):
    monkeypatch.setattr("harmonicd.api.feeds._SILENCE_S", 0.2)
    endpoints = {key: f"tcp://127.0.0.1:{free_port()}" for key in ("publish", "control")}
    verdict = harmonicd.judge(
        standard=["iec61000-3-2", "iec61000-3-3"], equipment_class="A", **endpoints
    )
    assert verdict.verdict == "invalid"
    assert ["No daemon was heard" in record.reasons[0] for record in verdict] == [True, True]


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: harmonicd.measure(**ARRAYS, max_ordr=9), "did you mean max_order"),
        (lambda: harmonicd.measure(U), "arrays as voltage="),
        (lambda: harmonicd.measure(voltage=U), "give sample_rate_hz"),
        (lambda: harmonicd.measure(voltage=0 * U[:500], sample_rate_hz=6400), "found no mains"),
        (lambda: harmonicd.judge(**ARRAYS, standard="iec"), "use one of"),
        (
            lambda: harmonicd.judge(**ARRAYS, standard="iec61000-3-12", rsce="9"),
            "should be a valid number",
        ),
        (lambda: harmonicd.judge(standard="iec61000-3-3", max_order=9), "not for a live test"),
    ],
)
def test_mistakes_are_named(call, said):
    with pytest.raises(HarmonicdError, match=said):
        call()


def test_importing_stays_light():
    code = "import sys, harmonicd; print(*sys.modules)"
    assert "numpy" not in subprocess.check_output([sys.executable, "-c", code], text=True).split()


def test_the_notebook(root):
    cells = json.loads((root / "examples/verdict.ipynb").read_text("utf-8"))["cells"]
    names, shown = {}, []
    for cell in (cell for cell in cells if cell["cell_type"] == "code"):
        *statements, last = ast.parse("".join(cell["source"])).body
        exec(compile(ast.Module(statements, []), "cell", "exec"), names)
        shown.append(eval(ast.unparse(last), names))
    assert shown[2][2]["group"] == pytest.approx(2.6)
    assert shown[4]._repr_png_().startswith(b"\x89PNG") and "FAIL" in shown[5]._repr_html_()
