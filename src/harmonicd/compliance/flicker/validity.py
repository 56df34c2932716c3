"""What the course of a flicker test means for its verdict: reasons that void it, and notes."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Final, NamedTuple

from harmonicd.client import Window
from harmonicd.common.formatting import duration
from harmonicd.diagnostics import Diagnostic, Setting
from harmonicd.flicker_severity import SHORT_TERM_S

from ..core.findings import Findings
from ..equipment.data_faults import GRID_MODE, NO_CURRENT
from .limits import PLT, PST
from .manual_switching import RUN_S, RUNS
from .observer import FlickerObserver
from .options import FlickerOptions
from .phase import EDGE_S

_LEAST_RATE_HZ: Final = 1600.0
_LEVEL_WITHIN: Final = 0.2  # Of the nominal voltage. Another system's is further off.
_DIP_PERCENT: Final = 10.0
_UNTESTED_UP_TO_A: Final = 20.0
# The drop that IEC 61000-3-11 asks for on the test impedance: since 2017, and before.
_DROP_PERCENT, _OLD_DROP_PERCENT = (2.0, 9.0), (3.0, 5.0)
NEVER_SETTLED: Final = Diagnostic(
    "flickermeter_not_settled",
    "The flickermeter never settled on every voltage. It needs 10 s of mains on each and, live, a "
    "daemon that measures flicker.",
    remedy=("Choose the phases with ", Setting("channels"), "."),
)


def unfit_method(window: Window, options: FlickerOptions) -> Diagnostic | None:
    """Why no window like this one can be judged."""
    units = {channel.unit for channel in window.channels.values()}
    if window.mode != "grid":
        return Diagnostic("drive_mode", "Drive mode has no flickermeter.", remedy=GRID_MODE)
    if "V" not in units:
        text = "There is no voltage. Flicker needs one, with a simulated impedance too."
        return Diagnostic("no_voltage_channel", text)
    if "A" not in units and (options.simulate_impedance or options.manual_switching):
        method = "a simulated impedance" if options.simulate_impedance else "manual switching"
        return Diagnostic("no_current_channel", f"There is no current, and {method} needs one.")
    if window.sample_rate_hz < _LEAST_RATE_HZ:
        return Diagnostic(
            "rate_too_low",
            f"A sample rate of {window.sample_rate_hz:g} S/s is too low for flicker. Sample at "
            f"{_LEAST_RATE_HZ:g} S/s or more.",
        )
    return None


def data_faults(observer: FlickerObserver) -> Iterator[Diagnostic]:
    """The faults that no further record can cure."""
    flagged = observer.flags.faults()
    yield from flagged
    for code, text in observer.troubles.items():
        if not flagged or code == "supply_interrupted":  # The others follow from a flag.
            yield Diagnostic(code, text)


def level_fault(observer: FlickerObserver) -> Diagnostic | None:
    nominal_v = observer.circuit.mains.measured_v
    for name, highest_v in observer.highest_v.items() if observer.observed_s else ():
        if abs(highest_v / nominal_v - 1) > _LEVEL_WITHIN:
            text = f"{name} is {highest_v:.4g} V, and the changes would be in % of {nominal_v:g} V."
            remedy = (
                *("Check its scale, or give ", Setting("nominal_voltage_v")),
                ". On three phases, measure to neutral.",
            )
            return Diagnostic("voltage_far_from_nominal", text, name, remedy)
    return None


def polarity_fault(observer: FlickerObserver, options: FlickerOptions) -> Diagnostic | None:
    energies = [observer.energy_ws.get(f"L{n}", 0.0) for n in (1, 2, 3)]
    summed = options.simulate_impedance and not observer.circuit.wires
    if summed and min(energies) < -0.05 * max(energies) < 0:
        return Diagnostic(
            "reversed_probe",
            "One phase draws power and another returns it: a probe is the wrong way round or on "
            "another phase, and the neutral's drop would be wrong.",
        )
    return None


def supply_doubts(observer: FlickerObserver) -> Iterator[Diagnostic]:
    """Faults that a waiver of the supply accepts, besides the check of the idle supply."""
    phase_v = observer.circuit.mains.phase_v
    if observer.mains_hz != 50 or not 220 <= phase_v <= 250 or observer.lamp_v == 120:
        lamp = " with the 120 V lamp" if observer.lamp_v == 120 else ""
        yield Diagnostic(
            "outside_scope",
            f"The limits are for 220 to 250 V at 50 Hz, and this is {phase_v:g} V at "
            f"{observer.mains_hz:g} Hz{lamp}.",
        )
    if (cause := _unexplained(observer)) and cause[1] > _DIP_PERCENT:
        yield cause[0]


def _unexplained(observer: FlickerObserver) -> tuple[Diagnostic, float] | None:
    """The largest change, if the current did no more than follow the voltage or keep the power."""
    found = [(p.changes, name) for name, p in observer.phases.items() if p.changes]
    changes, name = max(found, key=lambda each: each[0].dmax.value)
    if not (observer.circuit.phases[name] and (shown := changes.close_up)):
        return None
    percent, at_s = changes.dmax.value / observer.circuit.scale, changes.dmax.at_s or 0.0
    level = next(level for time_s, level, _ in shown.values if time_s == at_s)
    currents_a = shown.current_a, shown.current_before_a
    rise = (currents_a[0] - currents_a[1]) / (max(currents_a) or 1.0) * 100
    follows = -1.5 * percent <= rise * (1 if level < shown.reference else -1) <= 1.5 * percent
    text = (
        f"The change of {percent:.1f} % on {name} at {duration(at_s)} came with no matching change "
        "of the current, so the supply seems to have caused it."
    )
    return (Diagnostic("change_from_supply", text, name), percent) if follows else None


def shortfall(observer: FlickerObserver, options: FlickerOptions) -> Diagnostic | None:
    """Why the finished observation was not enough."""
    observed_s = observer.observed_s
    if observer.start_s is None:
        if observer.elapsed_s > max(options.skip_s, 10) + 2:
            return NEVER_SETTLED
        text = "The test is too short: the observation begins after the skip, and at least 10 s in."
        return Diagnostic("observation_too_short", text)
    if observer.ran is False:
        return NO_CURRENT
    if options.manual_switching and observer.runs.count >= RUNS:
        return None
    if options.manual_switching:
        return Diagnostic(
            "too_few_runs",
            f"Manual switching takes {RUNS} runs, and there were {observer.runs.count}. A run "
            "begins when the equipment, off for a second, is switched on.",
            remedy=("Say what counts as off with ", Setting("off_current_a"), "."),
        )
    if observed_s + EDGE_S < SHORT_TERM_S:
        needed = "Pst takes 10 min"
    elif observed_s + EDGE_S < (options.duration_s or 0):
        needed = f"{options.duration_s:g} s were asked for"
    else:
        return None
    return Diagnostic(
        "observation_too_short",
        f"The observation of {duration(observed_s)} is too short: {needed} (it began at "
        f"{duration(observer.start_s)}).",
    )


def note_observation(
    observer: FlickerObserver, options: FlickerOptions, findings: Findings
) -> None:
    if (cause := _unexplained(observer)) and 1 < cause[1] <= _DIP_PERCENT:
        findings.notes.append(cause[0])
    if options.manual_switching:
        _note_switching(observer, options, findings)
        return
    whole = [phase.pst for phase in observer.phases.values()]
    rest_s = observer.observed_s - len(whole[0]) * SHORT_TERM_S
    if whole[0] and rest_s > 1:
        findings.note(
            "last_interval_incomplete",
            f"The last {duration(rest_s)} are no whole interval. They count for Pst as if the rest "
            "of their 10 min were free of flicker.",
        )
    if whole[0] and not next(iter(observer.phases.values())).highest_plt():
        findings.note("plt_not_judged", "Plt was not judged: it takes 2 h.")


def warn_of_plt(observer: FlickerObserver, findings: Findings) -> None:
    phases = observer.phases.values()
    pst = max(max(phase.pst, default=0) for phase in phases)
    if PLT < pst <= PST and not any(phase.highest_plt() for phase in phases):
        findings.caution(
            "plt_at_risk",
            f"Kept up for 2 h, the Pst of {pst:.2f} would exceed the limit of {PLT} on Plt.",
            *(
                "If the equipment can run that long, test it with ",
                Setting("duration_s", 7200),
                ".",
            ),
        )


class LoadDrop(NamedTuple):
    """The drop that the equipment causes on the test impedance, against the range for scaling."""

    text: str
    too_small: bool
    too_large: bool


def load_drop(observer: FlickerObserver) -> LoadDrop:
    circuit, (least, most) = observer.circuit, _DROP_PERCENT
    changes = [phase.changes for phase in observer.phases.values() if phase.changes]
    percent = max(
        100 * observer.impedance.steady_drop_v / circuit.mains.measured_v,
        *(each.dc.value / circuit.scale for each in changes),
    )
    if percent < least:  # Equipment that draws in short pulses has no steady drop.
        percent = max(percent, min(most, max(c.dmax.value for c in changes) / circuit.scale))
    text = f"The equipment caused a drop of {percent:.2f} % on the test impedance"
    wanted = f"scaling from it calls for {least:g} to {most:g} %"
    if percent < least:
        text += f", and {wanted}. Test on a higher impedance."
    elif percent > most:
        text += f", and {wanted}: on a stiffer supply it may draw more. Test on a lower impedance."
    elif not _OLD_DROP_PERCENT[0] <= percent <= _OLD_DROP_PERCENT[1]:
        text += f": {wanted} since 2017, and before that for 3 to 5 %."
    else:
        text += f", and {wanted}."
    return LoadDrop(text, percent < least, percent > most)


def _note_switching(observer: FlickerObserver, options: FlickerOptions, findings: Findings) -> None:
    findings.note(
        "manual_switching",
        f"Manual switching: dmax is the mean of {RUNS} runs less the highest and the lowest, and "
        "Pst and Plt do not apply.",
    )
    if options.dmax_limit_percent < 6:
        text = "Equipment that is only ever switched by hand is allowed a dmax of 6 %."
        findings.note("higher_dmax_allowed", text)
    if any(b - a < 0.9 * RUN_S for a, b in pairwise(observer.runs.starts_s)):
        text = "Some runs were shorter than 1 min: the equipment may not have cooled."
        findings.note("short_runs", text)
    if 0 < observer.highest_a <= _UNTESTED_UP_TO_A:
        findings.note(
            "test_may_be_needless",
            f"No half period had over {_UNTESTED_UP_TO_A:g} A. If the current also stays within "
            "1.5 A after the inrush, one source says that this test is not needed.",
        )
