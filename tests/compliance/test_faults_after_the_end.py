"""A verdict names a recording's gaps and damage only if they come before the end of the test."""

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pytest

import harmonicd

RATE_HZ = 4000
TESTS = {
    "harmonics": {"standard": "iec61000-3-2", "equipment_class": "A", "skip_s": 1},
    "flicker": {"standard": "iec61000-3-3", "skip_s": 1},
    "stand-by": {"standard": "iec62301"},
}


def recording(path, fault=None, at_s=0.0, length_s=24, rate_hz=RATE_HZ):
    time_s = np.arange(length_s * rate_hz) / rate_hz
    wave = 2**0.5 * np.sin(2 * np.pi * 50 * time_s)
    columns = {"time [s]": time_s, "U1 [V]": 230 * wave, "I1 [A]": 2 * wave}
    first = round(at_s * rate_hz)
    if fault == "gaps":
        columns = {n: np.delete(c, slice(first, first + 100)) for n, c in columns.items()}
    elif fault == "time_goes_back":
        time_s[first:] -= 1
    elif fault == "damaged_rows":
        columns["U1 [V]"][first] = -99999
    pyarrow.csv.write_csv(pa.table(columns), path)
    return path


def findings(path, **options):
    return [(each.code, each.text) for each in harmonicd.judge(path, **options).findings]


@pytest.mark.parametrize(
    ("test", "fault"),
    [
        *((test, "gaps") for test in TESTS),
        ("harmonics", "time_goes_back"),
        ("harmonics", "damaged_rows"),
    ],
)
def test_a_product(tmp_path, test, fault):
    path, options = tmp_path / "a.csv", {"duration_s": 10, **TESTS[test]}
    verdict = harmonicd.judge(recording(path), **options)
    clean = [(each.code, each.text) for each in verdict.findings]
    end_s = verdict.observation.end_s
    assert findings(recording(path, fault, end_s + 0.5), **options) == clean
    assert fault in dict(findings(path, **TESTS[test]))
    assert fault in dict(findings(recording(path, fault, end_s - 0.3), **options))


def test_a_supply(tmp_path):
    """This test reads on for ten minutes after its end."""
    options = {"standard": "en50160", "duration_s": 20}
    for at_s, is_named in (19, True), (21, False):
        path = recording(tmp_path / "a.csv", "gaps", at_s, length_s=640, rate_hz=1000)
        assert ("gaps" in dict(findings(path, **options))) == is_named


def test_the_command_prints_no_such_note_either(tmp_path, cli):
    path = recording(tmp_path / "a.csv", "gaps", 12)
    flags = "--standard", "iec61000-3-2", "--class", "A", "--skip", "1", "--duration"
    assert "breaks" in cli("judge", path, *flags, "15").stderr
    assert "breaks" not in cli("judge", path, *flags, "10").stderr
