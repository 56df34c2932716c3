"""A look at the bench before a test. The faults are those that a rehearsal of the test finds."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Final, Literal, NamedTuple

import numpy as np

from harmonicd.client import Clipping, HalfCycles, HalfCycleValues, Status, Window
from harmonicd.errors import HarmonicdError

from .flicker.idle_supply import VOLTAGE_PERCENT
from .formatting import figure, impedance
from .judge import Judge
from .observation.readings import ChannelMap, three_wires_of
from .observation.supply import around
from .observation.validity import WAIVABLE
from .plan import Plan, standard_of
from .standards.limit_basis import agrees, exceeds
from .standards.standard import Examined
from .verdict import Verdict

# Of an input's range: above the first an inrush will clip, below the second its noise tells.
_NEAR_FULL, _NEAR_EMPTY = 0.9, 0.02
_LEAST_WINDOWS: Final = 3
# A flicker test begins after so many half cycles.
_HALF_CYCLES: Final = 120
_NO_CURRENT: Final = (
    "No current flows. Switch the equipment on and check again; you may switch it off before the "
    "start. For a load under 5 mA or 1 W, give a lower --off-current."
)

Tone = Literal["good", "warn", "bad"]


class Precheck(NamedTuple):
    subject: str
    tone: Tone
    """Bad is what would make the test invalid."""
    text: str


class Glance(NamedTuple):
    """What a daemon has published lately."""

    windows: Sequence[Window]
    status: Status | None


def length_s(plans: Sequence[Plan]) -> float:
    """How long a live test takes."""
    return max(
        plan.skip_s + (plan.target_s or standard_of(plan).shortest_s(plan)) for plan in plans
    )


def check_before(plans: Sequence[Plan], glance: Glance) -> list[Precheck]:
    if len(glance.windows) < _LEAST_WINDOWS:
        text = (
            "No window comes from the daemon yet. Start it with `harmonicd run`, and check again."
        )
        return [Precheck("Signal", "bad", text)]
    faults, records = defaultdict[str, list[str]](list), []
    bench = ChannelMap(glance.windows[-1], plans[0].channels, plans[0].off_current_a)
    idle = bool(bench.currents) and not any(map(bench.is_on, glance.windows))
    for plan in plans:
        record, found = _rehearse(plan, glance)
        records.append(record)
        for subject, texts in [*found.items(), ("Length", _too_short(plan))]:
            faults[subject] += texts
    faults["Impedance"] += _conflict(plans)
    if idle:  # What the rules make of no current would only mislead.
        faults.update(Wiring=[_NO_CURRENT], Polarity=[], Limits=[])

    described = {each.subject: each for each in _describe(plans, records, bench, glance, idle)}
    for subject, texts in faults.items():
        if texts:
            described[subject] = Precheck(subject, "bad", " ".join(dict.fromkeys(texts)))
    cautions = (text for r in records if r.phases for text in (*r.cautions, r.class_note) if text)
    return [
        *described.values(),
        *(Precheck("Result", "warn", text) for text in dict.fromkeys(() if idle else cautions)),
    ]


def _rehearse(plan: Plan, glance: Glance) -> Examined:
    """As if the bench stayed as it is."""
    harmonic = standard_of(plan).report == "harmonics"
    # A harmonic test leaves out a product that is off, and the supply is to be seen all the same.
    off_a = 0.0 if harmonic else plan.off_current_a
    plan = replace(plan, rehearsal=True, skip_s=0.0, off_current_a=off_a)
    judge, status, refused = Judge(plan), glance.status, {}
    try:
        judge.describe(status.inputs if status else [])
    except HarmonicdError as error:
        refused["Uncertainty"] = [f"{error}."]
    for window in glance.windows:
        judge.feed(window)
        judge.feed(_steady_half_cycles(window, status.lamp_v if status else None))
        for clipping in _clippings(window):
            judge.feed(clipping)
    record, faults = judge.foresee()
    return Examined(record, faults | refused)


def _span(window: Window) -> dict[str, Any]:
    return {
        name: getattr(window, name) for name in ("run", "seq", "start", "end", "sample_rate_hz")
    }


def _clippings(window: Window) -> Iterator[Clipping]:
    """The flag names no channel, so it is put down to the current with the flattest crests."""
    crests = {
        n: own.crest_factor or math.inf for n, own in window.channels.items() if own.unit == "A"
    }
    if WAIVABLE in window.flags and crests:
        yield Clipping(**_span(window), channel=min(crests, key=crests.__getitem__))


def _steady_half_cycles(window: Window, lamp_v: int | None) -> HalfCycles:
    levels = {name: channel.rms for name, channel in window.channels.items()}
    if (wires := three_wires_of(window)) and len(wires.voltages) == 2:
        levels[wires.third_voltage()[0]] = levels[next(iter(wires.voltages))]
    positions = np.linspace(window.start, window.end, _HALF_CYCLES).tolist()
    pinst = [0.0] if window.frequency_hz else []
    return HalfCycles(
        **_span(window),
        lamp_v=lamp_v,
        channels={
            name: HalfCycleValues(positions=positions, uhp=[rms] * _HALF_CYCLES, pinst=pinst)
            for name, rms in levels.items()
        },
    )


def _too_short(plan: Plan) -> list[str]:
    needed_s = standard_of(plan).shortest_s(plan)
    if not plan.target_s or plan.target_s >= needed_s:
        return []
    return [f"An observation of {plan.target_s:g} s is too short: it takes {needed_s:g} s."]


def _conflict(plans: Sequence[Plan]) -> list[str]:
    """Whichever way the bench is wired, one of the two tests would be invalid."""
    kinds = {standard_of(plan).report: plan for plan in plans}
    flicker, harmonics = kinds.get("flicker"), kinds.get("harmonics")
    if not (flicker and harmonics) or flicker.simulate_impedance or harmonics.waive_supply:
        return []
    if harmonics.by_rsce and flicker.test_impedance_ohm:
        return []
    return [
        "Flicker needs the impedance in the circuit, and harmonics need a source without it. Test "
        "them one after the other, or bypass it and give --simulate-impedance."
    ]


def _describe(
    plans: Sequence[Plan], records: list[Verdict], bench: ChannelMap, glance: Glance, idle: bool
) -> Iterator[Precheck]:
    """What there is to say of each subject that has no fault."""
    # Of a load that switches, the one in which it draws most.
    window = max(glance.windows, key=lambda w: sum(w.channels[n].rms or 0 for n in bench.currents))
    yield Precheck("Signal", "good", "Locked to the mains, with no flag that matters.")
    if not any(record.observation_s for record in records):
        return
    yield _range(bench.voltages + bench.currents or list(window.channels), glance)
    if bench.currents and not idle:
        row = np.array([bench.read(window, 0.0, []).row], bench.dtype)[0]
        said = (f"{n} with {bench.pairs[n]}" if n in bench.pairs else n for n in bench.currents)
        yield Precheck("Wiring", "good", f"The test judges {', '.join(said)}.")
        yield _polarity(row["signed_w"])
    yield _supply(records, window)
    yield from filter(None, map(_impedance, records))
    if bench.currents and not idle:
        yield _power(float(row["total_w"]), max(each.rated_power_w or 0 for each in plans))


def _range(names: list[str], glance: Glance) -> Precheck:
    windows = glance.windows
    if clipped := [name for name in names if any(name in w.overloaded_channels for w in windows)]:
        text = f"The input of {', '.join(clipped)} clips. Choose a wider range or another probe."
        return Precheck("Range", "bad", text)
    shares = {
        name: max(window.channels[name].peak or 0 for window in windows) / max(map(abs, clip))
        for each in (glance.status.inputs if glance.status else [])
        if (name := each["name"]) in names and (clip := each.get("clip"))
    }
    if not shares:
        return Precheck("Range", "warn", "The inputs' ranges are not known: clipping may not show.")
    said = ", ".join(f"{name} {100 * share:.0f} %" for name, share in shares.items())
    text = f"The peaks take this much of each range: {said}."
    if max(shares.values()) > _NEAR_FULL:
        return Precheck("Range", "warn", f"{text} A start or a change of load may clip.")
    if min(shares.values()) < _NEAR_EMPTY:
        return Precheck("Range", "warn", f"{text} A narrower range would measure more finely.")
    return Precheck("Range", "good", text)


def _polarity(powers_w: np.ndarray) -> Precheck:
    if np.isnan(powers_w).any():
        return Precheck("Polarity", "warn", "It cannot be told without a voltage for each current.")
    if (powers_w < 0).any():
        text = "Power flows out of the equipment. Unless it generates, turn the current's probe."
        return Precheck("Polarity", "warn", text)
    return Precheck("Polarity", "good", "Power flows into the equipment.")


def _supply(records: list[Verdict], window: Window) -> Precheck:
    level_v = next((own.rms for own in window.channels.values() if own.unit == "V"), None)
    found = f"{level_v:.1f} V at {window.frequency_hz or 0:.2f} Hz" if level_v else "No voltage"
    supply = max((record.source for record in records), key=lambda each: len(each.checks))
    if supply.waived and supply.verdict != "pass":
        text = f"{found}: {'; '.join(supply.reasons)}. That is waived, for pre-compliance."
        return Precheck("Supply", "warn", text)
    if supply.verdict == "pass":
        return Precheck("Supply", "good", f"{found}, and as clean as {supply.requirement} asks.")
    nominal_v = supply.nominal_voltage_v or math.nan
    low_v, high_v = around(nominal_v, VOLTAGE_PERCENT)
    return Precheck(
        "Supply",
        "good" if low_v <= (level_v or 0) <= high_v else "warn",
        f"{found}, for a --nominal-voltage of {nominal_v:g} V. The test checks the supply while "
        f"the equipment is idle, to within {VOLTAGE_PERCENT:g} %, so switch that on after the "
        "start.",
    )


def _impedance(record: Verdict) -> Precheck | None:
    if not (record.flicker and (drop := record.flicker.drop)):
        return None
    stated = impedance(record.flicker.test_impedance_ohm)
    if drop.verdict == "pass":
        return Precheck("Impedance", "good", f"{stated} are in the circuit: {drop.text}.")
    return Precheck(
        "Impedance",
        "warn",
        f"Is the impedance of {stated} connected? The check cannot tell, since {drop.text}. If the "
        "bench has none, give --simulate-impedance, since no voltage would change without it.",
    )


def _power(drawn_w: float, rated_w: float) -> Precheck:
    if math.isnan(drawn_w):
        return Precheck("Power", "warn", "It cannot be measured without a voltage.")
    text = f"The equipment draws {figure(drawn_w)} W"
    if not rated_w:
        return Precheck("Power", "warn", f"{text}. Compare that with its rating plate.")
    text += f", {100 * drawn_w / rated_w:.0f} % of its rated {rated_w:g} W."
    if exceeds(drawn_w, rated_w):
        return Precheck("Power", "warn", f"{text} Check the rating and the current's scale.")
    if not agrees(drawn_w, rated_w):
        cure = "Check that it runs in the mode that draws most, and the current's scale."
        return Precheck("Power", "warn", f"{text} {cure}")
    return Precheck("Power", "good", text)
