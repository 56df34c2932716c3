"""From the card's inputs to a subscriber, through a real daemon."""

import cmath
import math

import pytest

from harmonicd.config import load_settings

EXAMPLES = {
    "pci-6250": {"Dev1": "PCI-6250"},
    "simultaneous": {"Dev1": "PXIe-6356"},
    "cdaq-9242-9227": {"cDAQ1": "cDAQ-9174", "cDAQ1Mod1": "NI-9242", "cDAQ1Mod2": "NI-9227"},
    "cdaq-9242-9246": {"cDAQ1": "cDAQ-9174", "cDAQ1Mod1": "NI-9242", "cDAQ1Mod2": "NI-9246"},
}
VOLTAGE = {1: (230, 0), 5: (11, 160), 13: (7, -40), 40: (5, 75)}
CURRENT = {1: (4, -30), 5: (1.5, 20), 13: (1, 110), 40: (0.5, -135)}


def assert_measured(channel, harmonics):
    """Windows start where U1 rises through 0, so a phase is also the phase against U1."""
    for order, (rms, phase_deg) in harmonics.items():
        assert channel.harmonic[order] == pytest.approx(rms, rel=1e-3)
        assert abs(math.remainder(channel.phase_deg[order] - phase_deg, 360)) <= order * 0.01


def test_every_ni_example_has_a_bench_here(root):
    paths = (root / "config" / "examples").glob("*.toml")
    assert {path.stem for path in paths if load_settings(path).source.kind == "ni"} == {
        *EXAMPLES,
        "cdaq-three-wire",
    }


@pytest.mark.parametrize("example", EXAMPLES)
def test_phase_between_channels_holds_on_each_example(root, lab, watch_in_thread, example):
    config = root / "config" / "examples" / f"{example}.toml"
    lab.plug(**EXAMPLES[example])
    truth = {}
    for channel in load_settings(config).channels:
        turn_deg = -120 * (int(channel.name[1]) - 1)
        harmonics = VOLTAGE if channel.quantity == "voltage" else CURRENT
        truth[channel.name] = {h: (rms, deg + h * turn_deg) for h, (rms, deg) in harmonics.items()}
        lab.feed(channel, truth[channel.name])
    active_w = 3 * sum(
        VOLTAGE[h][0] * CURRENT[h][0] * math.cos(math.radians(VOLTAGE[h][1] - CURRENT[h][1]))
        for h in VOLTAGE
    )

    bench = watch_in_thread(config)
    for _ in range(3):
        window = bench.wait_for_window(lambda window: True)
        assert window.flags == []
        for name, harmonics in truth.items():
            assert_measured(window.channels[name], harmonics)
        assert window.power["total"].active_w == pytest.approx(active_w, rel=1e-4)
    assert "stand-in" in bench.wait_for_status(lambda status: status.source).source
    assert "; I3 ±" in bench.log()


def test_three_wires_on_a_9242(root, lab, watch, cli):
    config = root / "config/examples/cdaq-three-wire.toml"
    lab.plug(**EXAMPLES["cdaq-9242-9227"])
    for channel in load_settings(config).channels:
        rms, lag_deg = (230, 0) if channel.quantity == "voltage" else (4, 30)
        lab.feed(channel, {1: (rms, -120 * (int(channel.name[1]) - 1) - lag_deg)})
    bench = watch(config)
    window = bench.wait_for_window(lambda window: True)
    assert (window.flags, list(window.channels)) == ([], ["U1", "U2", "I1", "I2"])
    assert window.channels["U2"].rms == pytest.approx(230 * 3**0.5, rel=1e-5)
    assert window.power["total"].active_w == pytest.approx(3 * 230 * 4 * 3**0.5 / 2, rel=1e-4)
    status = cli("status", "--control", bench.control).stdout
    assert "U1 U2 I1 I2 from the table (recalled)" in status


def test_a_sensors_response_and_delay_are_undone(lab, watch_in_thread):
    """A current transformer that is 3 dB down at 1 Hz and at 5 kHz, behind 7 µs of amplifier."""

    def response(frequency_hz):
        return 1 / (1 + 1 / (1j * frequency_hz)) / (1 + 1j * frequency_hz / 5000)

    def degrees(frequency_hz):
        return math.degrees(cmath.phase(response(frequency_hz)))

    # Only the fundamental is a row of the table: the harmonics fall between rows.
    table = [
        {"frequency_hz": hz, "gain": abs(response(hz)), "phase_deg": degrees(hz)}
        for hz in (50, *range(80, 2500, 50))
    ]
    config = lab.configure(
        {"input": "Dev1/ai0", "scale": 50},
        {"input": "Dev1/ai1", "scale": -2, "delay_s": 7e-6, "correction": table},
        rate=20_000,
    )
    voltage, current = load_settings(config).channels
    lab.plug(Dev1="PCI-6250")
    lab.feed(voltage, VOLTAGE)
    lab.feed(
        current,
        {
            h: (rms * abs(response(50 * h)), deg + degrees(50 * h) - 360 * 50 * h * 7e-6)
            for h, (rms, deg) in CURRENT.items()
        },
    )
    window = watch_in_thread(config).wait_for_window()
    assert_measured(window.channels["U1"], VOLTAGE)
    assert_measured(window.channels["I1"], CURRENT)


def test_overload_is_reported_by_channel_whether_it_shows_in_the_samples_or_not(
    lab, watch_in_thread
):
    lab.plug(Dev1="PXI-4472")
    lab.add(*(f"tone Dev1/ai{n} 50 9 0" for n in range(3)))
    bench = watch_in_thread(
        lab.configure("Dev1/ai0", {"input": "Dev1/ai1", "scale": -5}, "Dev1/ai2")
    )
    bench.wait_for_window()
    for line, name in (("tone Dev1/ai1 50 1.1 0", "I1"), ("overload Dev1/ai2 0 1e12", "U2")):
        lab.add(line)
        window = bench.wait_for_window(lambda window: window.flags)
        assert (window.flags, window.overloaded_channels) == (["overload"], [name])
        lab.remove(line)
        assert bench.wait_for_window().overloaded_channels == []
