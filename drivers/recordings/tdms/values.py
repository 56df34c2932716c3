"""Copies the values of TDMS channels out of a segment, and applies NI's scales to them."""

from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from ..table import Floats, read_into
from .segments import Damaged, Lane, Segment

_READ_BYTES: Final = 2**22
_SMALL_CHUNK_BYTES: Final = 2**16
_SCALE_TYPES: Final = {
    "Linear", "Polynomial", "Table", "Add", "Subtract", "AdvancedAPI", "RTD", "Strain",
    "Thermistor", "Thermocouple",
}  # fmt: skip


def copy_values(
    file: Any, segment: Segment, lanes: Sequence[Lane], first: int, target: Floats, epoch_s: int
) -> int:
    """Fill the start of `target` (lanes, n) from sample `first`, and return the number copied.

    All lanes have the same count. Timestamps become seconds after `epoch_s`.
    """
    count, size = lanes[0].count, segment.chunk_bytes
    chunk, skip = divmod(first, count)
    start = segment.start + chunk * size
    chunks = min(target.shape[1] // count, _READ_BYTES // size, segment.size // size - chunk)
    if not skip and chunks > 1 and size <= _SMALL_CHUNK_BYTES:
        data = read_into(file, start, np.empty(chunks * size, np.uint8))
        for row, lane in zip(target, lanes, strict=True):
            values = np.ndarray((chunks, count), lane.dtype, data, lane.offset, (size, lane.stride))
            row[: chunks * count].reshape(chunks, count)[:] = _as_numbers(values, epoch_s)
        return chunks * count
    length = min(target.shape[1], count - skip, max(1, _READ_BYTES // max(x.stride for x in lanes)))
    data, held = np.empty(0, np.uint8), range(0)
    for row, lane in zip(target, lanes, strict=True):
        begin = start + lane.offset + skip * lane.stride
        span = range(begin, begin + (length - 1) * lane.stride + lane.dtype.itemsize)
        if lane.dtype == np.float64 and lane.stride == 8:
            read_into(file, begin, row[:length].view(np.uint8))
            continue
        if span.start < held.start or span.stop > held.stop:
            # Interleaved lanes share their rows, so read the neighbouring lanes too.
            margin = min(lane.stride - lane.dtype.itemsize, _READ_BYTES)
            stop = min(span.stop + margin, segment.start + segment.size)
            held = range(max(begin - margin, segment.start), stop)
            data = read_into(file, held.start, np.empty(len(held), np.uint8))
        column = np.ndarray((length,), lane.dtype, data, begin - held.start, (lane.stride,))
        row[:length] = _as_numbers(column, epoch_s)
    return length


def _as_numbers(values: NDArray[Any], epoch_s: int) -> NDArray[Any]:
    if not values.dtype.names:
        return values
    return np.asarray((values["seconds"] - epoch_s) + values["fraction"] / 2.0**64)


def scaling(levels: Sequence[dict[str, Any]], lane: Lane) -> Callable[[Floats], Floats] | None:
    """The function that converts stored values to the channel's unit, if they need converting.

    `levels` are the properties of the channel, of its group and of the file.
    """
    for properties in levels:
        kinds = [str(v) for key, v in properties.items() if key.endswith("]_Scale_Type")]
        if kinds and properties.get("NI_Scaling_Status") != "scaled":
            break
    else:
        return None
    if unknown := set(kinds) - _SCALE_TYPES:
        raise Damaged(f"it uses a scale of the type {unknown.pop()[:40]!r}, which is not supported")
    count = properties.get("NI_Number_Of_Scales", 0)
    if not isinstance(count, int) or count > 64 or any(len(key) > 200 for key in properties):
        raise Damaged("its scales make no sense")
    from nptdms.scaling import get_scaling

    def scale(values: Floats) -> Floats:
        raw = SimpleNamespace(data=values, scaler_data={lane.scaler: values})
        return np.asarray(scales.scale(raw), np.float64)

    try:
        numbered = {"NI_Number_Of_Scales": min(64, len(kinds) + (lane.scaler is not None))}
        scales = get_scaling(numbered | properties, {}, {})
        scale(np.zeros(2))
    # npTDMS raises plain Exception among others.
    except Exception as error:
        raise Damaged("its scales are incomplete") from error
    return scale
