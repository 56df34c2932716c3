"""The readable summary of a recording."""

import shutil
import sys
import textwrap
from collections.abc import Iterator, Sequence
from typing import Final

import click
import numpy as np

from harmonicd.client import SequenceComponents, Unbalance, printable
from harmonicd.formatting import MARKING_1991, count, fixed, out_of_range, significant
from harmonicd.quantities import BY_NAME, UNITS, in_scope, parts

from .digest import Digest, Validity
from .wording import basis, method, span, supply

_LABEL: Final = 11
_LARGEST: Final = 5
_MOST_EVENTS: Final = 30
# Below this share of the fundamental, a component would print as 0.00 %.
_NEGLIGIBLE: Final = 5e-5
_MEANINGS: Final = {
    "unlocked": "no fundamental to lock to; Hann-weighted, with no frequency",
    "gap": "samples are missing just before the window",
    "overload": "the input is clipped",
    "bad_samples": "NaN or infinity among the samples",
    "short_window": "fewer cycles than the standard asks, so not a standard measurement",
    "off_frequency": "a channel runs at another frequency, so its values are wrong",
}
_MOST_STRETCH_COLUMNS: Final = 6
_CURRENT_AS_REFERENCE: Final = (
    "A load that shifts the phase of its current, such as a fading dimmer, cannot be told from a "
    "change of frequency. Record a voltage too."
)


def summarise(digest: Digest, name: str, notes: Sequence[str], advice: str | None = None) -> str:
    """The summary, with styles that `click.echo` drops where there is no terminal."""
    sections = [_heading(digest, name, notes), _flags(digest), _events(digest)]
    sections += [_stretches(digest), _levels(digest), _half_cycles(digest)]
    if digest.locked:
        sections += [_distortion(digest), _drive(digest), _harmonics(digest), _between(digest)]
    sections += [_power(digest), _unbalance(digest), _labelled("Warning", advice or "")]
    return "\n\n".join(filter(None, ("\n".join(section) for section in sections)))


def _heading(digest: Digest, name: str, notes: Sequence[str]) -> Iterator[str]:
    yield from _labelled("Recording", name)
    for note in notes:
        yield from _labelled("", note)
    yield from _labelled("Method", method(digest))
    if digest.first.edition == "1.0":
        yield from _labelled("", MARKING_1991)
    windows = count(digest.windows.total(), "window")
    if digest.locked:
        windows += f" of {span(min(digest.cycles), max(digest.cycles))} cycles"
    since = f" from {digest.first.time}" if digest.first.time else ""
    yield from _labelled("Measured", f"{significant(digest.duration_s, 4)} s{since}, in {windows}")
    if digest.locked:
        spread = digest.overall("", "frequency_hz")
        low, mean, high = (fixed(value, 3) for value in (spread.low, spread.mean, spread.high))
        yield from _labelled("Frequency", f"{mean} Hz" + (f" ({low} to {high})" * (low != high)))
    yield from _labelled("Locked to", _references(digest))
    yield from _labelled("Supply", supply(digest))
    if (window := digest.out_of_range) and window.out_of_range_hz:
        found = out_of_range(window.out_of_range_hz, window.nominal_frequency_hz)
        cure = " Give --nominal-frequency, or --mode drive." * (window.mode == "grid")
        yield from _labelled("Unlocked", f"{found[0].upper()}{found[1:]}.{cure}")


def _references(digest: Digest) -> str:
    """Said only where it is not the first voltage throughout."""
    channels, names = digest.first.channels, list(digest.references)
    if names in ([], [name for name, channel in channels.items() if channel.unit == "V"][:1]):
        return ""
    if len(names) > 1:
        return ", ".join(f"{n} in {count(k, 'window')}" for n, k in digest.references.items())
    on_mains_current = channels[names[0]].unit == "A" and digest.first.mode == "grid"
    return names[0] + f". {_CURRENT_AS_REFERENCE}" * on_mains_current


def _flags(digest: Digest) -> Iterator[str]:
    if not digest.flags:
        yield from _labelled("Flags", "none")
        if digest.supplied != digest.windows:
            yield from _labelled("", basis(digest))
        return
    yield _title("Flags")
    total = digest.windows.total()
    details = {
        "gap": f" ({count(digest.lost_samples, 'sample')} in all)",
        "overload": f" ({printable(', '.join(digest.overloaded))})" if digest.overloaded else "",
        "off_frequency": f" ({printable(', '.join(digest.off_frequency))})",
    }
    for flag, windows in digest.flags.most_common():
        meaning = _MEANINGS.get(flag, "") + details.get(flag, "")
        share = f"{windows} of {total} windows" if total > 1 else "the only window"
        yield f"  {flag:<13}  {share}: {meaning}"
    yield "  " + click.style(basis(digest), fg="yellow", bold=True)


def _events(digest: Digest) -> Iterator[str]:
    counts, events = digest.supply.counts, digest.supply.in_order()[:_MOST_EVENTS]
    if not events:
        # Without three steady cycles of a voltage there was no reference, and so no event.
        watched = digest.supply.extremes and digest.locked and digest.supplied == digest.windows
        voltage = any(channel.unit == "V" for channel in digest.first.channels.values())
        yield from _labelled("Events", "none" if watched and voltage else "")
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
        for event in events
    ]
    title = "Events: " + ", ".join(count(n, kind.replace("_", " ")) for kind, n in counts.items())
    title += f" (the first {len(events)})" * (counts.total() > len(events))
    header = ["start s", "duration s", "extreme V", "%", "of V", "channels", ""]
    yield from _columns(title, header, rows)


def _half_cycles(digest: Digest) -> Iterator[str]:
    rows = []
    for name, (least, greatest) in digest.supply.extremes.items():
        ends = np.fmin.reduce(least), np.fmax.reduce(greatest)
        cells = (significant(end, 5, ends[1]) for end in ends)
        rows.append([name, digest.first.channels[name].unit, *cells])
    yield from _columns("Half-cycle RMS, over the whole recording", ["", "min", "max"], rows)


def _unbalance(digest: Digest) -> Iterator[str]:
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
    yield from _table(digest, "Unbalance", header, rows)
    if remark := Unbalance(**means).remark():
        yield "  " + click.style(remark, fg="yellow", bold=True)


def _stretches(digest: Digest) -> Iterator[str]:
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
    yield from _columns(title, ["Hz", *names, f"{shown[0][1][0]} THD %", ""], rows)


def _levels(digest: Digest) -> Iterator[str]:
    rows = []
    for name, channel in digest.first.channels.items():
        rms = digest.overall(name, "rms")
        fundamental = digest.overall(name, "harmonic").mean[1] if digest.locked else np.nan
        dc, peak = digest.overall(name, "dc").mean, digest.overall(name, "peak").high
        levels = (rms.mean, rms.low, rms.high, fundamental, dc, peak)
        crest = fixed(digest.overall(name, "crest_factor").mean, 3)
        rows.append([name, channel.unit, *(significant(v, 5, rms.mean) for v in levels), crest])
    header = ["", "RMS", "min", "max", "fundamental", "DC", "peak", "crest factor"]
    yield from _table(digest, "Levels", header, rows)


def _distortion(digest: Digest) -> Iterator[str]:
    rows = []
    for name, channel in digest.first.channels.items():
        thd = digest.overall(name, "thd_percent")
        others = [digest.overall(name, f"{f}_percent").mean for f in ("thdg", "thds", "pwhd")]
        row = [name, *(fixed(value, 3) for value in (thd.mean, thd.low, thd.high, *others))]
        rms = digest.overall(name, "rms").mean
        for field in ("thc_a", "pohc_a"):
            amperes = significant(digest.overall(name, field).mean, 5, rms)
            row.append(amperes if channel.unit == "A" else "")
        rows.append(row)
    orders = digest.overall("", "distortion_max_order")
    highest = span(float(orders.low), float(orders.high))
    title = "Distortion" if highest == "-" else f"Distortion, up to order {highest}"
    header = ["THD %", "min", "max", "THDG %", "THDS %", "PWHD %", "THC A", "POHC A"]
    yield from _table(digest, title, header, rows)


def _drive(digest: Digest) -> Iterator[str]:
    if digest.first.mode != "drive":
        return
    rows = []
    for name in digest.first.channels:
        low, high, both = (digest.overall(name, f"thihd{f}_percent") for f in ("_lf", "_hf", ""))
        values = (low.mean, high.mean, both.mean, both.low, both.high)
        rows.append([name, *(fixed(value, 3) for value in values)])
    title = "Harmonic and interharmonic distortion, TH&IHD (LF up to order 40, HF above it)"
    if all(row[2] == "-" for row in rows):
        title += "; HF needs a higher sample rate"
    yield from _table(digest, title, ["LF %", "HF %", "total %", "min", "max"], rows)


def _harmonics(digest: Digest) -> Iterator[str]:
    rows = []
    for name, channel in digest.first.channels.items():
        lines = digest.overall(name, "harmonic")
        fundamental = lines.mean[1]
        orders = [
            order
            for order in np.argsort(-lines.mean)
            if order > 1 and lines.mean[order] > _NEGLIGIBLE * fundamental > 0
        ]
        for place, order in enumerate(orders[:_LARGEST]):
            level, peak = (significant(v[order], 6, fundamental) for v in (lines.mean, lines.high))
            share = fixed(100 * lines.mean[order] / fundamental, 2)
            rows.append([name * (place == 0), str(order), f"{level} {channel.unit}", share, peak])
    header = ["order", "level", "% of fundamental", "max"]
    yield from _table(digest, "Largest harmonics (spectral lines)", header, rows)


def _between(digest: Digest) -> Iterator[str]:
    rows = []
    for name, channel in digest.first.channels.items():
        fundamental = digest.overall(name, "harmonic").mean[1]
        row = [name]
        for field in ("interharmonic_subgroup", "bands"):
            levels = digest.overall(name, field).mean
            if not (levels > _NEGLIGIBLE * fundamental).any():
                row += ["", ""]
                continue
            index = int(np.nanargmax(levels))
            if field == "bands":
                row.append(f"{digest.first.band_centres_hz[index]:g} Hz")
            else:
                row.append(f"{index} and {index + 1}")
            row.append(f"{significant(levels[index], 6, fundamental)} {channel.unit}")
        if any(row[1:]):
            rows.append(row)
    title = "Largest interharmonic centred subgroup" + ", and 200 Hz band" * any(
        row[3] for row in rows
    )
    yield from _table(digest, title, ["between orders", "level", "band", "level"], rows)


def _power(digest: Digest) -> Iterator[str]:
    rows = []
    for name in digest.first.power:
        active = digest.overall(name, "active_w")
        apparent, reactive, factor, displacement = (
            digest.overall(name, field).mean
            for field in ("apparent_va", "reactive_var", "power_factor", "displacement_factor")
        )
        if not digest.locked:
            reactive = displacement = np.array(np.nan)
        powers = (active.mean, active.low, active.high, apparent, reactive)
        cells = [significant(value, 5, apparent) for value in powers]
        rows.append([name, *cells, fixed(factor, 4), fixed(displacement, 4)])
    if len(rows) == 2 and rows[0][1:] == rows[1][1:] and rows[1][0] == "total":
        del rows[1]
    header = ["P W", "min", "max", "S VA", "Q1 var", "power factor", "cos phi1"]
    yield from _table(digest, "Power", header, rows)


def _marked(digest: Digest, title: str) -> str:
    """A table that is copied out alone must still say which windows it rests on."""
    if digest.supplied != digest.windows:
        title += ", while the supply was up"
    if digest.basis is Validity.CLEAN:
        return title
    flags = digest.flagged_windows_flags if digest.basis is Validity.FLAGGED else {"unlocked"}
    return f"{title}  [flagged: {', '.join(sorted(flags))}]"


def _title(text: str) -> str:
    return click.style(text, bold=True)


def _labelled(label: str, text: str) -> Iterator[str]:
    """Wrapped for a terminal only, so that in a file a sentence can be searched for."""
    width = max(40, shutil.get_terminal_size().columns) if sys.stdout.isatty() else sys.maxsize
    lines = textwrap.wrap(
        printable(text), width - _LABEL - 2, break_long_words=False, break_on_hyphens=False
    )
    for number, line in enumerate(lines):
        lead = _title(label.ljust(_LABEL)) if label and not number else " " * _LABEL
        yield lead + "  " * bool(number) + line


def _table(digest: Digest, title: str, header: list[str], rows: list[list[str]]) -> Iterator[str]:
    needless = ("min", "max") if digest.supplied[digest.basis] == 1 else ()
    return _columns(_marked(digest, title), header, rows, needless)


def _columns(
    title: str, header: list[str], rows: list[list[str]], needless: Sequence[str] = ()
) -> Iterator[str]:
    """Rows that start with a name, under `header`. A column that says nothing is left out."""
    if not rows:
        return
    table = [[printable(cell) for cell in row] for row in (["", *header], *rows)]
    columns = [
        column
        for column in zip(*table, strict=True)
        if not column[0] or (column[0] not in needless and set(column[1:]) - {"", "-"})
    ]
    if not any(column[0] for column in columns):
        yield _title(title) + "  no values"
        return
    widths = [max(map(len, column)) for column in columns]
    yield _title(title)
    for name, *cells in zip(*columns, strict=True):
        aligned = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        yield ("  " + "   ".join([name.ljust(widths[0]), *aligned])).rstrip()
