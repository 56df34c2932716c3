"""The readable summary of a recording."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import Final

import numpy as np

from harmonicd.client import ChannelResult, printable
from harmonicd.common.formatting import MARKING_1991, count, fixed, out_of_range, significant

from .digest import Digest
from .supply_summary import events, flicker, half_cycles, stretches, unbalance
from .text_layout import bold, caution, labelled, table
from .wiring_summary import wiring
from .wording import basis, method, span, supply

_LARGEST: Final = 5
# Below this share of the fundamental, a component would print as 0.00 %.
_NEGLIGIBLE: Final = 5e-5
# Of a channel without a fundamental, a smaller share of the AC part may be noise.
_LEAST_SHARE: Final = 0.25
_STEADY_DC: Final = 0.05  # A level that moves by less than this share of itself is steady.
_MEANINGS: Final = {
    "unlocked": "no fundamental to lock to; Hann-weighted, with no frequency",
    "gap": "samples are missing just before the window",
    "overload": "the input is clipped",
    "bad_samples": "NaN or infinity among the samples",
    "short_window": "fewer cycles than the standard asks, so not a standard measurement",
    "off_frequency": "a channel runs at another frequency, so its values are wrong",
    "wrong_rate": "the source did not run at its stated rate, so times and frequencies are wrong",
    "flat_crests": "a current seems to have clipped, in an input of unknown range",
    "misaligned": "the stream's columns may have shifted",
}
_CURRENT_AS_REFERENCE: Final = (
    "The lock is lost while a load changes the shape of its current, as a fading dimmer does. "
    "Record a voltage too."
)


def summarise(
    digest: Digest,
    name: str,
    notes: Sequence[str],
    advice: str | None = None,
    assumed: Collection[str] = (),
) -> str:
    """The summary, with styles that `click.echo` drops where there is no terminal.

    `assumed` has "wiring" and "common_line" if neither the user nor the channels gave them.
    """
    sections = [_heading(digest, name, notes), _flags(digest), events(digest)]
    sections += [
        stretches(digest),
        _levels(digest),
        _direct(digest),
        half_cycles(digest),
        flicker(digest),
    ]
    if digest.locked:
        sections += [_distortion(digest), _drive(digest), _harmonics(digest), _between(digest)]
    sections += [_power(digest), unbalance(digest), wiring(digest, assumed)]
    sections += [labelled("Warning", advice or "")]
    return "\n\n".join(filter(None, ("\n".join(section) for section in sections)))


def _heading(digest: Digest, name: str, notes: Sequence[str]) -> Iterator[str]:
    yield from labelled("Recording", name)
    for note in notes:
        yield from labelled("", note)
    yield from labelled("Method", method(digest))
    if digest.first.edition == "1.0":
        yield from labelled("", MARKING_1991)
    windows = count(digest.windows.total(), "window")
    if digest.locked:
        windows += f" of {span(min(digest.cycles), max(digest.cycles))} cycles"
    since = f" from {digest.first.time}" if digest.first.time else ""
    yield from labelled("Measured", f"{significant(digest.duration_s, 4)} s{since}, in {windows}")
    if digest.locked:
        spread = digest.overall("", "frequency_hz")
        low, mean, high = (fixed(value, 3) for value in (spread.low, spread.mean, spread.high))
        yield from labelled("Frequency", f"{mean} Hz" + (f" ({low} to {high})" * (low != high)))
    yield from labelled("Locked to", _references(digest))
    yield from labelled("Supply", supply(digest))
    if (window := digest.out_of_range) and window.out_of_range_hz:
        found = out_of_range(window.out_of_range_hz, window.nominal_frequency_hz)
        cure = " Give --nominal-frequency, or --mode drive." * (window.mode == "grid")
        yield from labelled("Unlocked", f"{found[0].upper()}{found[1:]}.{cure}")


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
        yield from labelled("Flags", "none")
        if digest.supplied != digest.windows:
            yield from labelled("", basis(digest))
        return
    yield bold("Flags")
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
    yield caution(basis(digest))


def _levels(digest: Digest) -> Iterator[str]:
    rows = []
    for name, channel in digest.first.channels.items():
        rms = digest.overall(name, "rms")
        waves = digest.locked and not digest.is_dc(name)
        fundamental = digest.overall(name, "harmonic").mean[1] if waves else np.nan
        dc, peak = digest.overall(name, "dc").mean, digest.overall(name, "peak").high
        levels = (rms.mean, rms.low, rms.high, fundamental, dc, peak)
        crest = fixed(digest.overall(name, "crest_factor").mean, 3)
        rows.append([name, channel.unit, *(significant(v, 5, rms.mean) for v in levels), crest])
    header = ["", "RMS", "min", "max", "fundamental", "DC", "peak", "crest factor"]
    yield from table(digest, "Levels", header, rows)
    if digest.supplied[digest.basis] < digest.windows.total():
        yield "  The peak is that of the whole recording."


def _steady_ripple(digest: Digest, name: str) -> tuple[float, float]:
    """The usual level and ripple while it is on. Medians, since a step is no ripple."""
    levels, ripples = (digest.course(digest.basis, name, field).mean for field in ("dc", "ac_rms"))
    on = np.abs(levels) >= np.nanmax(np.abs(levels)) / 2
    return float(np.median(np.abs(levels[on]))) or math.nan, float(np.median(ripples[on]))


def _direct(digest: Digest) -> Iterator[str]:
    rows = []
    for name in filter(digest.is_dc, digest.first.channels):
        level, (size, ripple) = digest.overall(name, "dc"), _steady_ripple(digest, name)
        cells = [significant(value, 5, size) for value in (level.mean, level.low, level.high)]
        cells += [significant(ripple, 6, size), fixed(100 * ripple / size, 3)]
        lines = digest.overall(name, "harmonic").mean[1:]
        largest = np.fmax.reduce(lines, initial=0.0) if digest.locked else 0.0
        # A step of the level leaves lines of its own.
        is_steady = level.high - level.low < _STEADY_DC * size
        if is_steady and largest > max(_LEAST_SHARE * ripple, _NEGLIGIBLE * size):
            hz = (np.nanargmax(lines) + 1) * digest.mean("", "frequency_hz")
            cells += [f"{hz:.0f} Hz", significant(largest, 6, size)]
        else:
            cells += ["", ""]
        rows.append([name, digest.first.channels[name].unit, *cells])
    header = ["", "level", "min", "max", "ripple, RMS", "%", "largest harmonic", "RMS"]
    yield from table(digest, "DC", header, rows)


def _alternating(digest: Digest) -> list[tuple[str, ChannelResult]]:
    return [(name, own) for name, own in digest.first.channels.items() if not digest.is_dc(name)]


def _scale(digest: Digest, name: str) -> tuple[float, float]:
    """What a channel's components are compared with, and the least that is worth showing."""
    if digest.has_fundamental(name):
        fundamental = float(digest.overall(name, "harmonic").mean[1])
        return fundamental, _NEGLIGIBLE * fundamental
    return digest.mean(name, "ac_rms"), _LEAST_SHARE * digest.mean(name, "ac_rms")


def _distortion(digest: Digest) -> Iterator[str]:
    rows = []
    for name, channel in _alternating(digest):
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
    yield from table(digest, title, header, rows)


def _drive(digest: Digest) -> Iterator[str]:
    if digest.first.mode != "drive":
        return
    rows = []
    for name, _ in _alternating(digest):
        low, high, both = (digest.overall(name, f"thihd{f}_percent") for f in ("_lf", "_hf", ""))
        values = (low.mean, high.mean, both.mean, both.low, both.high)
        rows.append([name, *(fixed(value, 3) for value in values)])
    title = "Harmonic and interharmonic distortion, TH&IHD (LF up to order 40, HF above it)"
    if all(row[2] == "-" for row in rows):
        title += "; HF needs a higher sample rate"
    yield from table(digest, title, ["LF %", "HF %", "total %", "min", "max"], rows)


def _harmonics(digest: Digest) -> Iterator[str]:
    rows = []
    for name, channel in _alternating(digest):
        lines, (scale, least) = digest.overall(name, "harmonic"), _scale(digest, name)
        orders = [h for h in np.argsort(-lines.mean) if h > 1 and lines.mean[h] > least > 0]
        for place, order in enumerate(orders[:_LARGEST]):
            level, peak = (significant(v[order], 6, scale) for v in (lines.mean, lines.high))
            share = 100 * lines.mean[order] / scale if digest.has_fundamental(name) else np.nan
            cells = [str(order), f"{level} {channel.unit}", fixed(share, 2), peak]
            rows.append([name * (place == 0), *cells])
    header = ["order", "level", "% of fundamental", "max"]
    yield from table(digest, "Largest harmonics (spectral lines)", header, rows)


def _between(digest: Digest) -> Iterator[str]:
    rows = []
    for name, channel in _alternating(digest):
        scale, least = _scale(digest, name)
        row = [name]
        for field in ("interharmonic_subgroup", "bands"):
            levels = digest.overall(name, field).mean
            if not (levels > least).any():
                row += ["", ""]
                continue
            index = int(np.nanargmax(levels))
            if field == "bands":
                row.append(f"{digest.first.band_centres_hz[index]:g} Hz")
            else:
                row.append(f"{index} and {index + 1}")
            row.append(f"{significant(levels[index], 6, scale)} {channel.unit}")
        if any(row[1:]):
            rows.append(row)
    title = "Largest interharmonic centred subgroup" + ", and 200 Hz band" * any(
        row[3] for row in rows
    )
    yield from table(digest, title, ["between orders", "level", "band", "level"], rows)


def _power(digest: Digest) -> Iterator[str]:
    rows = []
    for name in digest.first.power:
        active = digest.overall(name, "active_w")
        if name == "total" and not digest.is_one_system:
            continue
        apparent, reactive, factor, displacement = (
            digest.overall(name, field).mean
            for field in ("apparent_va", "reactive_var", "power_factor", "displacement_factor")
        )
        if not digest.locked or np.isnan(displacement):
            reactive = displacement = np.array(np.nan)
        powers = (active.mean, active.low, active.high, apparent, reactive)
        cells = [significant(value, 5, apparent) for value in powers]
        rows.append([name, *cells, fixed(factor, 4), fixed(displacement, 4)])
    if len(rows) == 2 and rows[0][1:] == rows[1][1:] and rows[1][0] == "total":
        del rows[1]
    header = ["P W", "min", "max", "S VA", "Q1 var", "power factor", "cos phi1"]
    yield from table(digest, "Power", header, rows)
