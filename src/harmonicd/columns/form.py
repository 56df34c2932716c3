"""Where each measured value of a window or an aggregate lies in one row of numbers."""

from functools import cached_property, lru_cache
from itertools import repeat
from typing import Any, Final, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonicd.client import Aggregate, Window
from harmonicd.quantities import BY_NAME, OF_CHANNEL, UNITS, in_scope

from .brief import BriefExtremes

Kind = Literal["value", "smoothed", "min", "max", "unflagged"]
"""A window has the first two kinds of values, and an aggregate all but "smoothed"."""
Group = Literal["channels", "power", "unbalance", "system"]
RMS_PAIRS: Final = "rms_pairs"
_LISTS: Final[dict[Group, list[str]]] = {
    "channels": [q.name for q in in_scope(*OF_CHANNEL) if q.scope != "channel"],
    "power": [*(q.name for q in in_scope("phase_order")), RMS_PAIRS],
    "unbalance": [],
    "system": [],
}
_SINGLES: Final[dict[Group, list[str]]] = {
    "channels": [q.name for q in in_scope("channel")],
    "power": [q.name for q in in_scope("phase")],
    "unbalance": [q.name for q in in_scope("unbalance")],
    "system": [q.name for q in in_scope("system")],
}


class RecordPart(NamedTuple):
    """A channel, a phase, "voltage" or "current" of the unbalance, or "" for the record itself."""

    group: Group
    name: str
    unit: str | None
    """A channel's unit."""
    lengths: tuple[int, ...]
    """The length of each of its lists."""


class Form:
    """The places in a row. Records with the same parts and lengths of lists share one `Form`."""

    def __init__(self, is_window: bool, parts: tuple[RecordPart, ...]) -> None:
        self.parts: Final = parts
        self.kinds: Final[tuple[Kind, ...]] = (
            ("value", "smoothed") if is_window else ("value", "min", "max", "unflagged")
        )
        self.fields: Final[dict[tuple[Kind, RecordPart], dict[str, int | slice]]] = {}
        """The places of each part's fields. `rms_pairs` is flat: voltage, current, voltage ..."""
        self.spans: Final[dict[Kind, slice]] = {}
        """The places of all values of each kind."""
        self._contents: Final = {k: list[tuple[dict[str, int], list[str]]]() for k in self.kinds}
        """By kind, each part's lists with their lengths, and its single values."""
        self.size = 0
        for kind in self.kinds:
            first = self.size
            for part in parts:
                self.fields[kind, part] = self._place(kind, part)
            self.spans[kind] = slice(first, self.size)
        self.places: Final = {
            (kind, part.name, field): place
            for (kind, part), fields in self.fields.items()
            for field, place in fields.items()
        }
        """By kind, part and field."""

    def _place(self, kind: Kind, part: RecordPart) -> dict[str, int | slice]:
        def is_there(name: str) -> bool:
            return kind != "smoothed" or (name in BY_NAME and BY_NAME[name].smoothed)

        lists = zip(_LISTS[part.group], part.lengths, strict=True)
        lengths = {name: 2 * n if name == RMS_PAIRS else n for name, n in lists if is_there(name)}
        singles = [*filter(is_there, _SINGLES[part.group])]
        self._contents[kind].append((lengths, singles))
        places: dict[str, int | slice] = {}
        for name in (*lengths, *singles):
            first, self.size = self.size, self.size + lengths.get(name, 1)
            places[name] = slice(first, self.size) if name in lengths else first
        return places

    def row(self, record: Window | Aggregate) -> NDArray[np.float64]:
        """A record's values. A list that is missing, or has another length, is unknown."""
        row = np.full(self.size, np.nan)
        for kind, (of_lists, of_singles) in self._indices.items():
            if whole := record if kind in ("value", "smoothed") else getattr(record, kind):
                holders = [_holder(whole, kind, part) for part in self.parts]
                row[of_singles] = np.fromiter(self._singles(holders, kind), float, len(of_singles))
                if not isinstance(whole, BriefExtremes):
                    row[of_lists] = np.fromiter(self._listed(holders, kind), float, len(of_lists))
        return row

    @cached_property
    def _indices(self) -> dict[Kind, tuple[NDArray[np.intp], NDArray[np.intp]]]:
        """By kind, the places of the lists' elements, and those of the single values."""
        is_single, places = np.zeros(self.size, bool), np.arange(self.size)
        for fields in self.fields.values():
            is_single[[place for place in fields.values() if isinstance(place, int)]] = True
        return {
            kind: (places[span][~is_single[span]], places[span][is_single[span]])
            for kind, span in self.spans.items()
        }

    def _singles(self, holders: list[Any], kind: Kind) -> list[float | None]:
        values: list[float | None] = []
        for holder, (_, singles) in zip(holders, self._contents[kind], strict=True):
            values += map(getattr, repeat(holder), singles, repeat(None))
        return values

    def _listed(self, holders: list[Any], kind: Kind) -> list[float | None]:
        values: list[float | None] = []
        for holder, (lengths, _) in zip(holders, self._contents[kind], strict=True):
            for name, length in lengths.items():
                listed: Any = getattr(holder, name, ())
                if name == RMS_PAIRS:
                    listed = [each for pair in listed for each in pair]
                values += listed if len(listed) == length else [None] * length
        return values


def _holder(whole: Any, kind: Kind, part: RecordPart) -> Any:
    """The object in a record, or in its extremes, that has a part's values, or None."""
    holder = whole
    if part.group == "unbalance":
        holder = getattr(whole.unbalance, part.name, None)
    elif part.group != "system":
        holder = getattr(whole, part.group).get(part.name)
    return getattr(holder, "smoothed", None) if kind == "smoothed" else holder


_shared_form: Final = lru_cache(maxsize=64)(Form)


def form_of(record: Window | Aggregate) -> Form:
    holders: dict[Group, dict[str, Any]] = {
        "system": {"": record},
        "channels": record.channels,
        "power": record.power,
        "unbalance": {n: part for n in UNITS if (part := getattr(record.unbalance, n, None))},
    }
    parts = (
        RecordPart(
            group,
            name,
            getattr(holder, "unit", None),
            tuple([len(getattr(holder, field)) for field in _LISTS[group]]),
        )
        for group, by_name in holders.items()
        for name, holder in by_name.items()
    )
    return _shared_form(isinstance(record, Window), tuple(parts))
