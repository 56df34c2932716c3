"""One event, as its half-cycle RMS and the samples that were kept. Times count from its start."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Final

from harmonicd.client import VoltageEvent
from harmonicd.errors import HarmonicdError
from harmonicd.storage.capture.event_recorder import LEAD_S
from harmonicd.storage.times import microseconds

from ..views import envelope, positions

_MOST_OF_A_UNIT: Final = 6


def event_view(event: VoltageEvent) -> dict[str, Any]:
    traces = [
        {
            "name": name,
            "unit": own.unit,
            "times_s": [(at - event.start) / event.sample_rate_hz for at in own.positions],
            "values": own.urms_half,
        }
        for name, own in event.trace.items()
    ]
    return {
        "text": event.summary(),
        "time": event.time,
        "duration_s": event.duration_s,
        "traces": traces[:_MOST_OF_A_UNIT],
    }


def read_samples(
    path: Path, event: VoltageEvent, from_s: float, to_s: float
) -> list[dict[str, Any]]:
    """A trace for each channel and unbroken stretch of the file that lies between the times."""
    from nptdms import TdmsFile

    if not path.exists():
        raise HarmonicdError(f"{path} is not there: it was deleted, or moved without the history")
    try:
        with TdmsFile.open(path) as file:
            return list(_traces(file.groups(), event, from_s, to_s))
    # npTDMS raises all kinds on a damaged file.
    except Exception as error:
        raise HarmonicdError(f"cannot read {path}: {error}") from None


def _traces(
    groups: Any, event: VoltageEvent, from_s: float, to_s: float
) -> Iterator[dict[str, Any]]:
    began = groups[0].channels()[0].properties.get("wf_start_time")
    origin_s = -LEAD_S
    if began is not None and event.time is not None:
        origin_s = (int(began.astype("M8[us]").astype(int)) - microseconds(event.time)) / 1e6
    point_s = 1 / event.sample_rate_hz
    for group in groups:
        start_s = origin_s + group.properties["harmonicd_first_index"] * point_s
        units = {each.name: each.properties["unit_string"] for each in group.channels()}
        for name, position in positions(units).items():
            first = max(0, math.floor((from_s - start_s) / point_s))
            end = min(len(group[name]), math.ceil((to_s - start_s) / point_s) + 1)
            if position < _MOST_OF_A_UNIT and first + 1 < end:
                columns = envelope(group[name][first:end], start_s + first * point_s, point_s)
                yield {"name": name, "unit": units[name], "series": position, **columns}
