"""`calibrate` on sensors with known errors, and its output put to use."""

import json
import tomllib

import numpy as np
import pytest
from click.testing import CliRunner

from harmonicd import HarmonicdError
from harmonicd.commands import analyze, calibrate, judge

RATE_HZ = 12_800
COLUMNS = ["--voltage", 1, "--current", 2, "--rate", RATE_HZ]
RESISTOR = ["--resistor", 46]


def run(module, *arguments):
    done = CliRunner().invoke(module.command, [*map(str, arguments)], catch_exceptions=False)
    return json.loads(done.stdout.splitlines()[0])


def wave(levels, seconds=2, response=lambda hz: 1, noise=0.0):
    t = np.arange(seconds * RATE_HZ) / RATE_HZ
    phasors = (
        a * response(50.02 * h) * np.exp(2j * np.pi * 50.02 * h * t) for h, a in levels.items()
    )
    return 2**0.5 * np.imag(sum(phasors)) + noise * np.random.default_rng(1).normal(size=len(t))


def sensor(gain, delay_s):
    return lambda hz: gain * np.exp(-2j * np.pi * hz * delay_s)


@pytest.fixture
def save(tmp_path):
    def write(*rows, name="a.npy"):
        np.save(tmp_path / name, np.stack(rows, axis=1))
        return tmp_path / name

    return write


@pytest.mark.parametrize("gain", [0.97, -1.02])
def test_a_resistor_gives_gain_delay_and_offset_within_their_uncertainty(save, gain):
    current = wave({1: 5}, response=sensor(gain, 40e-6), noise=0.002) + 0.03
    found = run(calibrate, save(wave({1: 230}), current), *COLUMNS, *RESISTOR, "--json")
    own = found["channels"]["I1"]
    assert abs(own["gain"] - gain) < own["gain_uncertainty"] < 1e-4
    assert abs(own["delay_s"] - 40e-6) < own["delay_uncertainty_s"] < 1e-7
    assert abs(own["offset"] - 0.03) < 2 * own["offset_uncertainty"] < 1e-4
    assert (own["correction"], "is relative" in found["notes"][0]) == ([], True)


@pytest.mark.parametrize("again", [[], ["--current-scale", 10]])
def test_a_sensor_that_reads_low_passes_a_true_failure_until_it_is_calibrated(
    save, tmp_path, again
):
    """The probe gives 0.1 V/A, and the flag for that may be given again or not."""
    probe, sensors = sensor(0.097, 20e-6), tmp_path / "sensors.toml"
    test = save(wave({1: 230}, 11), wave({1: 3, 5: 1.16}, 11, probe), name="test.npy")
    flags = [test, *COLUMNS, "--standard", "iec61000-3-2", "--class", "A", "--skip", 0, "--json"]
    assert run(judge, *flags, "--current-scale", 10)["verdict"] == "pass"
    known = [save(wave({1: 230}), wave({1: 5}, response=probe)), *COLUMNS, "--current-scale", 10]
    run(calibrate, *known, *RESISTOR, "--json", "-o", sensors)
    record = run(judge, *flags, "--sensors", sensors, *again)
    assert (record["verdict"], record["worst"]["value"]) == ("fail", pytest.approx(1.16, rel=1e-5))
    assert record["instrument"]["channels"][1]["delay_s"] == pytest.approx(20e-6)
    with pytest.raises(HarmonicdError, match="add --overwrite"):
        run(calibrate, *known, *RESISTOR, "-o", sensors)


def test_one_signal_gives_a_correction_where_it_has_content(save, tmp_path):
    square, sensors = {h: 1 / h for h in range(1, 40, 2)}, tmp_path / "sensors.toml"
    path = save(wave(square), wave(square, response=lambda hz: 1.01 / (1 + 1j * hz / 5000)) + 0.01)
    flags = [path, *COLUMNS, "--voltage-scale", 100, "--current-scale", 10, "--json"]
    own = run(calibrate, *flags, "--same-signal", "-o", sensors)["channels"]["I1"]
    assert (own["gain"], len(own["correction"])) == (pytest.approx(1.01, rel=1e-4), 20)
    window = run(analyze, *flags, "--sensors", sensors)
    u, i = window["channels"].values()
    assert i["harmonic"][1:40:2] == pytest.approx([10 / h for h in square], rel=1e-5)
    assert i["phase_deg"][39] == pytest.approx(u["phase_deg"][39], abs=0.001)
    assert abs(i["dc"]) < 1e-6
    left = run(calibrate, *flags, "--same-signal", "--sensors", sensors)["channels"]["I1"]
    assert (left["gain"], left["delay_s"]) == (
        pytest.approx(1, abs=1e-6),
        pytest.approx(0, abs=1e-9),
    )


def test_shorted_inputs_give_the_offsets_alone(save):
    path = save(wave({1: 0}, noise=0.02) + 0.4, wave({1: 0}, noise=0.001) - 0.012)
    found = run(calibrate, path, *COLUMNS, "--zero", "--json")["channels"]
    assert [own["offset"] for own in found.values()] == pytest.approx([0.4, -0.012], rel=0.01)
    assert found["I1"]["gain"] is None


def test_the_written_file_keeps_the_notes_and_can_be_pasted_below_another_table(save, tmp_path):
    path, sensors = save(wave({1: 0}) + 0.5, wave({1: 0}) - 0.25), tmp_path / "sensors.toml"
    notes = run(calibrate, path, *COLUMNS, "--zero", "--json", "-o", sensors)["notes"]
    text = sensors.read_text("utf-8")
    assert all(f"\n# {note}\n" in text for note in notes)
    channels = tomllib.loads('[source]\nkind = "simulated"\n' + text)["channels"]
    offsets = {channel["name"]: channel["offset"] for channel in channels}
    assert offsets == pytest.approx({"U1": -0.5, "I1": 0.25})


@pytest.mark.parametrize(
    ("current", "method", "said"),
    [
        (wave({1: 5 * np.exp(-0.15j)}), RESISTOR, "not resistive enough: I1 is 8.6°"),
        (wave({1: 5, 3: 0.3}), RESISTOR, "not resistive enough: the harmonics"),
        (wave({1: 0.002}, noise=0.002), RESISTOR, "too small"),
        (wave({1: 0}), RESISTOR, "too small"),
        (np.clip(wave({1: 5}), -6.9, 6.9), RESISTOR, "seems to clip"),
        (wave({1: 5 * np.exp(2.1j)}), ["--same-signal"], "different signals"),
        (wave({1: 5}), ["--zero"], "U1 carries a signal"),
        (wave({1: 5}), [], "one of --resistor"),
        (wave({1: 5}), [*RESISTOR, "--duration", 0.3], "measure for longer"),
    ],
)
def test_what_cannot_serve_is_refused(save, current, method, said):
    with pytest.raises(HarmonicdError, match=said):
        run(calibrate, save(wave({1: 230}), current), *COLUMNS, *method)


def test_each_channel_takes_a_scale_of_its_own(save, tmp_path):
    path, flags = save(*[wave({1: 1}, 1)] * 3), ["--rate", RATE_HZ, "--json", "--voltage", 1]
    flags += ["--current", 2, "--current", 3]
    window = run(analyze, path, *flags, "--current-scale", 2, "--current-scale", -3)
    assert [own["rms"] for own in window["channels"].values()] == pytest.approx([1, 2, 3], rel=1e-5)
    assert abs(window["channels"]["I2"]["phase_deg"][1]) == pytest.approx(180, abs=0.01)
    with pytest.raises(HarmonicdError, match="3 times, for 2 currents"):
        run(analyze, path, *flags, *["--current-scale", 2] * 3)
    (tmp_path / "s.toml").write_text('[[channels]]\nname = "CH1"\nquantity = "current"')
    with pytest.raises(HarmonicdError, match="name them U1, I1, I2"):
        run(analyze, path, *flags, "--sensors", tmp_path / "s.toml")


BENCH = """
[source]
kind = "simulated"
load = { kind = "resistive", power_w = 1150 }
supply = { harmonics = [] }
sensor_errors.I1 = { gain = 0.97, delay_s = 25e-6, offset = 0.02 }
"""
CHANNELS = """
[[channels]]
name = "U1"
quantity = "voltage"
[[channels]]
name = "I1"
quantity = "current"
scale = 1.01
sensor = { model = 'a "clamp"', due = 2030-01-01 }
uncertainty = [{ reading_percent = 0.5 }]
"""


@pytest.mark.slow
def test_live_on_the_simulator_and_back_into_the_daemon(cli, start_daemon, tmp_path):
    bench, sensors, capture = (tmp_path / name for name in ("b.toml", "s.toml", "c.tdms"))
    flags = ["--resistor", 46, "--duration", 1, "--json"]
    bench.write_text(BENCH + CHANNELS)
    daemon = start_daemon("--config", bench)
    own = json.loads(cli("calibrate", *flags, *daemon.endpoints, "-o", sensors).stdout)["channels"]
    assert own["I1"]["gain"] == pytest.approx(0.97 * 1.01, rel=1e-4)
    assert own["I1"]["delay_s"] == pytest.approx(25e-6, abs=1e-7)
    assert (
        tomllib.loads(sensors.read_text("utf-8"))["channels"][1]["sensor"]["model"] == 'a "clamp"'
    )
    cli("record", capture, "--duration", 1.2, *daemon.endpoints)
    daemon.process.terminate()

    bench.write_text(BENCH + sensors.read_text("utf-8"), "utf-8")
    for source in (start_daemon("--config", bench).endpoints, [capture, "--sensors", sensors]):
        left = json.loads(cli("calibrate", *flags, *source).stdout)["channels"]["I1"]
        assert (left["gain"], left["offset"]) == pytest.approx((1, 0), abs=1e-4)
        assert left["delay_s"] == pytest.approx(0, abs=1e-7)
