"""Parts of a recording, and its lines, as tables and pictures."""

import csv
import json

import numpy as np
import pytest

import harmonicd
from harmonicd.presentation import plot

RATE_HZ = 12_800


@pytest.fixture
def analyze(cli, tmp_path, monkeypatch):
    """10 A with 5 % of order 5: for 2 s at 40 Hz, for 3.5 s at 50 Hz, and in b.npy at 60 Hz."""
    monkeypatch.chdir(tmp_path)
    for name, hz in (
        ("a", np.repeat([40, 50], [2 * RATE_HZ, 7 * RATE_HZ // 2])),
        ("b", [60] * RATE_HZ),
    ):
        angle = 2 * np.pi * np.cumsum(hz) / RATE_HZ
        np.save(f"{name}.npy", 2**0.5 * (10 * np.sin(angle) + 0.5 * np.sin(5 * angle)))

    def run(*flags):
        return cli("analyze", "a.npy", "--current", 1, "--rate", RATE_HZ, "--mode", "drive", *flags)

    return run


@pytest.fixture
def panels(analyze, monkeypatch):
    figures, figure_of = [], plot.figure_of
    monkeypatch.setattr(plot, "figure_of", lambda *a: figures.append(figure_of(*a)) or figures[-1])

    def draw(*flags):
        assert analyze("--plot", "a.svg", *flags).returncode == 0
        return [axes for axes in figures[-1].axes if axes.get_title("left")]

    return draw


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_part_and_its_lines_as_records_and_tables(analyze, tmp_path):
    lines = analyze(
        "--from", 2.3, "--to", 3, "--json", "--include", "spectrum", "-o", "a.csv"
    ).stdout
    window, spectrum = map(json.loads, lines.splitlines()[:2])
    assert (window["flags"], window["frequency_hz"]) == ([], pytest.approx(50))
    assert 2.3 <= window["start"] / RATE_HZ == spectrum["elapsed_s"] < 2.4
    assert spectrum["rms"]["I1"][50] == pytest.approx(0.5, rel=1e-5)
    rows = table(tmp_path / "a.csv")
    tall = [
        r for r in rows if r["quantity"] == "line" and r["seq"] == "0" and float(r["value"]) > 0.01
    ]
    found = [float(row[key]) for row in tall for key in ("band_hz", "value")]
    assert found == pytest.approx([50, 10, 250, 0.5], rel=1e-5)
    assert {float(r["elapsed_s"]) for r in rows if r["interval"] == "3s"} == {spectrum["elapsed_s"]}


def test_the_wide_table_has_an_aggregates_extremes(analyze, tmp_path):
    analyze("-o", "a.csv", "--wide")
    row = next(row for row in table(tmp_path / "a.csv") if row["interval"] == "3s")
    assert [float(row[f"frequency_hz_{end}"]) for end in ("min", "max")] == pytest.approx(
        [40, 50], abs=0.3
    )
    assert "I1_rms_max" in row and "I1_group_5_max" not in row
    analyze("-o", "a.csv", "--wide", "--quantity", "group")
    assert "I1_group_5_max" in table(tmp_path / "a.csv")[0]


def test_each_view_shows_the_true_values(panels):
    views = [f"--view={kind}" for kind in ("waveform", "lines", "speeds", "spectrogram")]
    waveform, lines, slow, fast, spectrogram = panels(*views, "--range", "0:400", "--percent")
    assert waveform.lines[0].get_ydata().max() == pytest.approx(10.5 * 2**0.5, rel=1e-3)
    for axes, hz in (lines, 50), (slow, 40), (fast, 50):
        tops = np.array([segment[1] for segment in axes.collections[0].get_segments()])
        assert tops[tops[:, 1] > 1].ravel() == pytest.approx([hz, 100, 5 * hz, 5], rel=2e-3)
    levels = spectrogram.collections[0].get_array()
    assert (5 * levels[20:, [0, -2]].argmax(axis=0) + 100).tolist() == [200, 250]


def test_recordings_side_by_side(panels):
    found = panels("--view", "speeds", "--beside", "b.npy", "--range", "0:400", "--linear")
    assert [axes.get_title("left")[:11] for axes in found] == ["I1 at 50 Hz", "I1 at 60 Hz"]
    assert found[0].get_ylim() == found[1].get_ylim() == pytest.approx((0, 0.75), abs=1e-3)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--speed", 33], "of --speed 33; the longest held are 50, 40"),
        (["--range", "9000:9999"], "holds no line"),
        (["--channel", "U7"], "no channel"),
    ],
)
def test_what_a_view_lacks_is_named(analyze, flags, said):
    done = analyze("--plot", "a.png", "--view", "lines", *flags)
    assert done.returncode == 2 and said in done.stderr


def test_python_errors_name_keywords(analyze):
    results = harmonicd.measure("b.npy", current=1, rate_hz=RATE_HZ, mode="drive")
    with pytest.raises(harmonicd.HarmonicdError, match="within 2 % of speed_hz=33;"):
        results.plot("lines", speed_hz=33)
    with pytest.raises(harmonicd.HarmonicdError, match="change range_hz="):
        results.plot("lines", range_hz=(9000, 9999))
    with pytest.raises(harmonicd.HarmonicdError, match="wide=True is for spreadsheets"):
        results.write("b.parquet", wide=True)


def test_the_output_never_replaces_a_recording_beside(analyze, tmp_path):
    np.savetxt(other := tmp_path / "b.csv", np.load("b.npy"))
    before = other.read_bytes()
    done = analyze("--plot", "a.png", "--view", "speeds", "--beside", "b.csv", "-o", "b.csv")
    assert done.returncode == 2 and "is also an input" in done.stderr
    assert other.read_bytes() == before
