"""The meters' records, and spectra, as rows of the results table."""

from collections.abc import Iterator
from typing import Final

from harmonicd.client import Flicker, HalfCycles, Spectrum, VoltageEvent

from ..times import microseconds
from .choice import Chosen, Heading

_OF_EVENT: Final = {
    "duration_s": "s",
    "extreme_v": "V",
    "extreme_percent": "%",
    "reference_v": "V",
    "max_change_percent": "%",
    "steady_change_percent": "%",
}


Tabled = VoltageEvent | HalfCycles | Flicker


def metered_rows(record: Tabled) -> Iterator[tuple[Heading, list[Chosen]]]:
    """An event has its kind as the interval. Each half cycle and Pinst has a time of its own."""
    rate_hz, flags = record.sample_rate_hz, " ".join(record.flags)
    time_us = None if record.time is None else microseconds(record.time)

    def heading(position: float, interval: str, partial: bool = False) -> Heading:
        time = (
            None if time_us is None else time_us + round((position - record.start) / rate_hz * 1e6)
        )
        rest = record.seq, 0, 0, partial, flags, "grid", None
        return Heading(time, position / rate_hz, record.run, interval, *rest)

    def chosen(channel: str, name: str, unit: str | None, value: float | None) -> Chosen:
        return Chosen(channel, name, unit, [value, None, None, None])

    if isinstance(record, VoltageEvent):
        names = " ".join(record.channels)
        found = [chosen(names, q, unit, getattr(record, q)) for q, unit in _OF_EVENT.items()]
        yield heading(record.start, record.kind, record.ongoing), found
        return
    if isinstance(record, Flicker):
        found = [
            chosen(name, quantity, None, getattr(own, quantity))
            for name, own in record.channels.items()
            for quantity in own.__struct_fields__
        ]
        yield heading(record.start, record.interval, record.partial), found
        return
    for name, each in record.channels.items():
        for at, cycle, half in zip(each.positions, each.urms_half, each.uhp, strict=True):
            found = [
                chosen(name, "urms_half", each.unit, cycle),
                chosen(name, "uhp", each.unit, half),
            ]
            yield heading(at, "half_cycle"), found
        for n, pinst in enumerate(each.pinst):
            at = (each.pinst_start or 0) + n * rate_hz / (each.pinst_rate_hz or 1)
            yield heading(at, "pinst"), [chosen(name, "pinst", None, pinst)]


def spectrum_rows(record: Spectrum) -> tuple[Heading, list[Chosen], list[float]]:
    """With the lines' frequencies."""
    time_us = None if record.time is None else microseconds(record.time)
    rest = record.seq, 1, int(bool(record.flags)), False, " ".join(record.flags), "", None
    rows = zip(record.channels, record.units, record.rms().tolist(), strict=True)
    return (
        Heading(time_us, record.elapsed_s, record.run, "spectrum", *rest),
        [Chosen(name, "line", unit, [lines, None, None, None]) for name, unit, lines in rows],
        [line / record.duration_s for line in range(record.shape[1])],
    )
