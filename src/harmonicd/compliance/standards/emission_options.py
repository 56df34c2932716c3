"""The options that the tests of equipment share."""

from typing import Final

from harmonicd.errors import require

from ..options import LONG_CYCLE_S, MAX_PHASES, Flag, Options
from ..traceability import DECISION_FLAGS

_KINDS: Final = ("quasi-stationary", "short-cyclic", "random", "long-cyclic", "full-programme")
_PERIOD_FLAGS: Final = (
    Flag(
        "--observation",
        "observation",
        "KIND",
        "quasi-stationary (the default), random, short-cyclic (10 cycles or more), long-cyclic "
        "(the 2.5 min of highest THC) or full-programme (all of a long cycle).",
        _KINDS,
    ),
    Flag("--cycle", "cycle_s", "S", "The cycle time of cyclic equipment."),
)
NOMINAL_VOLTAGE: Final = Flag(
    "--nominal-voltage",
    "nominal_voltage_v",
    "V",
    "The nominal voltage of the test source or the supply.  [default: 230]",
)
BENCH_FLAGS: Final = (
    Flag(
        "--channel",
        "channels",
        "NAME",
        "A current to judge, such as I2; may be repeated.  [default: the first three]",
    ),
    Flag(
        "--off-current",
        "off_current_a",
        "A",
        "Below this the equipment is off, and a harmonic test leaves out all such time.",
    ),
    NOMINAL_VOLTAGE,
    Flag(
        "--waive-supply",
        "waive_supply",
        None,
        "Accept a poor or unmeasured supply, for pre-compliance.",
    ),
    *DECISION_FLAGS,
)
EMISSION_FLAGS: Final = _PERIOD_FLAGS + BENCH_FLAGS


def emission_topics(options: Options, plots: bool) -> tuple[str, ...]:
    """The waveforms are heavy, and serve only the lighting angles and the report's plot."""
    return ("waveform",) if plots or options.equipment_class == "C" else ()


def check_bench(options: Options) -> None:
    rule, percent = options.decision_rule, options.uncertainty_percent or 0
    require(
        rule in DECISION_FLAGS[1].choices, f"--decision-rule is {rule!r}; use simple or guard-band"
    )
    require(percent < 100, f"--uncertainty is {percent:g}; give it in per cent, under 100")
    require(
        len(set(options.channels)) == len(options.channels) <= MAX_PHASES,
        f"give --channel for up to {MAX_PHASES} different currents",
    )


def check_emission(options: Options, by_rsce: bool) -> None:
    require(
        options.limits is None or bool(options.limits.row) == by_rsce,
        f"the limits file does not suit {options.standard}: [[row]]s by Rsce go with iec61000-3-12 "
        "alone; leave out --standard",
    )
    check_bench(options)
    kind, cycle_s = options.observation, options.cycle_s
    require(kind in _KINDS, f"--observation is {kind!r}; use one of {', '.join(_KINDS)}")
    if kind == "short-cyclic":
        require(
            cycle_s and cycle_s <= LONG_CYCLE_S,
            "--observation short-cyclic needs --cycle, the equipment's cycle time of up to "
            "150 s; for a longer one use long-cyclic or full-programme",
        )
    elif kind in ("long-cyclic", "full-programme"):
        require(
            cycle_s is None or cycle_s > LONG_CYCLE_S,
            "a cycle of up to 150 s is short; use --observation short-cyclic",
        )
        require(
            not options.live or cycle_s or options.duration_s,
            f"live, --observation {kind} needs the programme's length; give --cycle",
        )
    else:
        require(
            cycle_s is None,
            "--cycle goes with --observation short-cyclic, long-cyclic or full-programme",
        )
