"""The measured values of a window or an aggregate, as JSON or as a row of numbers.

Lists are sent in single precision, which keeps seven digits at half the size.
"""

import threading
from collections import deque
from collections.abc import Sequence
from functools import cache, cached_property
from operator import itemgetter, setitem
from typing import Any, Final, NamedTuple

import msgspec
import numpy as np
import orjson

from harmonicd.client import Aggregate, Sliding, Window
from harmonicd.columns.block import DecodedRow, ResultRow
from harmonicd.columns.form import Form, form_of
from harmonicd.dsp.compiled import Floats, Indices
from harmonicd.dsp.setup import Setup
from harmonicd.dsp.window.layout import (
    POWER_SERIES,
    POWERS,
    SCALARS,
    SERIES,
    SYSTEM,
    UNBALANCE,
    Layout,
)
from harmonicd.quantities import QUANTITIES, UNITS

from .precision import fill_as_read

JsonObject = dict[str, Any]
_NULL: Final = np.full(1, np.nan)
_DECODER: Final = msgspec.json.Decoder(Window | Aggregate | Sliding)


def dump(record: JsonObject) -> bytes:
    return orjson.dumps(record, option=orjson.OPT_SERIALIZE_NUMPY)


@cache
def _places(
    names: tuple[str, ...], smoothed: bool, part: str | None = None, mode: str = ""
) -> dict[str, int]:
    """The index in `names` of each quantity that is published: for this part, if one is given."""
    return {
        q.name: names.index(q.name)
        for q in QUANTITIES
        if q.name in names and (q.smoothed or not smoothed)
        # Without a fundamental, the fields of mains are there too, and null.
        if part is None or q.applies(part, mode) or q.applies(part, "grid")
    }


class _Fields:
    """The JSON objects for one flat vector. Refilling them is faster than building them."""

    def __init__(self, setup: Setup, layout: Layout, smoothed: bool = False) -> None:
        mode, orders = setup.analysis.mode, setup.analysis.max_order + 1
        series = sorted(_places(SERIES, smoothed).items(), key=itemgetter(1))
        self._single: Final = np.empty(layout.size, np.float32)
        self._rms_pairs: Final = layout.unknown().rms_pairs.copy()
        arrays, places = layout.view(self._single), layout.view(np.arange(layout.size))
        self._pair_places: Final = places.rms_pairs.astype(np.intp)
        # For each single value: the object that holds it, its name there, and its place.
        self._holders: Final[list[JsonObject]] = []
        self._names: Final[list[str]] = []
        indices: list[int] = []

        def holding(fields: JsonObject, names: dict[str, int], row: Any) -> JsonObject:
            fields |= dict.fromkeys(names)
            self._holders.extend([fields] * len(names))
            self._names.extend(names)
            indices.extend(row[list(names.values())].tolist())
            return fields

        self.record: Final = holding({}, _places(SYSTEM, smoothed), places.system)
        channels, power = self.record["channels"], self.record["power"] = {}, {}
        for row, channel in enumerate(setup.channels):
            fields: JsonObject = {"settled": False} if smoothed else {"unit": channel.unit}
            holding(fields, _places(SCALARS, smoothed, channel.unit, mode), places.scalars[row])
            fields |= {name: arrays.series[row, place, :orders] for name, place in series}
            if len(layout.carriers_hz) and not smoothed:
                fields["signalling"] = arrays.signalling[row]
            fields["bands"] = arrays.bands[row]
            channels[channel.name] = fields
        for row, phase in enumerate(layout.power_names):
            fields = holding({}, _places(POWERS, smoothed, phase, mode), places.power[row])
            for name, place in _places(POWER_SERIES, smoothed).items():
                fields[name] = arrays.power_series[row, place]
            if not smoothed:
                fields["rms_pairs"] = self._rms_pairs[layout.power_legs[row]]
            power[phase] = fields
        sequences = {name: place for place, name in enumerate(UNBALANCE)}
        unbalance = {
            kind: holding({}, sequences, row) if setup.three_phase_rows(kind) else None
            for kind, row in zip(UNITS, places.unbalance, strict=True)
            if not smoothed
        }
        self.record["unbalance"] = unbalance if any(unbalance.values()) else None
        self._indices: Final = np.array(indices, np.intp)
        self.doubles: Final = np.append(self._indices, self._pair_places)
        """The places of the values that are sent in double precision."""

    def fill(self, flat: Floats) -> JsonObject:
        self._single[:] = flat
        self._rms_pairs[:] = flat[self._pair_places]
        deque(map(setitem, self._holders, self._names, flat[self._indices].tolist()), maxlen=0)
        return self.record


def _unflagged_count(head: JsonObject) -> JsonObject:
    return {"windows": head["windows"] - head["flagged_windows"]}


class _Origins(NamedTuple):
    """Where the values of a `Form` lie in a record's flat vectors, if those are joined."""

    form: Form
    places: Indices
    """A value that is always null comes from one more place, after the vectors."""
    doubles: Indices
    """The places in the form of the values that are sent in double precision."""


class ResultValues:
    """Writes the values of one circuit's results. Any thread may use it."""

    def __init__(self, setup: Setup, layout: Layout) -> None:
        self._setup: Final = setup
        self._layout: Final = layout
        self._lock: Final = threading.Lock()
        self._window: Final = _Fields(setup, layout)
        self._smoothed: Final = _Fields(setup, layout, smoothed=True)
        for group in ("channels", "power"):
            for name, fields in self._window.record[group].items():
                fields["smoothed"] = self._smoothed.record[group][name]
        self._origins: Final[dict[int, _Origins]] = {}

    @cached_property
    def _aggregate(self) -> list[_Fields]:
        return [_Fields(self._setup, self._layout) for _ in range(4)]

    def json(self, head: JsonObject, flats: Sequence[Floats], settled: bool) -> bytes:
        """The arguments are as for `MeasuredRow`."""
        with self._lock, np.errstate(over="ignore"):
            if head["type"] == "window":
                for fields in self._smoothed.fill(flats[1])["channels"].values():
                    fields["settled"] = settled
                return dump(head | self._window.fill(flats[0]))
            value, lowest, highest, *clean = map(_Fields.fill, self._aggregate, flats)
            unflagged = _unflagged_count(head) | clean[0] if clean else None
            return dump(head | value | {"min": lowest, "max": highest, "unflagged": unflagged})

    def origins(self, head: JsonObject, count: int) -> _Origins:
        """For a record with `count` vectors. Its JSON decides, if each value is its own place."""
        if count not in self._origins:
            size = self._layout.size
            numbered = np.arange(count * size, dtype=float).reshape(count, -1)
            record = _DECODER.decode(self.json(head, list(numbered), False))
            form = form_of(record)
            row = form.row(record)
            places = np.nan_to_num(row, nan=numbered.size).astype(np.intp)
            doubles = np.flatnonzero(np.isin(row % size, self._window.doubles))
            self._origins[count] = _Origins(form, places, doubles)
        return self._origins[count]


class MeasuredRow(ResultRow[Window | Aggregate]):
    """A result whose JSON has not been written.

    `head` has the fields other than the measured values. `flats` are a window's plain and smoothed
    vectors, or an aggregate's value, minimum, maximum and, if it has them, unflagged values.
    """

    def __init__(
        self, values: ResultValues, head: JsonObject, flats: Sequence[Floats], settled: bool = False
    ) -> None:
        self._values: Final = values
        self._head: Final = head
        self._flats: Final = flats
        self._settled: Final = settled

    def json(self) -> bytes:
        return self._values.json(self._head, self._flats, self._settled)

    @property
    def form(self) -> Form:
        return self._values.origins(self._head, len(self._flats)).form

    @cached_property
    def head(self) -> Window | Aggregate:
        fields = self._head | dict(zip(SYSTEM, self._flats[0], strict=False))
        if fields["type"] != "window":
            fields["min"] = fields["max"] = {}
            fields["unflagged"] = _unflagged_count(fields) if len(self._flats) > 3 else None
        head: Window | Aggregate = _DECODER.decode(dump(fields))
        return head

    @property
    def settled(self) -> bool:
        return self._settled

    def fill(self, row: Floats) -> None:
        _, places, doubles = self._values.origins(self._head, len(self._flats))
        fill_as_read(np.concatenate([*self._flats, _NULL]), places, doubles, row)

    def record(self) -> Window | Aggregate:
        record: Window | Aggregate = _DECODER.decode(self.json())
        return record

    def __reduce__(self) -> tuple[type, tuple[Window | Aggregate]]:
        """`ResultValues` cannot be pickled. A summary or a verdict may keep some rows."""
        return DecodedRow, (self.record(),)
