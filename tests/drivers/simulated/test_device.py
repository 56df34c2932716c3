"""The simulated device: its clock and buffer, and the scenarios that a file can script."""

import math
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonicd import HarmonicdError
from harmonicd.config import load_settings
from harmonicd.config.settings import Settings
from harmonicd.drivers.factory import make_source
from harmonicd.drivers.source import SourceFault
from harmonicd.measurement.offline import measure

RATE = 10_000
PERFECT = {"bits": 0, "noise_v": 0, "noise_a": 0, "supply": {"wander_hz": 0, "harmonics": []}}


def device(channels=(), analysis=None, **source):
    source = {"kind": "simulated", "sample_rate_hz": RATE, "paced": False, **source}
    given = {"source": source, "channels": list(channels), "analysis": analysis or {}}
    return make_source(Settings.model_validate(given))


def started(source):
    source.open()
    source.start()
    return source


def capture(duration_s=1.0, **keys):
    source = started(device(**{**PERFECT, **keys}, duration_s=duration_s))
    return np.hstack([block.samples for block in iter(source.read, None)])


def lines_of(samples):
    return np.fft.rfft(samples) * 1j * math.sqrt(2) / samples.shape[-1]


def rms_by_tenth(samples):
    return np.sqrt(np.mean(samples.reshape(-1, RATE // 10) ** 2, axis=1))


@pytest.fixture
def clock(monkeypatch):
    """A monotonic clock that moves only when the device sleeps or the test says so."""

    class Clock:
        now_s = 1000.0

        def sleep(self, seconds):
            self.now_s += seconds + 1e-9

    fake = Clock()
    monkeypatch.setattr(time, "monotonic", lambda: fake.now_s)
    monkeypatch.setattr(time, "sleep", fake.sleep)
    return fake


def test_the_default_bench_is_six_channels_in_25_ms_blocks_paced_by_the_real_clock():
    source = make_source(load_settings(None))
    info = source.open()
    assert [channel.name for channel in info.channels] == ["U1", "U2", "U3", "I1", "I2", "I3"]
    assert (info.sample_rate_hz, info.live) == (200_000, True)
    before_s = time.monotonic()
    source.start()
    blocks = [source.read() for _ in range(4)]
    assert time.monotonic() - before_s >= 0.0999
    assert {block.samples.shape for block in blocks} == {(6, 5000)}
    for channel, row in zip(info.channels, blocks[0].samples, strict=True):
        assert np.abs(row).max() < 0.7 * channel.clip[1]


def test_the_default_supply_is_fit_for_an_emission_test():
    source = started(device(sample_rate_hz=180_000, block_s=0.02))
    voltages = source.read().samples[:3]
    lines = lines_of(voltages)
    assert np.abs(lines[:, 1]) == pytest.approx(230, rel=1e-3)
    assert np.angle(lines[:, 1], deg=True) == pytest.approx([0, -120, 120], abs=0.1)
    assert np.abs(lines[:, 2:11]).max() < 0.002 * 230
    assert np.abs(lines[:, 11:41]).max() < 0.001 * 230
    assert 1.40 < voltages[0].max() / voltages[0].std() < 1.42
    assert 87 < voltages[0].argmax() / 10 < 93
    frequencies_hz = [source.fundamental.frequency_hz(t) for t in range(60)]
    assert 0.01 < np.ptp(frequencies_hz) < 0.25


@pytest.mark.parametrize("ppm", [0, 100, -100])
def test_samples_come_at_the_rate_of_the_cards_own_clock(clock, ppm):
    source = started(device(paced=True, clock_error_ppm=ppm, block_s=0.5, channel_count=1))
    blocks = [source.read() for _ in range(20)]
    assert [block.first_index for block in blocks] == list(range(0, 100_000, 5000))
    assert {block.backlog for block in blocks} == {0}
    assert clock.now_s - 1000 == pytest.approx(10 / (1 + ppm / 1e6), abs=1e-6)
    assert source.open().sample_rate_hz == RATE


def test_a_fast_clock_makes_the_mains_look_slow():
    found = capture(clock_error_ppm=1000)[0]
    assert len(found) == 10_010
    assert abs(lines_of(found)[50]) == pytest.approx(230, rel=1e-9)


def test_a_freeze_of_two_seconds_loses_nothing_and_shows_as_backlog(clock):
    source = started(device(paced=True))
    source.read()
    clock.sleep(2)
    blocks = [source.read() for _ in range(81)]
    assert [block.first_index for block in blocks] == list(range(250, 20_500, 250))
    assert [block.backlog for block in blocks] == [*range(19_750, -1, -250), 0]


@pytest.mark.parametrize(("buffer", "frozen_s"), [({}, 5.1), ({"buffer_s": 0.1}, 0.2)])
def test_a_longer_freeze_loses_the_buffer_while_the_signal_goes_on(clock, buffer, frozen_s):
    source = started(device(paced=True, **buffer))
    source.read()
    clock.sleep(frozen_s)
    block = source.read()
    assert (block.first_index, block.backlog) == (250 + round(frozen_s * RATE), 0)
    unbroken = started(device())
    whole = np.hstack([unbroken.read().samples for _ in range(220)])
    assert np.array_equal(block.samples, whole[:, block.first_index :][:, :250])


def test_an_overflow_past_the_end_still_shows_as_a_jump(clock):
    source = started(device(paced=True, duration_s=1))
    clock.sleep(60)
    assert source.read().first_index == 9750
    assert source.read() is None


def test_an_unplugged_device_faults_until_it_is_back(clock):
    unplug = {"at_s": 0.11, "kind": "unplug", "duration_s": 2}
    source = started(device(paced=True, events=[unplug], repeat_s=10, **PERFECT))
    assert sum(source.read().samples.shape[1] for _ in range(5)) == 1100
    with pytest.raises(SourceFault, match="unplugged"):
        source.read()
    source.close()
    clock.sleep(1.9)
    with pytest.raises(SourceFault, match="unplugged"):
        source.open()
    clock.sleep(0.195)
    block = started(source).read()
    assert block.first_index == 0
    assert block.samples[0, 0] == pytest.approx(230 * math.sqrt(2))
    with pytest.raises(SourceFault):
        while source.read():
            assert clock.now_s < 1010.2
    assert clock.now_s == pytest.approx(1010.11)


def test_unpaced_an_unplugging_is_skipped_at_the_next_start():
    unplug = {"at_s": 0.025, "kind": "unplug", "duration_s": 0.5}
    source = started(device(events=[unplug], duration_s=1))
    source.read()
    with pytest.raises(SourceFault):
        source.read()
    source.close()
    assert sum(block.samples.shape[1] for block in iter(started(source).read, None)) == 4750


def test_reading_before_the_start_is_an_error():
    with pytest.raises(HarmonicdError, match="not started"):
        device().read()


@given(st.floats(0.001, 0.5))
def test_the_block_length_changes_no_sample(block_s):
    keys = {"bits": 16, "noise_v": 1, "events": [{"at_s": 0.3, "kind": "stop"}]}
    assert np.array_equal(capture(0.6, block_s=block_s, **keys), capture(0.6, **keys))


def test_thirty_two_channels_take_the_lines_in_turn_with_their_own_noise():
    found = capture(0.2, channel_count=32, noise_v=0.1)
    assert found.shape == (32, 2000)
    assert np.std(found[15] - found[0]) == pytest.approx(0.1 * math.sqrt(2), rel=0.1)
    assert np.array_equal(found[16 + 4], found[16 + 1])


def test_voltage_events_scale_the_lines_that_they_name():
    events = [
        {"at_s": 0.1, "kind": "dip", "percent": 70, "duration_s": 0.2, "lines": ["L2"]},
        {"at_s": 0.2, "kind": "step", "percent": 110},
        {"at_s": 0.4, "kind": "interruption", "duration_s": 0.1},
        {"at_s": 0.8, "kind": "start"},
        {"at_s": 0.6, "kind": "stop"},
    ]
    found = capture(2, events=events, repeat_s=1, load={"kind": "resistive", "power_w": 230})
    assert rms_by_tenth(found[0]) / 230 == pytest.approx(
        [1, 1, 1.1, 1.1, 0, 1.1, 0, 0, 1.1, 1.1] * 2
    )
    assert rms_by_tenth(found[1])[:4] / 230 == pytest.approx([1, 0.7, 0.77, 1.1])
    assert found[3:] == pytest.approx(found[:3] / 230, abs=1e-9)


def test_ramps_and_jumps_reach_the_waveform():
    events = [
        {"at_s": 0.2, "kind": "ramp", "frequency_hz": 60, "duration_s": 0.2},
        {"at_s": 0.5, "kind": "phase_jump", "angle_deg": 90},
    ]
    assert lines_of(capture(events=events)[0, 5000:])[30] == pytest.approx(230j)


def test_bad_samples_are_nan_for_just_that_time():
    found = capture(events=[{"at_s": 0.1, "kind": "bad_samples", "duration_s": 0.2}], bits=16)
    assert np.flatnonzero(np.isnan(found).any(axis=0)).tolist() == list(range(1000, 3000))


def test_a_change_of_load_keeps_the_keys_that_it_does_not_give():
    events = [
        {"at_s": 0.1, "kind": "load", "load": {"kind": "resistive"}},
        {"at_s": 0.2, "kind": "load", "load": {"power_w": 46}},
        {"at_s": 0.3, "kind": "load", "load": {"kind": "none"}},
    ]
    u, i = capture(0.4, events=events, load={"power_w": 460}, channel_count=2)
    assert (u * i).reshape(4, -1).mean(axis=1) == pytest.approx([460, 460, 46, 0])
    assert rms_by_tenth(i)[1:] == pytest.approx([2, 0.2, 0])


def test_listed_harmonics_and_interharmonics_are_there_and_nothing_aliases():
    supply = {
        "wander_hz": 0,
        "harmonics": [{"order": 5, "percent": 10, "phase_deg": 90}, {"order": 150, "percent": 9}],
        "interharmonics": [{"frequency_hz": 178, "percent": 1}],
    }
    load = {
        "kind": "none",
        "harmonics": [{"order": 3, "current_a": 2.3}],
        "interharmonics": [{"frequency_hz": 287, "current_a": 0.1, "phase_deg": 180}],
    }
    expected = np.zeros((2, RATE // 2 + 1), complex)
    expected[0, [50, 178, 250]], expected[1, [150, 287]] = [230, 2.3, 23j], [2.3, -0.1]
    found = lines_of(capture(supply=supply, load=load, channel_count=2))
    assert np.abs(found - expected).max() < 1e-8


def test_channels_connect_between_lines_and_to_the_neutral():
    channels = [
        {"name": "U12", "quantity": "voltage", "simulated": "L1-L2"},
        {"name": "I1", "quantity": "current"},
        {"name": "IN", "quantity": "current", "simulated": "N"},
    ]
    between, line, neutral = lines_of(capture(0.02, channels=channels))
    assert between[1] == pytest.approx(230 * math.sqrt(3) * np.exp(1j * math.pi / 6))
    assert neutral[[1, 3, 5]] == pytest.approx([0, 3 * line[3], 0], abs=1e-8)


def test_three_wire_see_the_whole_power():
    u13, u23, i1, i2 = capture(analysis={"wiring": "3p3w"}, load={"kind": "inductive"})
    assert np.mean(u13 * i1 + u23 * i2) == pytest.approx(450)


def test_delays_and_clipping_are_real_and_declared():
    channels = [
        {"name": "A", "quantity": "voltage", "range": 2, "scale": -100, "offset": 10},
        {"name": "B", "quantity": "voltage", "simulated": "L1", "delay_s": 1e-4},
        {"name": "C", "quantity": "voltage", "simulated": "L1", "module_delay_s": 1e-3},
    ]
    declared = device(channels, skew_s=1e-5).open().channels
    found = capture(channels=channels, skew_s=1e-5)
    assert declared[0].clip == (found[0].min(), found[0].max()) == (-190, 210)
    assert [channel.delay_s for channel in declared] == pytest.approx([0, 9e-5, 98e-5])
    assert np.angle(lines_of(found)[1:, 50]) == pytest.approx(-math.tau * np.array([45e-4, 0.049]))


def test_the_range_leaves_room_for_a_later_load():
    source = device(events=[{"at_s": 0.1, "kind": "load", "load": {"power_w": 30_000}}])
    limit_a = source.open().channels[3].clip[1]
    source.start()
    peak_a = max(source.read().samples[3].max() for _ in range(8))
    assert limit_a / 4 < peak_a < limit_a / 1.4


@pytest.mark.parametrize(("sampling", "pure"), [("point", True), ("area", False)])
def test_the_inverter_switches_between_its_levels_and_stops(sampling, pure):
    events = [{"at_s": 0.2, "kind": "stop"}, {"at_s": 0.3, "kind": "start"}]
    inverter = {"frequency_hz": 25, "dc_link_v": 600, "carrier_hz": 1100, "sampling": sampling}
    keys = {"bits": 0, "noise_v": 0, "noise_a": 0, "block_s": 0.5, "sample_rate_hz": 80_000}
    found = started(device(inverter=inverter, events=events, **keys)).read().samples
    assert (set(found[0].round(6)) <= {-400, -200, 0, 200, 400}) == pure
    assert not found[:, 16_000:24_000].any()
    for running in (found[:, :16_000], found[:, 24_000:]):
        assert np.abs(lines_of(running)[:, 5]) == pytest.approx([115] * 3 + [2] * 3, rel=0.02)


def test_the_analyser_finds_the_true_values_of_the_default_bench_with_skew():
    source = device(sample_rate_hz=50_000, duration_s=1.5, skew_s=1e-5)
    messages = measure(source, load_settings(None).to_analysis())
    windows = [message.decode() for message in messages if message.topic == "window"]
    assert len(windows) >= 6
    for window in windows:
        start_s, current = window.start / 50_000, source.signals["I3"]
        crossing_s = source.fundamental.crossing_s(round(source.fundamental.turns(start_s)))
        assert window.flags == []
        assert start_s == pytest.approx(float(crossing_s), abs=2e-7)
        true = current.phasor(5 * source.fundamental.frequency_hz(start_s), start_s)
        assert window.channels["I3"].harmonic[5] == pytest.approx(abs(true), rel=1e-4)
        assert window.channels["I3"].phase_deg[5] == pytest.approx(np.angle(true, True), abs=0.1)
        assert window.power["total"].active_w == pytest.approx(450, rel=1e-4)


def signals_of(**source):
    settings = Settings.model_validate({"source": {"kind": "simulated", **source}})
    return make_source(settings).signals


@pytest.mark.parametrize("kind", ["resistive", "inductive", "rectifier"])
def test_the_impedance_drops_what_ohms_law_says(kind):
    supply = {"resistance_ohm": 0.4, "reactance_ohm": 0.25, "harmonics": [], "wander_hz": 0}
    signals = signals_of(supply=supply, load={"kind": kind, "power_w": 2000})
    for order in (1, 3, 11):
        voltage, current = (signals[name].phasor(50 * order) for name in ("U1", "I1"))
        assert voltage + (0.4 + 0.25j * order) * current == pytest.approx(
            230 * (order == 1), abs=1e-9
        )


def test_a_load_cycles_and_starts_like_a_motor():
    load = {
        "kind": "inductive",
        "power_w": 920,
        "off_s": 2,
        "on_s": 3,
        "inrush": 6,
        "inrush_s": 0.5,
    }
    current = signals_of(load=load)["I2"]
    levels = [current.rms(at_s) for at_s in (1.9, 2.0, 2.5, 4.9, 5.1, 7.0)]
    assert levels == pytest.approx([0, 30, 5, 5, 0, 30])
    assert 5 < current.rms(2.45) < current.rms(2.3) < 30


@pytest.mark.parametrize(("shape", "early"), [("rectangular", 1.01), ("sine", 1.005)])
def test_the_supply_fluctuates(shape, early):
    fluctuation = {"shape": shape, "percent": 2, "changes_per_min": 10}
    voltage = signals_of(supply={"fluctuation": fluctuation, "harmonics": []})["U1"]
    levels = [voltage.rms(at_s) / 230 for at_s in (1, 3, 9, 15)]
    assert levels == pytest.approx([early, 1.01, 0.99, 1.01])
