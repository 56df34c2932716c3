"""The half cycles that a run would have given behind the impedance, from its raw samples."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Final

import msgspec
import numpy as np

from harmonicd.client import HalfCycles, Samples
from harmonicd.dsp.meters.fictitious_grid import FictitiousGrid
from harmonicd.dsp.meters.half_cycle_meter import HalfCycleMeter
from harmonicd.dsp.setup import Analysis, Channel, Setup

from .circuit import find_circuit
from .options import FlickerOptions


class SimulatedImpedance:
    """Its records count in samples of their own, lower rate."""

    def __init__(self, options: FlickerOptions) -> None:
        self._options: Final = options
        self._stretch: tuple[FictitiousGrid, HalfCycleMeter] | None = None
        self._last: Samples | None = None
        self._next = 0
        # Loading the kernels takes seconds, in which a daemon would drop what is not collected.
        setup = Setup(6400, (Channel("U", "voltage"), Channel("I", "current")))
        wave = np.sin(np.arange(3200) * np.pi / 64)
        rows = FictitiousGrid(setup, [0], [1], 1.0, np.zeros((1, 1), complex)).feed(
            np.array([wave, wave])
        )
        meter = HalfCycleMeter(setup)
        list(chain(meter.feed(rows, 0), meter.finish()))

    def feed(self, block: Samples) -> Iterator[HalfCycles]:
        if self._last and block.first_index != self._last.first_index + self._last.shape[1]:
            yield from self.finish()
        self._last = block
        self._stretch = self._stretch or self._begin(block)
        yield from self._advance(np.array(block.array(), np.float64), ended=False)

    def finish(self) -> Iterator[HalfCycles]:
        if self._last:
            yield from self._advance(np.empty((len(self._last.channels), 0)), ended=True)
        self._stretch = None

    def _begin(self, block: Samples) -> tuple[FictitiousGrid, HalfCycleMeter] | None:
        method, names = block.setup["analysis"], block.channels
        units = dict(zip(names, block.units, strict=True))
        given = {
            c["name"]: Channel(
                c["name"], c["quantity"], c["delay_s"], connection=c.get("connection", "")
            )
            for c in block.setup["channels"]
        }
        keys = "nominal_frequency_hz", "lamp_v", "wiring", "common_line"
        analysis = Analysis(**{key: method.get(key) for key in keys})
        setup = Setup(block.sample_rate_hz, tuple(given.values()), analysis)
        circuit = find_circuit(units, setup.three_wires, self._options)
        voltages, currents, ohms = circuit.drops_ohm(names)
        if not currents:
            return None
        rows = [names.index(u) for u in voltages], [names.index(i) for i in currents]
        grid = FictitiousGrid(setup, *rows, circuit.mains.measured_v, ohms)
        self._rate_hz, self._next = (
            setup.sample_rate_hz / grid.factor,
            block.first_index // grid.factor,
        )
        channels = tuple(given[name] for name in voltages + currents)
        analysis = analysis if circuit.wires else replace(analysis, wiring=None)
        return grid, HalfCycleMeter(Setup(self._rate_hz, channels, analysis).without_delays())

    def _advance(self, samples: np.ndarray, ended: bool) -> Iterable[HalfCycles]:
        if not (self._stretch and self._last):
            return []
        grid, meter = self._stretch
        with np.errstate(all="ignore"):
            rows = grid.feed(samples, ended)
        results = [*meter.feed(rows, self._next), *(meter.finish() if ended else meter.catch_up())]
        self._next += rows.shape[1]
        head = {"run": self._last.run, "seq": 0, "sample_rate_hz": self._rate_hz}
        batches = (head | vars(each) for each in results if each.topic == "half_cycles")
        return [msgspec.convert(batch, HalfCycles) for batch in batches]
