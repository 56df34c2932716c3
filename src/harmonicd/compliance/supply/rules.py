"""One limit under one criterion: the values that it takes from the rows, and how they stood."""

from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonicd.storage.history.condensed import Condensed

from .ranking import Standing, rank
from .supply_limits import Criterion, Limit, SupplyLimits


class Site(NamedTuple):
    voltages: tuple[str, ...]
    currents: tuple[str, ...]
    nominal_v: float
    """Of the voltage channels."""
    line_v: float
    nominal_hz: float


class Judged(NamedTuple):
    """A value that is held against a limit. A current's limit is in % of the demand current."""

    phase: str
    quantity: str
    order: int | None
    high: float


class Span(NamedTuple):
    """A day or a week."""

    start_us: int
    end_us: int
    rest: bool
    """It is what is left after the whole ones: it can fail, but its missing time is no fault."""


def distortion(levels: NDArray[np.float32], to_order: int) -> NDArray[np.float32]:
    """√Σ subgroup² from order 2 on, of those that are known. `levels` ends in the orders' axis."""
    squares = np.square(levels[..., 2 : to_order + 1])
    return np.asarray(np.sqrt(np.nansum(squares, axis=-1)) + 0 * levels[..., 2])


class Rule:
    def __init__(
        self, table: SupplyLimits, limit: Limit, criterion: Criterion, site: Site, edition: str
    ) -> None:
        self.limit: Final = limit
        self.criterion: Final = criterion
        self._site: Final = site
        self._of_fundamental: Final = table.voltage_base == "fundamental"
        self.standings: Final[list[tuple[Span, Standing]]] = []
        names = site.currents if limit.of == "current" else site.voltages
        percents = table.percent_by_order(limit, edition)
        self._orders: Final = np.flatnonzero(percents > 0)
        own: list[tuple[str, int | None, float]] = [(limit.quantity, None, limit.high or 0.0)]
        if limit.quantity == "harmonic":
            own = [("harmonic", order, float(percents[order])) for order in self._orders.tolist()]
            own += (
                [("tdd" if limit.of == "current" else "thd", None, limit.total)]
                if limit.total
                else []
            )
        self.judged: Final = [
            Judged(phase, quantity, order, high * criterion.times)
            for phase in ([""] if limit.quantity in ("frequency", "unbalance") else names)
            for quantity, order, high in own
        ]

    def add(self, span: Span, rows: Condensed, expected: int) -> None:
        """`rows` are the valid ones, and `expected` leaves out those that events touched."""
        if not self.judged:
            return
        with np.errstate(all="ignore"):
            values = np.ascontiguousarray(self._values(rows).reshape(-1, len(self.judged)).T)
            highs = np.array([[each.high] for each in self.judged], values.dtype)
            if self.limit.low:
                highs = np.where(values < 0, -self.limit.low * self.criterion.times, highs)
            standing = rank(values / highs, rows.time_us, expected, self.criterion.percent)
        self.standings.append((span, standing))

    def _values(self, rows: Condensed) -> NDArray[np.float32]:
        """In per cent, but Plt as it is, and currents in hundredths of an ampere."""
        site, count = self._site, len(self._site.voltages)
        match self.limit.quantity:
            case "frequency":
                return np.asarray(100 * (rows.system[:, 0].astype(float) / site.nominal_hz - 1))
            case "unbalance":
                return rows.system[:, 1]
            case "plt":
                return rows.levels[:, :count, 0]
            case "voltage":
                return np.asarray(
                    100 * (rows.levels[:, :count, 0].astype(float) / site.nominal_v - 1)
                )
        current = self.limit.of == "current"
        levels = rows.levels[:, count:] if current else rows.levels[:, :count]
        columns = [levels[..., self._orders]]
        if self.limit.total:
            columns.append(distortion(levels, self.limit.total_to_order)[..., np.newaxis])
        base = 1 if current else levels[..., 1:2] if self._of_fundamental else site.nominal_v
        return np.asarray(np.concatenate(columns, axis=-1) * (100 / base))
