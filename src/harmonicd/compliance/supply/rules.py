"""Applies one limit, under one criterion, to the rows of each day or week."""

from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonicd.storage.history.condensed import Condensed

from .ranking import Ranking, rank
from .supply_limits import Criterion, Limit, SupplyLimits


class Site(NamedTuple):
    """The channels and the nominal values of the supply that is surveyed."""

    voltages: tuple[str, ...]
    currents: tuple[str, ...]
    nominal_v: float
    """The nominal value of what the voltage channels measure."""
    line_v: float
    nominal_hz: float


class LimitColumn(NamedTuple):
    """One value that a rule limits. A current's limit is in % of the demand current."""

    phase: str
    quantity: str
    order: int | None
    high: float


class Span(NamedTuple):
    """A day or a week."""

    start_us: int
    end_us: int
    remainder: bool
    """Whether it is the time after the last whole one, or a carrier was not measured throughout
    it. It can fail, but its gaps are no fault."""


def distortion(levels: NDArray[np.float32], to_order: int) -> NDArray[np.float32]:
    """√Σ subgroup² of the known orders from 2 on. The orders are the last axis of `levels`."""
    squares = np.square(levels[..., 2 : to_order + 1], order="C")
    np.fmax(squares, 0, out=squares)
    return np.asarray(np.sqrt(squares.sum(axis=-1)) + 0 * levels[..., 2])


class Rule:
    """One limit under one criterion, with a ranking for each day or week.

    A limit on signalling has a rule for each carrier.
    """

    def __init__(
        self,
        table: SupplyLimits,
        limit: Limit,
        criterion: Criterion,
        site: Site,
        edition: str,
        carrier_hz: float | None = None,
    ) -> None:
        self.carrier_hz: Final = carrier_hz
        self.limit: Final = limit
        self.criterion: Final = criterion
        self._site: Final = site
        self._of_fundamental: Final = table.voltage_base == "fundamental"
        self.rankings: Final[list[tuple[Span, Ranking]]] = []
        names = site.currents if limit.of == "current" else site.voltages
        percents = table.percent_by_order(limit, edition)
        self._orders: Final = np.flatnonzero(percents > 0)
        level = limit.at(carrier_hz) if carrier_hz else limit.high
        limited: list[tuple[str, int | None, float]] = [(limit.quantity, None, level or 0.0)]
        if limit.quantity == "harmonic":
            limited = [("harmonic", h, float(percents[h])) for h in self._orders.tolist()]
            if limit.total:
                limited.append(("tdd" if limit.of == "current" else "thd", None, limit.total))
        self._phases: Final = ("",) if limit.quantity in ("frequency", "unbalance") else names
        self.columns: Final = [
            LimitColumn(phase, quantity, order, high * criterion.times)
            for phase in self._phases
            for quantity, order, high in limited
        ]

    def add(self, span: Span, rows: Condensed, expected: int) -> None:
        """`rows` are the valid ones. `expected` does not count the rows that events excluded."""
        if not self.columns:
            return
        # A day of 3 s values is large, so take one phase at a time.
        by_phase = [self._rank(rows, phase, expected) for phase in range(len(self._phases))]
        self.rankings.append((span, Ranking(*map(np.concatenate, zip(*by_phase, strict=True)))))

    def _rank(self, rows: Condensed, phase: int, expected: int) -> Ranking:
        with np.errstate(all="ignore"):
            values = np.atleast_2d(self._values(rows, phase))
            highs = np.array([[c.high] for c in self.columns[: len(values)]], values.dtype)
            if self.limit.low:
                highs = np.where(values < 0, -self.limit.low * self.criterion.times, highs)
            return rank(values / highs, rows.time_us, expected, self.criterion.percent)

    def _values(self, rows: Condensed, phase: int) -> NDArray[np.float32]:
        """A phase's values in per cent: (rows,), or for harmonics (columns, rows).

        Plt has no unit, and currents are in hundredths of an ampere.
        """
        site, current = self._site, self.limit.of == "current"
        match self.limit.quantity:
            case "frequency":
                return np.asarray(100 * (rows.system[:, 0].astype(float) / site.nominal_hz - 1))
            case "unbalance":
                return rows.system[:, 1]
            case "plt":
                return rows.levels[:, phase, 0]
            case "signalling":
                levels_v = rows.signalling(self.carrier_hz or 0)[:, phase]
                return np.asarray(levels_v * (100 / site.nominal_v))
            case "voltage":
                return np.asarray(
                    100 * (rows.levels[:, phase, 0].astype(float) / site.nominal_v - 1)
                )
        levels = rows.levels[:, len(site.voltages) + phase if current else phase]
        values = np.empty((len(self._orders) + bool(self.limit.total), len(levels)), np.float32)
        values[: len(self._orders)] = levels.T[self._orders]
        if self.limit.total:
            values[-1] = distortion(levels, self.limit.total_to_order)
        values *= 100 / (1 if current else levels[:, 1] if self._of_fundamental else site.nominal_v)
        return values
