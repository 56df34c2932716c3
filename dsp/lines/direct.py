"""The lines of a window's surface, to 10⁻⁷, without resampling its 32768 points.

A line is a sum over the points, and each point a sum over samples. So each sample adds to a line:

- An *inner* sample, whose filter response lies wholly in the window, adds just itself at its own
  instant, times the filter's gain at that line.
- The window's ends cut the responses of the other samples. Their sum over the points near each end
  is taken by Gauss's rule, from the filter's output at a few nodes.

Inner samples and nodes then go through one non-uniform FFT. The window's ends need not meet. If the
top line lies past the flat part of the filter, as a bend may make it, nodes cover the whole window.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Final

import numpy as np

from ..buffer_pool import BufferPool
from ..compiled import Complexes, Floats, Indices, kernel
from ..resample.line_filter import gain_at
from ..resample.resampler import END_POINTS, Resampler, batches
from ..setup import POINTS, Setup
from ..sync.synchroniser import Excerpt
from .grid import ROWS, CellGrid, bump_table, count_cells, count_inside, spread, wrap
from .nodes import Window, at_nodes, choose_rule, inner_samples

_TILE: Final = 512  # The places of this many samples stay in the processor's L1 cache.
_FLAT: Final = np.ones(2)  # The gains for a window without inner samples: nodes need none.


@kernel
def _fill_cells(
    table: Floats,
    samples: Floats,
    starts: Indices,
    window: Window,
    taps: int,
    span: int,
    nodes: Floats,
    node_weights: Floats,
    outputs: Floats,
    cells: Floats,
) -> None:
    """Spread the inner samples, and the filter's `outputs` at the nodes."""
    start, length, bend = window
    flat, count, rows = cells.ravel(), count_inside(cells), len(outputs)
    sources, targets = np.empty(ROWS, np.intp), np.empty(ROWS, np.intp)
    for row in range(ROWS):
        sources[row] = min(row, rows - 1) * outputs.shape[1]
        targets[row] = min(row, rows) * cells.shape[1]
    for cell in range(rows * cells.shape[1]):
        flat[cell] = 0.0
    places, weights = np.empty(max(_TILE, len(nodes))), np.empty(_TILE)
    half = len(node_weights) // 2
    for n in range(len(nodes)):
        places[n] = nodes[n] * count
    for at in range(0, 2 * half, half):
        near = places[at : at + half]
        spread(table, outputs.ravel()[at:], sources, near, node_weights[at:], flat, targets, rows)
    first, end = inner_samples(window, taps, span)
    step = 1 / length
    for at in range(first, end, _TILE):
        size = min(_TILE, end - at)
        for n in range(size):
            share = (at + n - start) * step
            places[n] = count * share * (1 + bend / 2 * (share - 1))
            weights[n] = step * (1 + bend * (share - 0.5))
        for row in range(ROWS):
            sources[row] = starts[min(row, rows - 1)] + at
        spread(table, samples, sources, places[:size], weights, flat, targets, rows)
    for row in range(rows):
        wrap(cells[row])


@kernel
def _scale(
    spectra: Complexes,
    scales: Floats,
    gains: Floats,
    spacing: float,
    outputs: Floats,
    rows: Indices,
    lines: Complexes,
    ends: Floats,
) -> None:
    """Fill these rows of `lines` and `ends`. `spacing` is that of the lines, over the rate."""
    factors = np.empty(lines.shape[1])
    for k in range(len(factors)):
        factors[k] = scales[k] * gain_at(gains, k * spacing)
    for n, row in enumerate(rows):
        spectrum, out = spectra[n], lines[row]
        for k in range(len(factors)):
            out[k] = complex(spectrum[k].real * factors[k], spectrum[k].imag * factors[k])
        for k in range(ends.shape[1]):
            ends[row, k] = outputs[n, k - ends.shape[1]]


class DirectTransform:
    """Takes the lines of windows straight from their samples. Any thread may use it."""

    def __init__(self, setup: Setup, resampler: Resampler) -> None:
        self._rate_hz: Final = setup.sample_rate_hz
        self._channels: Final = len(setup.channels)
        self._resampler: Final = resampler
        self._batches: Final = list(batches(setup, range(ROWS, 0, -1)))
        self._grids: Final = BufferPool(lambda: lru_cache(maxsize=8)(CellGrid))

    def lines(
        self, excerpts: Sequence[Excerpt], counts: Sequence[int]
    ) -> Iterator[tuple[Complexes, Floats]]:
        """Each window's lines, as `Transform.lines` gives them, and its surface's `END_POINTS`."""
        with self._grids.borrow() as grid_for:
            for excerpt, count in zip(excerpts, counts, strict=True):
                lines = np.empty((self._channels, count), np.complex128)
                ends = np.empty((self._channels, len(END_POINTS)))
                self._transform(grid_for, excerpt, lines, ends)
                yield lines, ends

    def _transform(
        self,
        grid_for: Callable[[int, int], CellGrid],
        excerpt: Excerpt,
        lines: Complexes,
        ends: Floats,
    ) -> None:
        cut, raw = excerpt.cut, excerpt.raw
        length, bend, samples = cut.end - cut.start, cut.bend, raw.storage.ravel()
        line_filter = self._resampler.line_filter(length / self._rate_hz)
        whole = (lines.shape[1] - 1) / length * (1 + abs(bend) / 2) > line_filter.flat
        span, _, nodes, weights = rule = choose_rule(line_filter, length, bend, whole)
        taps, gains = line_filter.taps, _FLAT if 2 * span == POINTS else line_filter.gains
        for delay, rows in self._batches:
            first, start = divmod(cut.start + delay, 1)
            starts = rows * raw.storage.shape[1] + (cut.origin + int(first) - raw.shift)
            window, grid = (start, length, bend), grid_for(len(rows), count_cells(lines.shape[1]))
            outputs = at_nodes(samples, starts, window, line_filter, rule)
            bumps, cells = bump_table(), grid.cells
            _fill_cells(bumps, samples, starts, window, taps, span, nodes, weights, outputs, cells)
            grid.transform()
            _scale(grid.spectra, grid.scales, gains, 1 / length, outputs, rows, lines, ends)
