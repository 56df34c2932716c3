"""Runs a recording through its `Chains` in chunks of several windows, on several threads.

Each stage runs once a chunk, so its code stays in the processor's caches. The calling thread tracks
and measures one chunk, while other threads read the next and resample and transform the windows.
A chunk never changes after the chain has taken it, so the threads need no lock.
"""

import heapq
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Final

import numpy as np

from harmonicd.common.prefetch import Executor, prefetch, read_ahead, run_now
from harmonicd.dsp.backlog import Chunk, copy_in
from harmonicd.dsp.chain import Blocks, Chain, MeterResult
from harmonicd.dsp.circuits.chains import ChainResult, Chains, ChainStep, Surfaces
from harmonicd.dsp.compiled import Floats
from harmonicd.dsp.lines.transformer import Transformed
from harmonicd.dsp.meters.meter import Clock
from harmonicd.dsp.sync.synchroniser import Excerpt
from harmonicd.dsp.sync.tracker import Cut

_MAX_SAMPLES: Final = 2**22  # In a chunk, over all channels. This bounds memory.
_SHORTEST_S, _USUAL_S, _LONGEST_S = 0.3, 3.0, 30.0
_USUAL_LENGTH: Final = 2**19  # At a low rate, a chunk grows to this many samples of each channel.
_HEADROOM_S: Final = 0.4  # For the previous chunk's unused samples: a window and the look-ahead.
# Windows times channels that are transformed, and then measured, together. This bounds memory.
_BATCH_ROWS: Final = 720

_Step = tuple[Chain, Excerpt | MeterResult]


def run_in_chunks(
    chains: Chains,
    blocks: Blocks,
    clock: Clock,
    executor: Executor,
    surfaces: Surfaces | None = None,
) -> Iterator[ChainResult]:
    """The results of `Chains.run`, sooner. It reads many windows ahead, so is not for live use."""
    rate_hz, rows = chains.setup.sample_rate_hz, len(chains.setup.channels)
    longest = min(max(_USUAL_S * rate_hz, _USUAL_LENGTH), _LONGEST_S * rate_hz)
    length = round(min(_MAX_SAMPLES / rows, longest))
    if length < _SHORTEST_S * rate_hz:
        yield from chains.run(blocks, clock, surfaces)
        return
    chains.set_clock(clock)

    def submit(batch: list[_Step]) -> Iterator[ChainResult]:
        """Start the transforms now. The iterator waits for them, and measures the windows."""
        excerpts = defaultdict[Chain, list[Excerpt]](list)
        for chain, item in batch:
            if isinstance(item, Excerpt):
                excerpts[chain].append(item)
        waits = {
            chain: executor(partial(chains.transform, chain, own, clock))
            for chain, own in excerpts.items()
        }
        return _measured(chains, batch, waits, surfaces)

    chunks = prefetch(_chunks(blocks, length, round(_HEADROOM_S * rate_hz)), executor)
    size = _BATCH_ROWS * len(chains.all) // rows
    batches = (batch for chunk in chunks for batch in _batches(chains.feed_chunk(chunk), size))
    for results in read_ahead(map(submit, batches), 0 if executor is run_now else 2):
        yield from results
    for batch in _batches(chains.finish(), size):
        yield from submit(batch)
    yield from chains.conclude()


def _batches(steps: Iterable[ChainStep], size: int) -> Iterator[list[_Step]]:
    """The steps of all circuits in the order of time, in lists with up to `size` windows."""
    by_chain = defaultdict[Chain, list[_Step]](list)
    for chain, item in steps:
        by_chain[chain].append((chain, chain.excerpt(item) if isinstance(item, Cut) else item))
    batch, windows = list[_Step](), 0
    for step in heapq.merge(*by_chain.values(), key=lambda step: step[1].end):
        batch.append(step)
        if (windows := windows + isinstance(step[1], Excerpt)) == size:
            yield batch
            batch, windows = [], 0
    yield from [batch] if batch else ()


def _measured(
    chains: Chains,
    batch: list[_Step],
    waits: Mapping[Chain, Callable[[], list[Transformed]]],
    surfaces: Surfaces | None,
) -> Iterator[ChainResult]:
    """The batch, with each window's results in place of its excerpt."""
    windows = {chain: chains.measure(chain, wait()) for chain, wait in waits.items()}
    for chain, item in batch:
        if isinstance(item, Excerpt):
            if surfaces is not None:
                surfaces[chain] = chain.transformer.deferred_surface(item)
            yield from next(windows[chain])
        else:
            yield chain, item


def _chunks(blocks: Blocks, length: int, headroom: int) -> Iterator[Chunk]:
    """Join blocks. A chunk ends early at a gap, a change of overload, or an error of the source."""
    unused: list[Floats] = []

    def new_storage(rows: int) -> Floats:
        # Reuse a buffer once nothing refers to it: page faults cost more than the copy.
        memory = unused.pop() if unused else np.empty((rows, headroom + length))
        weakref.finalize(storage := memory.view(), unused.append, memory)
        return storage

    chunk: Chunk | None = None
    try:
        for samples, index, overloaded in blocks:
            has_gap = chunk and index != chunk.first_index + chunk.length
            if chunk and (has_gap or overloaded != chunk.overloaded):
                yield chunk
                chunk = None
            while samples.shape[1]:
                chunk = chunk or Chunk(new_storage(len(samples)), headroom, 0, index, overloaded)
                count = min(samples.shape[1], length - chunk.length)
                copy_in(samples[:, :count], chunk.storage, headroom + chunk.length)
                chunk = chunk._replace(length=chunk.length + count)
                samples, index = samples[:, count:], index + count
                if chunk.length == length:
                    yield chunk
                    chunk = None
    except Exception:
        yield from [chunk] if chunk else ()
        raise
    yield from [chunk] if chunk else ()
