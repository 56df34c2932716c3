"""Runs one `Chain` for each circuit of a bench, on the same stream of samples.

The chains know nothing of each other. Only two things join them here: a circuit without a
fundamental borrows its window edges, and an efficiency takes the powers of several.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from operator import methodcaller
from typing import Final

import numpy as np

from harmonicd.circuit_names import require_circuit

from ..backlog import Chunk
from ..chain import EVERYTHING, Blocks, Chain, MeterResult, Result, Wanted
from ..compiled import Floats
from ..lines.transformer import DeferredSurface, Transformed
from ..meters.meter import Clock, no_clock
from ..on_demand import ON_DEMAND_METERS, MeterSwitch
from ..setup import Setup
from ..sync.edges import BorrowedEdges
from ..sync.synchroniser import Excerpt
from ..sync.tracker import Cut
from ..window.frame import Frame
from .efficiency import Balance, EfficiencyMeter
from .flow import FlowMeter
from .split import efficiencies, split

_PIECE_S: Final = 1.0  # No circuit gets further ahead of the others than this, in a long block.

ChainStep = tuple[Chain, Cut | MeterResult]
ChainResult = tuple[Chain, Result]
Surfaces = dict[Chain, Floats | DeferredSurface]


class Chains:
    """Has the steps of a `Chain`, and gives each result with its chain.

    With `only`, it runs just that circuit and the one that gives it its edges, and no efficiency.
    """

    def __init__(
        self,
        bench: Setup,
        recording: bool = False,
        wanted: Wanted = EVERYTHING,
        only: str | None = None,
    ) -> None:
        self.setup: Final = bench
        setups = split(bench)
        self.names: Final = [setup.circuit for setup in setups]
        """Of all circuits, in the order of their definition."""
        leader = next((s for s in setups if s.analysis.has_fundamental), setups[0])
        if only is not None:
            chosen = setups[self.names.index(require_circuit(only, self.names))]
            follows = chosen is not leader and not chosen.analysis.has_fundamental
            setups = [leader, chosen] if follows else [chosen]
        self._borrowed: Final = {
            setup.circuit: BorrowedEdges(setup, leader)
            for setup in setups
            if setup is not leader and not setup.analysis.has_fundamental
        }
        self._leader: Final = leader.circuit
        self.all: Final = {
            setup.circuit: Chain(setup, recording, wanted, self._borrowed.get(setup.circuit))
            for setup in sorted(setups, key=lambda setup: setup is not leader)
        }
        """By name, with the circuit that lends its edges first."""
        names = [channel.name for channel in bench.channels]
        self._rows: Final = {
            name: [names.index(channel.name) for channel in chain.setup.channels]
            for name, chain in self.all.items()
        }
        self.switches: Final = [
            (chain, MeterSwitch(kind, chain.setup, self._rows[name], chain.source_flags))
            for kind in ON_DEMAND_METERS
            for name, chain in self.all.items()
            if chain.setup.analysis.mode != "shaft"
        ]
        """The meters on demand. `feed` leaves them out: whoever wants their results feeds them."""
        joined = efficiencies(bench) if only is None else ()
        other_ac = {s.circuit for s in setups if s.analysis.has_fundamental and s is not leader}
        self._efficiencies: Final = [
            EfficiencyMeter(
                sides,
                f"efficiency/{sides.name}" if n else "efficiency",
                bench.sample_rate_hz,
                has_other_cycles=not other_ac.isdisjoint(sides.input + sides.output),
            )
            for n, sides in enumerate(joined)
        ]
        self._flows: Final = {
            name: FlowMeter(self.all[name].setup, self.all[name].layout)
            for name in {name for sides in joined for name in sides.input + sides.output}
        }

    def set_clock(self, clock: Clock) -> None:
        for chain in self.all.values():
            chain.set_clock(clock)
        for _, switch in self.switches:
            switch.clock = clock

    def add_source_flag(self, flag: str, first: int, end: int) -> None:
        """Flag the samples from `first` up to `end`, before feeding them."""
        for chain in self.all.values():
            chain.source_flags.add(flag, first, end)

    def source_flags(self, start: float, end: float) -> tuple[str, ...]:
        return next(iter(self.all.values())).source_flags.within(start, end)

    def feed(
        self, samples: Floats, first_index: int, overloaded: Sequence[int] = ()
    ) -> Iterator[ChainStep]:
        """Take (channels, n) samples. Transform each cut before asking for the next."""
        step = math.ceil(_PIECE_S * self.setup.sample_rate_hz)
        for at in range(0, max(1, samples.shape[1]), step):
            piece = samples[:, at : at + step]
            for name, chain in self.all.items():
                own, own_overloaded = self._select(name, piece, overloaded)
                yield from self._lending(chain, chain.feed(own, first_index + at, own_overloaded))

    def feed_chunk(self, chunk: Chunk) -> Iterator[ChainStep]:
        """Like `feed`. The excerpts of these cuts stay valid afterwards."""
        for name, chain in self.all.items():
            storage, overloaded = self._select(name, chunk.storage, chunk.overloaded, chunk.at)
            own = chunk._replace(storage=storage, overloaded=overloaded)
            yield from self._lending(chain, chain.feed_chunk(own))

    def finish(self, complete: bool = True) -> Iterator[ChainStep]:
        """Call after the last samples. `complete` is false if the stream was stopped early."""
        for chain in self.all.values():
            yield from self._lending(chain, chain.finish(complete))

    def _select(
        self, circuit: str, samples: Floats, overloaded: Sequence[int], at: int = 0
    ) -> tuple[Floats, Sequence[int]]:
        """A copy of a circuit's rows from column `at` on, since its chain may write before that."""
        if not self.setup.analysis.circuits:
            return samples, overloaded
        rows = self._rows[circuit]
        own = np.empty((len(rows), samples.shape[1]))
        for place, row in enumerate(rows):
            own[place, at:] = samples[row, at:]
        return own, [rows.index(row) for row in overloaded if row in rows]

    def _lending(self, chain: Chain, items: Iterator[Cut | MeterResult]) -> Iterator[ChainStep]:
        for item in items:
            if isinstance(item, Cut) and chain.setup.circuit == self._leader:
                for edges in self._borrowed.values():
                    edges.lend(item)
            yield chain, item

    def transform(
        self, chain: Chain, excerpts: Sequence[Excerpt], clock: Clock
    ) -> list[Transformed]:
        """Take all that is needed from the samples of a circuit's windows, on any thread."""
        windows = chain.transformer.transform(excerpts, clock)
        if meter := self._flows.get(chain.setup.circuit):
            for n, (excerpt, window) in enumerate(zip(excerpts, windows, strict=True)):
                powers = meter.cycle_powers(
                    window.frame, *chain.transformer.coarse_surface(excerpt)
                )
                windows[n] = window._replace(cycle_powers=powers)
        return windows

    def transform_surface(
        self, chain: Chain, frame: Frame, surface: Floats, time_ns: int | None
    ) -> Transformed:
        """The same for a window that the daemon has filled a surface with."""
        window = chain.transformer.transform_surface(frame, surface, time_ns)
        meter = self._flows.get(chain.setup.circuit)
        return window._replace(cycle_powers=meter.cycle_powers(frame, surface)) if meter else window

    def measure(self, chain: Chain, windows: Sequence[Transformed]) -> Iterator[list[ChainResult]]:
        """For each window: its quantities, then the aggregates and efficiencies that it ends."""
        name = chain.setup.circuit
        for window, (measurement, summaries) in zip(windows, chain.measure(windows), strict=True):
            results: list[ChainResult] = [(chain, measurement)]
            results += [(chain, summary) for summary in summaries]
            if window.cycle_powers is not None:
                flow = self._flows[name].flow(measurement, window.cycle_powers)
                results += self._balances(methodcaller("add", name, flow))
            yield results

    def conclude(self) -> list[ChainResult]:
        """The efficiencies and aggregates that the end of the stream cuts short. Call this once."""
        aggregates = [(c, summary) for c in self.all.values() for summary in c.conclude()]
        return [*self._balances(EfficiencyMeter.finish), *aggregates]

    def _balances(self, step: Callable[[EfficiencyMeter], Iterator[Balance]]) -> list[ChainResult]:
        """An efficiency goes with the chain of its first input."""
        balances = (balance for meter in self._efficiencies for balance in step(meter))
        return [(self.all[balance.inputs[0]], balance) for balance in balances]

    def run(
        self, blocks: Blocks, clock: Clock = no_clock, surfaces: Surfaces | None = None
    ) -> Iterator[ChainResult]:
        """Measure a whole stream. `surfaces` holds each window while it is yielded."""
        self.set_clock(clock)
        steps = (step for block in blocks for step in self.feed(*block))
        for chain, item in itertools.chain(steps, self.finish()):
            if isinstance(item, MeterResult):
                yield chain, item
                continue
            excerpt = chain.excerpt(item)
            if surfaces is not None:
                surfaces[chain] = chain.transformer.surface(excerpt)
            yield from next(self.measure(chain, self.transform(chain, [excerpt], clock)))
        yield from self.conclude()
