"""A non-uniform FFT: the lines of values that lie anywhere in a window.

Each value is spread over the twelve nearest cells of an even grid, in the shape of a Kaiser-Bessel
bump. The grid is transformed, and each line is divided by the bump's own spectrum. The error is
about 10⁻⁸ of a tone. FINUFFT does this only for complex values, which doubles the work.
"""

import math
from functools import cache
from typing import Final

import numpy as np
import pyfftw

from ..compiled import Complexes, Floats, Indices, aligned_zeros, inner
from ..simd.twelve import WIDTH, add_to, load, multiply_add, pass_on, zeros

ROWS: Final = 6
"""This many rows are spread at once. They share the bumps, which are half of the work."""
# As a share of the cells. The bump removes what would alias below it. With a little over 0.352, a
# recorder that takes 128, 256 or 512 samples a cycle needs only five cells for four samples.
_TOP_LINE: Final = 0.356
_BETA: Final = 0.99 * math.pi * WIDTH * (1 - _TOP_LINE)  # Its main lobe ends before the alias.
_MARGIN: Final = 8  # Cells before and after the window, where the bumps at its ends overhang.
_PIECES: Final = 32  # Between two cells, the bump is this many cubics, each right to 10⁻⁹.
_STRIDE: Final = 16  # A vector of the table fills two cache lines.


@cache
def bump_table() -> Floats:
    """(4 × `_PIECES`, `_STRIDE`): for each piece, the cubics of the cells, highest power first."""
    nodes = (1 + np.cos(np.pi * np.arange(0.5, 4) / 4)) / 2
    past = (np.arange(_PIECES)[:, None] + nodes) / _PIECES
    distance = np.arange(WIDTH) - (WIDTH // 2 - 1) - past[..., None]
    bump = np.i0(_BETA * np.sqrt(1 - (2 * distance / WIDTH) ** 2))
    table = aligned_zeros(4 * _PIECES, _STRIDE)
    table[:, :WIDTH] = np.linalg.solve(np.vander(nodes), bump).reshape(-1, WIDTH)
    return table


@cache
def count_cells(lines: int) -> int:
    """The fewest cells for this many lines, among the sizes that FFTW is quick at unmeasured."""
    least = max(32.0, lines / _TOP_LINE)
    return min(size << math.ceil(math.log2(least / size)) for size in (16, 20, 25))


@inner
def spread(
    table: Floats,
    values: Floats,
    starts: Indices,
    places: Floats,
    weights: Floats,
    cells: Floats,
    targets: Indices,
    rows: int,
) -> None:
    """Add each values[starts[r] + n] × weights[n] around cell places[n] of the row at targets[r].

    The places rise. The sums of the cells under the bump stay in registers, and each is stored when
    the bump has passed it. Only the first `rows` count, but all `ROWS` must be given.
    """
    x0, x1, x2, x3, x4, x5 = starts[0], starts[1], starts[2], starts[3], starts[4], starts[5]
    y0, y1, y2, y3, y4, y5 = targets[0], targets[1], targets[2], targets[3], targets[4], targets[5]
    s0 = s1 = s2 = s3 = s4 = s5 = zeros()
    behind = _MARGIN - (WIDTH // 2 - 1)
    cell = int(places[0]) + behind
    pieces, pasts = np.empty(len(places), np.intp), np.empty(len(places))
    for n in range(len(places)):  # A loop of its own, which the compiler vectorises.
        pieces[n] = int(places[n] * _PIECES)
        pasts[n] = places[n] * _PIECES - pieces[n]
    for n in range(len(places)):
        piece = pieces[n]
        while cell < piece // _PIECES + behind:
            s0 = pass_on(cells, y0 + cell, s0)
            if rows > 1:
                s1, s2 = pass_on(cells, y1 + cell, s1), pass_on(cells, y2 + cell, s2)
            if rows > 3:
                s3, s4 = pass_on(cells, y3 + cell, s3), pass_on(cells, y4 + cell, s4)
                s5 = pass_on(cells, y5 + cell, s5)
            cell += 1
        past, cubic = pasts[n], piece % _PIECES * 4 * _STRIDE
        bump = load(table, cubic)
        for power in range(1, 4):
            bump = multiply_add(bump, past, load(table, cubic + power * _STRIDE))
        bump = multiply_add(bump, weights[n], zeros())
        s0 = multiply_add(bump, values[np.uintp(x0 + n)], s0)
        if rows > 1:
            s1 = multiply_add(bump, values[np.uintp(x1 + n)], s1)
            s2 = multiply_add(bump, values[np.uintp(x2 + n)], s2)
        if rows > 3:
            s3 = multiply_add(bump, values[np.uintp(x3 + n)], s3)
            s4 = multiply_add(bump, values[np.uintp(x4 + n)], s4)
            s5 = multiply_add(bump, values[np.uintp(x5 + n)], s5)
    for target, sums in ((y0, s0), (y1, s1), (y2, s2), (y3, s3), (y4, s4), (y5, s5)):
        add_to(cells, target + cell, sums)


@inner
def count_inside(cells: Floats) -> int:
    """The cells of a row that lie in the window."""
    return int(cells.shape[1]) - 2 * _MARGIN


@inner
def wrap(row: Floats) -> None:
    """Add what overhangs each end of the window to its other end."""
    count = len(row) - 2 * _MARGIN
    for cell in range(_MARGIN):
        row[count + cell] += row[cell]
        row[_MARGIN + cell] += row[count + _MARGIN + cell]


class CellGrid:
    """The memory and the FFTW plan for up to `ROWS` rows of `count` cells, for one thread."""

    def __init__(self, rows: int, count: int) -> None:
        self.cells: Final = aligned_zeros(rows + 1, count + 2 * _MARGIN)
        """The last row takes what is spread for rows that do not exist."""
        self.spectra: Final[Complexes] = aligned_zeros(rows, count + 8).view(np.complex128)
        inside, lines = self.cells[:rows, _MARGIN:-_MARGIN], self.spectra[:, : count // 2 + 1]
        # To measure a plan would take longer than to analyse most recordings.
        self.transform: Final = pyfftw.FFTW(inside, lines, flags=["FFTW_ESTIMATE"]).execute
        shares = np.arange(int(_TOP_LINE * count) + 1) / count
        root = np.sqrt(_BETA**2 - (np.pi * WIDTH * shares) ** 2)
        self.scales: Final = root / (WIDTH * np.sinh(root)) * np.where(shares, math.sqrt(2), 1)
        """The factors that turn `spectra` into RMS phasors, for weights that sum to 1."""
