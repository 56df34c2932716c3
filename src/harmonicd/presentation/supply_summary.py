"""The summary's sections on what the supply did."""

from collections.abc import Iterator
from typing import Final

import click
import numpy as np

from harmonicd.client import SequenceComponents, Unbalance
from harmonicd.formatting import count, fixed, significant
from harmonicd.quantities import BY_NAME, UNITS, in_scope, parts

from .digest import Digest
from .text_layout import aligned, labelled, table

_MOST_EVENTS: Final = 30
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
            ", ".join([*["ongoing"] * event.ongoing, *event.flags]),
        ]
        for event in shown
    ]
    title = "Events: " + ", ".join(count(n, kind.replace("_", " ")) for kind, n in counts.items())
    title += f" (the first {len(shown)})" * (counts.total() > len(shown))
    header = ["start s", "duration s", "extreme V", "%", "of V", "channels", ""]
    yield from aligned(title, header, rows)


def stretches(digest: Digest) -> Iterator[str]:
    if not digest.stretches or not (digest.stretches.changes or len(digest.systems_hz) > 1):
        return
    channels, kept = digest.first.channels, digest.stretches.kept
    shown = sorted(enumerate(channels.items()), key=lambda each: each[1][1].unit == "A")
    del shown[_MOST_STRETCH_COLUMNS:]
    rows = []
    for stretch in kept:
        frequency_hz, *values = stretch.values.range(0, slice(None)).mean
        levels = [significant(values[place], 5) for place, _ in shown]
        thd = fixed(values[len(channels) + shown[0][0]], 3) if frequency_hz > 0 else "-"
        times = f"{stretch.start_s:.3f} to {stretch.end_s:.3f} s"
        remark = ", ".join(filter(None, [stretch.state, *stretch.flags]))
        rows.append([times, fixed(frequency_hz, 3), *levels, thd, remark])
    title = "The recording changes: RMS values, stretch by stretch"
    if digest.stretches.count > len(kept):
        title += f" (the first {len(kept) - 1} of {digest.stretches.count}, and the last)"
    names = [f"{name} {channel.unit}" for _, (name, channel) in shown]
    yield from aligned(title, ["Hz", *names, f"{shown[0][1][0]} THD %", ""], rows)


def half_cycles(digest: Digest) -> Iterator[str]:
    rows = []
    for name, (least, greatest) in digest.supply.extremes.items():
        ends = np.fmin.reduce(least), np.fmax.reduce(greatest)
        cells = (significant(end, 5, ends[1]) for end in ends)
        rows.append([name, digest.first.channels[name].unit, *cells])
    yield from aligned("Half-cycle RMS, over the whole recording", ["", "min", "max"], rows)


def unbalance(digest: Digest) -> Iterator[str]:
    if not digest.locked:
        return
    rows, means = [], {}
    for name in parts(digest.first, BY_NAME["positive"]):
        mean = {q.name: float(digest.overall(name, q.name).mean) for q in in_scope("unbalance")}
        levels = [
            significant(mean[k], 5, max(mean["positive"], mean["negative"])) for k in list(mean)[:3]
        ]
        highest = digest.overall(name, "negative_percent").high
        shares = (fixed(v, 3) for v in (mean["negative_percent"], highest, mean["zero_percent"]))
        rows.append([name, UNITS[name], *levels, *shares])
        means[name] = SequenceComponents(**{k: v for k, v in mean.items() if v == v})
    header = ["", "positive", "negative", "zero", "negative %", "max", "zero %"]
    yield from table(digest, "Unbalance", header, rows)
    if remark := Unbalance(**means).remark():
        yield "  " + click.style(remark, fg="yellow", bold=True)
