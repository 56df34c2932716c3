"""Recordings that others made, against the values of an independent least-squares fit."""

import json

import numpy as np
import pytest

from harmonicd import HarmonicdError
from harmonicd.drivers.recordings.recording import InputOptions, open_recording
from harmonicd.dsp.setup import Analysis
from harmonicd.measurement.arrays import measure_windows


@pytest.fixture(scope="module")
def windows(recordings):
    def analyse(*names, **options):
        recording = open_recording([recordings / name for name in names], InputOptions(**options))
        return measure_windows(recording, Analysis())

    return analyse


@pytest.mark.parametrize(
    ("name", "options", "frequency_hz", "flags", "rms", "thd_percent"),
    [
        (
            "converter_3ph.csv",
            {"voltage": ["45-Va_grid"], "current": ["20-Ia_grid"]},
            60.005, [], {"U1": 124.2, "I1": 1.83}, {"U1": 2.3},
        ),
        (
            "mhkit_3ph.csv", {},
            59.96, ["short_window"], {"U1": 8040, "I1": 17.7}, {"U1": 1.9, "I1": 2.6},
        ),
        ("tek_50hz_ch1.csv", {}, 49.98, ["short_window"], {"U1": 221.4}, {}),
        ("ct_generator_50hz.cfg", {}, 49.987, [], {"U1": 3483, "I1": 1348}, {}),
        ("ct_relay_rate0.cfg", {}, 50.03, [], {"U1": 129.0, "I1": 1.551}, {}),
    ],
)  # fmt: skip
def test_the_first_window(windows, name, options, frequency_hz, flags, rms, thd_percent):
    first = windows(name, **options)[0]
    assert first.flags == flags
    assert first.frequency_hz == pytest.approx(frequency_hz, abs=0.01)
    assert {key: first.channels[key].rms for key in rms} == pytest.approx(rms, rel=0.005)
    found = {key: first.channels[key].thd_percent for key in thd_percent}
    assert found == pytest.approx(thd_percent, abs=0.1)


def test_eight_minutes_of_mains_stay_locked(windows):
    found = windows("enf_whu_mains.wav")
    assert not any(window.flags for window in found)
    assert (found[-1].end - found[0].start) / 400 > 481.5
    assert found[0].frequency_hz == pytest.approx(50.034, abs=0.005)
    channel = found[0].channels["U1"]
    assert channel.rms == pytest.approx(0.364, rel=0.005)
    assert channel.harmonic[3] / channel.harmonic[1] == pytest.approx(0.027, abs=0.001)
    assert set(channel.harmonic[4:]) == {None}


def test_a_relay_that_tracks_the_frequency(windows):
    """The fit covers the four cycles before a fault."""
    before, *_, after = windows("ct_83rates_cp1251.cfg")
    assert before.flags == ["short_window"]
    assert before.channels["U1"].rms == pytest.approx(58.6, rel=0.005)
    assert after.flags == []
    assert after.frequency_hz == pytest.approx(50.04, abs=0.01)
    assert after.channels["U1"].rms == pytest.approx(58.6, rel=0.005)


def test_a_current_that_alternates_from_cycle_to_cycle(windows):
    (window,) = windows("tek_50hz_ch1.csv", "tek_50hz_ch2.csv")
    current = window.channels["I1"]
    assert (current.rms, current.dc) == pytest.approx((0.669, 0.271), rel=0.005)
    assert current.thd_percent == pytest.approx(53, abs=0.5)


@pytest.mark.parametrize(
    ("name", "rate_hz", "samples", "gaps", "rms"),
    [
        ("ct_fmt_1991.cfg", 1200, 2131, 5, []),
        ("ct_fmt_binary32.cfg", 2000, 202, 0, []),
        ("ct_relay_rate0.cfg", 1601.33, 8000, 0, []),
        ("fmt_daqmx_raw.tdms", 10_000, 303_104, 0, [3.541, 3.048]),
        ("fmt_labview.lvm", 1024, 16_384, 0, []),
        ("fmt_rigol.csv", 10_000, 1400, 0, [0.191, 0.212]),
        ("pico_hysteresis.csv", 390_600, 7817, 0, []),
        ("fmt_cassy_decimal_comma.txt", 10, 6609, 0, []),
    ],
)
def test_what_a_reader_gets(read, recordings, name, rate_hz, samples, gaps, rms):
    found = read(recordings / name, voltage=[1, 2])
    assert found.rate == pytest.approx(rate_hz, rel=1e-4)
    assert (found.samples.shape[1], len(found.gaps)) == (samples, gaps)
    assert np.sqrt(np.mean(found.samples**2, axis=1))[: len(rms)] == pytest.approx(rms, abs=5e-4)


@pytest.mark.parametrize("encoding", [None, "gbk"])
def test_misread_chinese_names_do_not_decide_among_several_feeders(read, recordings, encoding):
    with pytest.raises(HarmonicdError, match="not clear which voltage and which current"):
        read(recordings / "ct_fmt_1991.cfg", encoding=encoding)


def test_a_truncated_record(read, recordings):
    with pytest.raises(HarmonicdError, match="declares 45600 samples and holds 186"):
        read(recordings / "ct_truncated.cff")


def test_judge_and_the_daemon_read_the_same_files(cli, recordings, free_port):
    files = [recordings / f"tek_50hz_ch{number}.csv" for number in (1, 2)]
    endpoints = [f"--{name}=tcp://127.0.0.1:{free_port()}" for name in ("publish", "control")]
    replayed = cli("run", "--replay", *files, *endpoints)
    assert replayed.returncode == 0, replayed.stderr
    assert "I1 is channel 2, tek_50hz_ch2.csv:CH2" in replayed.stderr
    judged = cli("judge", *files, "--standard", "iec61000-3-2", "--class", "A", "--json")
    assert (judged.returncode, json.loads(judged.stdout)["verdict"]) == (3, "invalid")
    assert "I1 is channel 2, tek_50hz_ch2.csv:CH2" in judged.stderr
