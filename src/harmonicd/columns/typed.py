"""Builds typed records from columns. That takes half as long as decoding their JSON."""

import ctypes
import gc
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import repeat
from typing import Any, Final

import numpy as np
from msgspec.structs import asdict, force_setattr, replace
from numpy.typing import NDArray

from harmonicd.client import (
    Aggregate,
    ChannelResult,
    Extremes,
    Message,
    PowerResult,
    SequenceComponents,
    SmoothedChannel,
    SmoothedPower,
    Unbalance,
    Unflagged,
    Window,
)
from harmonicd.client.topics import Record

from .block import Columns, ResultRow
from .form import Form, Kind, RecordPart

_MOST_BYTES: Final = 2**22  # Of the messages that wait: about 120 windows of six channels.
# A list of numbers is in no cycle. Yet the garbage collector would visit each number, again and
# again, which takes longer than all the rest. Python exempts tuples of numbers in the same way.
_exempt_from_collector: Final = ctypes.PYFUNCTYPE(None, ctypes.py_object)(
    ("PyObject_GC_UnTrack", ctypes.pythonapi)
)
_Fields = dict[str, Sequence[Any]]
"""By name, a field's value in each record."""


def decoded(messages: Iterable[Message]) -> Iterator[Record]:
    """The typed records, in order. If the messages end in an error, those before it are given."""
    waiting, size = list[Message](), 0
    try:
        for message in messages:
            if isinstance(message.source, ResultRow):
                size += 8 * message.source.form.size
            elif waiting:
                size += len(message.json) + len(message.data or b"")
            else:
                yield message.decode()
                continue
            waiting.append(message)
            if size >= _MOST_BYTES:
                ready, waiting, size = waiting, [], 0
                yield from _decode_together(ready)
    except Exception:
        yield from _decode_together(waiting)
        raise
    yield from _decode_together(waiting)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """So that it does not visit the new lists before they are exempt."""
    with ExitStack() as stack:
        if gc.isenabled():
            stack.callback(gc.enable)
            gc.disable()
        yield


def _decode_together(messages: list[Message]) -> list[Record]:
    by_form = defaultdict[Form, list[ResultRow[Any]]](list)
    for message in messages:
        if isinstance(message.source, ResultRow):
            by_form[message.source.form].append(message.source)
    with _collector_paused():
        built = {form: iter(typed_records(Columns(rows))) for form, rows in by_form.items()}
    return [
        next(built[each.source.form]) if isinstance(each.source, ResultRow) else each.decode()
        for each in messages
    ]


def typed_records(block: Columns[Any]) -> list[Window | Aggregate]:
    """The block's heads, with the values of its matrix."""
    fields = _results(block, "value")
    if "min" in block.form.kinds:
        fields["min"] = _objects(Extremes, _results(block, "min"))
        fields["max"] = _objects(Extremes, _results(block, "max"))
        counts = [head.unflagged.windows if head.unflagged else 0 for head in block.heads]
        if any(counts):
            clean = _objects(Unflagged, _results(block, "unflagged") | {"windows": counts})
            fields["unflagged"] = [each if each.windows else None for each in clean]
    # A head may serve again, and so must not share a list that the user could change.
    for name, value in asdict(block.heads[0]).items():
        if isinstance(value, list | dict) and name not in fields:
            fields[name] = [getattr(head, name).copy() for head in block.heads]
    pairs = zip(block.heads, _dicts(fields, len(block)), strict=True)
    return [replace(head, **own) for head, own in pairs]


def _results(block: Columns[Any], kind: Kind) -> _Fields:
    """The fields that a record shares with its extremes."""
    results: _Fields = {}
    groups: dict[str, _Fields] = {"channels": {}, "power": {}, "unbalance": {}}
    for part in block.form.parts:
        fields = _fields(block, kind, part)
        if part.group == "system":
            results = fields
        elif part.group == "unbalance":
            groups["unbalance"][part.name] = _objects(SequenceComponents, fields)
        else:
            if "smoothed" in block.form.kinds:
                fields["smoothed"] = _smoothed(block, part)
            if part.group == "channels":
                fields["unit"] = [part.unit] * len(block)
            of_type = ChannelResult if part.group == "channels" else PowerResult
            groups[part.group][part.name] = _objects(of_type, fields)
    if sequences := groups.pop("unbalance"):
        results["unbalance"] = _objects(Unbalance, sequences)
    return results | {group: _dicts(parts, len(block)) for group, parts in groups.items()}


def _smoothed(block: Columns[Any], part: RecordPart) -> list[Any]:
    fields = _fields(block, "smoothed", part)
    if part.group == "power":
        return _objects(SmoothedPower, fields)
    return _objects(SmoothedChannel, fields | {"settled": block.settled.tolist()})


def _fields(block: Columns[Any], kind: Kind, part: RecordPart) -> _Fields:
    places = block.form.fields[kind, part]
    singles = {name: place for name, place in places.items() if isinstance(place, int)}
    columns = _with_nulls(block.matrix.T[[*singles.values()]])
    fields: _Fields = dict(zip(singles, columns, strict=True))
    for name in places:
        if name not in singles:
            fields[name] = _with_nulls(block.get(part.name, name, kind))
            deque(map(_exempt_from_collector, fields[name]), maxlen=0)
    return fields


def _with_nulls(values: NDArray[Any]) -> list[Any]:
    is_null = np.isnan(values)
    if is_null.any():
        values = values.astype(object)
        values[is_null] = None
    lists: list[Any] = values.tolist()
    return lists


def _dicts(fields: _Fields, count: int) -> list[dict[str, Any]]:
    return [{name: values[index] for name, values in fields.items()} for index in range(count)]


def _objects(of_type: type, fields: _Fields) -> list[Any]:
    """To set one field of all objects at a time is three times as fast as to call the type."""
    first = of_type(**{name: values[0] for name, values in fields.items()})
    objects = [first.__copy__() for _ in next(iter(fields.values()))]
    for name, values in fields.items():
        deque(map(force_setattr, objects, repeat(name), values), maxlen=0)
    return objects
