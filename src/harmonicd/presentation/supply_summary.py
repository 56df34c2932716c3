"""The summary's sections on the supply: events, stretches, half cycles and flicker."""

from collections.abc import Iterator
from typing import Final

import numpy as np

from harmonicd.client import Flicker
from harmonicd.common.formatting import count, fixed, significant

from .digest import Digest
from .text_layout import labelled, titled_table

_MOST_EVENTS: Final = 30
_MOST_INTERVALS: Final = 12
_MOST_STRETCH_COLUMNS: Final = 6


def events(digest: Digest) -> Iterator[str]:
    counts, shown = digest.supply.counts, digest.supply.in_order()[:_MOST_EVENTS]
    if not shown:
        # Without three steady cycles of a voltage there was no reference, and so no event.
        watched = digest.supply.extremes and digest.locked and digest.supplied == digest.windows
        voltage = any(channel.unit == "V" for channel in digest.first.channels.values())
        yield from labelled("Events", "none" if watched and voltage else "")
        return
    rows = [
        [
            event.kind.replace("_", " "),
            f"{event.start / event.sample_rate_hz:.3f}",
            f"{event.duration_s:.3f}",
            significant(event.extreme_v, 4, event.reference_v),
            fixed(event.extreme_percent, 1),
            f"{significant(event.reference_v, 4)} {event.reference_kind}",
            " ".join(event.channels),
            ", ".join(["ongoing", *event.flags] if event.ongoing else event.flags),
        ]
        for event in shown
    ]
    title = "Events: " + ", ".join(count(n, kind.replace("_", " ")) for kind, n in counts.items())
    if counts.total() > len(shown):
        title += f" (the first {len(shown)})"
    header = ["start s", "duration s", "extreme V", "%", "of V", "channels", ""]
    yield from titled_table(title, header, rows)


def stretches(digest: Digest) -> Iterator[str]:
    if not digest.stretches or not (digest.stretches.changes or len(digest.systems_hz) > 1):
        return
    channels, kept = digest.first.channels, digest.stretches.kept
    shown = sorted(channels, key=lambda name: channels[name].unit == "A")[:_MOST_STRETCH_COLUMNS]
    places = [list(channels).index(name) for name in shown]
    rows = []
    for stretch in kept:
        frequency_hz, *values = stretch.values.range(0, slice(None)).mean
        levels = [significant(values[place], 5) for place in places]
        thd = fixed(values[len(channels) + places[0]], 3) if frequency_hz > 0 else "-"
        times = f"{stretch.start_s:.3f} to {stretch.end_s:.3f} s"
        remark = ", ".join(filter(None, [stretch.state, *stretch.flags]))
        rows.append([times, fixed(frequency_hz, 3), *levels, thd, remark])
    title = "The recording changes: RMS values, stretch by stretch"
    if digest.stretches.count > len(kept):
        title += f" (the first {len(kept) - 1} of {digest.stretches.count}, and the last)"
    names = [f"{name} {channels[name].unit}" for name in shown]
    yield from titled_table(title, ["Hz", *names, f"{shown[0]} THD %", ""], rows)


def half_cycles(digest: Digest) -> Iterator[str]:
    rows = []
    for name, extremes in digest.supply.extremes.items():
        ends = np.fmin.reduce(extremes.low), np.fmax.reduce(extremes.high)
        cells = (significant(end, 5, ends[1]) for end in ends)
        rows.append([name, digest.supply.units[name], *cells])
    yield from titled_table("Half-cycle RMS, over the whole recording", ["", "min", "max"], rows)


def flicker(digest: Digest) -> Iterator[str]:
    records = digest.supply.flicker
    short = [record for record in records if record.quantity == "pst"]
    if not any(record.severities for record in short):
        watched = "V" in digest.supply.units.values()
        reason = short[0].reason if short else "the meter takes 10 s of mains to settle"
        yield from labelled("Flicker", f"not measured: {reason}" if watched else "")
        return
    # A Plt of under an hour would only repeat the Pst.
    long = [r for r in records if r.quantity == "plt" and r.end - r.start > 3600 * r.sample_rate_hz]
    shown = [*_highest(short), *_highest(long)]
    names, rows = list(short[0].channels), []
    for record in shown:
        start_s, end_s = record.start / record.sample_rate_hz, record.end / record.sample_rate_hz
        values = (fixed(record.severities.get(name, np.nan), 3) for name in names)
        peaks = [c.pinst_max for c in record.channels.values() if c.pinst_max is not None]
        marks = (["partial"] if record.partial else []) + record.flags + record.events
        label = f"{record.quantity.capitalize()}, {start_s:.0f} to {end_s:.0f} s"
        rows.append([label, *values, fixed(max(peaks, default=np.nan), 3), ", ".join(marks)])
    lamps = " and ".join(sorted({f"{record.lamp_v} V" for record in short if record.lamp_v}))
    title = f"Flicker, with the {lamps} lamp"
    if len(shown) < len(short) + len(long):
        title += " (the highest intervals)"
    yield from titled_table(title, [*names, "Pinst max", ""], rows)
    if any(record.partial for record in shown):
        yield "  A partial value rests on less than the standard's 10 min or 2 h."


def _highest(records: list[Flicker]) -> list[Flicker]:
    ranked = sorted(records, key=lambda record: -max(record.severities.values(), default=0))
    return sorted(ranked[:_MOST_INTERVALS], key=lambda record: record.start)
