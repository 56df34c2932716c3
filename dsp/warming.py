"""Compiles the kernels, or loads them from the cache, before a live stream needs them."""

from dataclasses import replace
from functools import cache
from itertools import chain
from typing import Literal

import numpy as np

from .backlog import Backlog, largest_size
from .chain import Wanted
from .circuits.chains import Chains
from .circuits.definition import Circuit
from .circuits.split import split
from .meters.half_cycle_meter import HalfCycleMeter
from .on_demand import warm_up_on_demand
from .resample.resampler import BATCHES, batches
from .setup import Analysis, Channel, Setup
from .sync.edges import TrackedEdges


def warm_up(setup: Setup | None = None) -> None:
    """Load every kernel that this setup may need. Without a setup, load all kernels."""
    warm_up_on_demand()
    _lock_to("voltage")
    if setup is None:
        _measure_test_signals(BATCHES, "drive")
        _measure_recording()
        _measure_two_wattmeters()
        _measure_efficiency()
        _measure_transient()
        _measure_steady_signal(Setup(200.0, (Channel("U1", "voltage"),)))
        _lock_to("current")
        return
    _measure_steady_signal(setup)
    for circuit in split(setup):
        _warm_up_circuit(circuit)


def _warm_up_circuit(setup: Setup) -> None:
    # `continued` resamples without the delays, which batches the channels differently.
    widths = {len(rows) for s in (setup, setup.without_delays()) for _, rows in batches(s)}
    mode: Literal["grid", "drive"] = "drive" if setup.analysis.mode == "drive" else "grid"
    _measure_test_signals(tuple(sorted(widths)), mode)
    if setup.analysis.mode == "grid" and setup.analysis.transient_percent:
        _measure_transient()
    if setup.channels[setup.reference_row].quantity == "current":
        _lock_to("current")


def _measure_steady_signal(setup: Setup) -> None:
    """Reach the kernels that a setup's wiring, circuits, delays, sensors or low rate call for."""
    rate_hz = min(setup.sample_rate_hz, 2000.0)
    analysis = replace(setup.analysis, window_s=0.1, resolution_hz=None)
    wave = np.sin(2 * np.pi * 50 / rate_hz * np.arange(int(0.7 * rate_hz)))
    samples = np.tile(wave[:, None], len(setup.channels)).T
    list(Chains(Setup(rate_hz, setup.channels, analysis)).run([(samples, 0, ())]))


def _measure_recording() -> None:
    largest_size(np.zeros(1))
    chains = Chains(Setup(2000.0, (Channel("U1", "voltage"),)), True, Wanted(surfaces=False))
    list(chains.run([(np.sin(np.arange(600) * np.pi / 20)[None], 0, ())]))


@cache
def _lock_to(quantity: Literal["voltage", "current"]) -> None:
    """Reach the tracker's kernels for a voltage that slips, or a current that begins to burst."""
    cycles = np.arange(1200 if quantity == "voltage" else 4000) / 40
    is_on = (cycles < 30) | (cycles % 10 < 5)
    wave, late = (np.sin(2 * np.pi * share * cycles) * is_on for share in (1, 0.99))
    setup, raw = Setup(2000.0, (Channel("1", quantity), Channel("2", quantity))), Backlog(2)
    edges = TrackedEdges(setup, 0, recording=False)
    raw.append(np.array([wave, late]))
    edges.begin(0)
    edges.extend(raw)
    list(iter(edges.next, None))


@cache
def _measure_efficiency() -> None:
    channels = tuple(
        Channel(name, "voltage" if name[0] == "U" else "current")
        for name in ("U1", "I1", "U2", "I2")
    )
    circuits = Circuit("1", ("U1", "I1")), Circuit("2", ("U2", "I2"))
    chains = Chains(Setup(2000.0, channels, Analysis(mode="dc", circuits=circuits)))
    list(chains.run([(np.ones((4, 600)), 0, ())]))


@cache
def _measure_transient() -> None:
    """The rate is high enough for a bin to have several samples."""
    wave = np.sin(np.arange(1280) * np.pi / 128)
    wave[600] = 2
    meter = HalfCycleMeter(Setup(12800.0, (Channel("U1", "voltage"),)))
    list(chain(meter.feed(wave[None], 0), meter.finish()))


@cache
def _measure_two_wattmeters() -> None:
    """Reach the kernels for three phases, for unequal delays and for a sensor correction."""
    wave = np.sin(np.arange(600) * np.pi / 20)
    channels = (
        *(Channel(f"U{n}", "voltage", 1e-4 * n) for n in (1, 2)),
        *(Channel(f"I{n}", "current", 3e-4 * n, correction=((50, 1, 0),)) for n in (1, 2)),
    )
    chains = Chains(Setup(2000.0, channels, Analysis(wiring="3p3w")))
    list(chains.run([(np.tile(wave[:, None], 4).T, 0, ())]))


@cache
def _measure_test_signals(widths: tuple[int, ...], mode: Literal["grid", "drive"]) -> None:
    rate_hz = 2000.0
    t = np.arange(int(0.4 * rate_hz)) / rate_hz
    beating = np.sin(2 * np.pi * 50 * t) + 0.05 * np.sin(2 * np.pi * 58 * t)
    stepped = beating * np.where(t < 0.1, 0.5, 1)
    # Two channels are also resampled singly, and unlike one they reach the power kernels.
    for width in (max(2, width) for width in widths):
        channels = tuple(Channel(str(n), "current" if n % 2 else "voltage") for n in range(width))
        for signal, analysis in ((beating, Analysis(mode=mode)), (stepped, Analysis())):
            samples = np.tile(signal[:, None], width).T
            list(Chains(Setup(rate_hz, channels, analysis)).run([(samples, 0, ())]))
