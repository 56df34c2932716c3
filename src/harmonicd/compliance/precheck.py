"""A look at the bench before a test, by the rules that the test will apply."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Final, Literal, NamedTuple

from harmonicd.client import Window

from .formatting import figure
from .observation import validity
from .observation.mains import Mains, find_mains, nearest_system_hz
from .observation.observation_notes import supply_faults
from .observation.observer import Observer
from .observation.statistics import Tally
from .observation.supply import requirement
from .options import Options
from .plan import Plan, standard_of

# Of an input's range: above the first an inrush will clip, below the second its noise tells.
_NEAR_FULL, _NEAR_EMPTY = 0.9, 0.02
_RATING_TOLERANCE: Final = 0.1
# Wide, since the voltage of a flicker test drops behind its impedance.
_LOADED_TOLERANCE: Final = 0.06

Tone = Literal["good", "warn", "bad"]


class Precheck(NamedTuple):
    subject: str
    tone: Tone
    """Bad is what would make the test invalid."""
    text: str


def check_before(
    plans: Sequence[Plan], windows: Sequence[Window], inputs: Sequence[Mapping[str, Any]]
) -> list[Precheck]:
    """From the last few windows, and the channels as `Status.inputs` has them."""
    if not windows:
        text = "No window comes from the daemon. Start it with `harmonicd run`."
        return [Precheck("Signal", "bad", text)]
    if unfit := validity.unfit_method(windows[-1]):
        return [Precheck("Signal", "bad", unfit)]
    plan = plans[0]
    observer = Observer(windows[0], Options(channels=plan.channels, skip_s=0, off_current_a=0))
    for window in windows:
        observer.add_window(window)
    observer.finish()
    tally, names = observer.judged(), observer.bench.voltages + observer.bench.currents
    faults = [*observer.faults.reasons(), *filter(None, [observer.lacking_orders])]
    found = [
        _finding("Signal", faults, "Locked to the mains, with no flag."),
        _range(names, windows, inputs),
    ]
    needed_s = max(standard_of(each).shortest_s(each) for each in plans)
    if plan.target_s and plan.target_s < needed_s:
        text = f"An observation of {plan.target_s:g} s is too short: it takes {needed_s:g} s."
        found.append(Precheck("Length", "bad", text))
    if not tally.windows:
        return found
    mains = find_mains(plan, tally)
    return [
        *found,
        *_connections(observer, tally, mains, plan),
        _supply(observer, tally, mains, plans),
        _power(tally, max(each.rated_power_w or 0 for each in plans)),
    ]


def _finding(subject: str, faults: list[str], otherwise: str) -> Precheck:
    return Precheck(subject, "bad" if faults else "good", " ".join(faults) or otherwise)


def _range(
    names: list[str], windows: Sequence[Window], inputs: Sequence[Mapping[str, Any]]
) -> Precheck:
    if clipped := [name for name in names if any(name in w.overloaded_channels for w in windows)]:
        text = f"The input of {', '.join(clipped)} clips. Choose a wider range or another probe."
        return Precheck("Range", "bad", text)
    shares = {
        name: max(window.channels[name].peak or 0 for window in windows) / max(map(abs, clip))
        for each in inputs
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


def _connections(observer: Observer, tally: Tally, mains: Mains, plan: Plan) -> Iterator[Precheck]:
    dead, reversed_ = validity.probe_faults(tally)
    if len(dead) == len(tally.currents):
        text = "No current flows. To check the probes, switch the equipment on and check again."
        yield Precheck("Wiring", "warn", text)
        return
    faults = dead + validity.three_wire_faults(tally) + validity.line_voltage_faults(tally, mains)
    doubt = validity.line_voltage_doubt(tally, mains, plan.nominal_voltage_v)
    pairs = observer.bench.pairs
    if doubt and not faults:
        yield Precheck("Wiring", "warn", doubt)
    else:
        said = (f"{name} with {pairs[name]}" if name in pairs else name for name in tally.currents)
        yield _finding("Wiring", faults, f"The test judges {', '.join(said)}.")
    if math.isnan(tally["signed_w"].mean.sum()) and not reversed_:
        yield Precheck("Polarity", "warn", "It cannot be told without a voltage for each current.")
    else:
        yield _finding("Polarity", reversed_, "Power flows into the equipment.")


def _supply(observer: Observer, tally: Tally, mains: Mains, plans: Sequence[Plan]) -> Precheck:
    voltage_v, hz = float(tally["phase_v"].mean[0]), float(tally["frequency_hz"].mean)
    found = f"{voltage_v:.1f} V at {hz:.2f} Hz" if voltage_v > 0 else "No voltage"
    harmonic = [plan for plan in plans if standard_of(plan).report == "harmonics"]
    if not harmonic:
        near = abs(voltage_v / mains.measured_v - 1) <= _LOADED_TOLERANCE
        return Precheck(
            "Supply",
            "good" if near else "warn",
            f"{found}, for a --nominal-voltage of {mains.measured_v:g} V. The test checks the "
            "supply while the equipment is idle, so switch that on after the start.",
        )
    rules = requirement("iec61000-3-12" if all(p.by_rsce for p in harmonic) else "iec61000-4-7")
    result = observer.check_supply(rules, tally, mains.measured_v, nearest_system_hz(hz))
    faults = supply_faults(result)
    if faults and plans[0].waive_supply:
        text = f"{found}: {'; '.join(result.reasons)}. That is waived, for pre-compliance."
        if not (faults := validity.scale_faults(tally, mains.measured_v)):
            return Precheck("Supply", "warn", text)
    return _finding("Supply", faults, f"{found}, and as clean as {rules.title} asks.")


def _power(tally: Tally, rated_w: float) -> Precheck:
    drawn_w = float(tally["total_w"].max)
    if math.isnan(drawn_w):
        return Precheck("Power", "warn", "It cannot be measured without a voltage.")
    text = f"The equipment draws {figure(drawn_w)} W"
    if not rated_w:
        return Precheck("Power", "warn", f"{text}. Compare that with its rating plate.")
    text += f", {100 * drawn_w / rated_w:.0f} % of its rated {rated_w:g} W."
    if drawn_w > rated_w * (1 + _RATING_TOLERANCE):
        return Precheck("Power", "warn", f"{text} Check the rating and the current's scale.")
    if drawn_w < rated_w * (1 - _RATING_TOLERANCE):
        cure = "Check that it runs in the mode that draws most, and the current's scale."
        return Precheck("Power", "warn", f"{text} {cure}")
    return Precheck("Power", "good", text)
