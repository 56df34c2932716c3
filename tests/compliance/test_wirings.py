"""The same equipment gets the same answer on three wires and on four."""

from itertools import product

import numpy as np
import pytest

from harmonicd.compliance.core.judge import Judge
from harmonicd.compliance.families import make_plan
from harmonicd.dsp.setup import Analysis, Channel
from harmonicd.measurement.arrays import ArraySource
from harmonicd.measurement.offline import measure

RATE_HZ = 6400
T = np.arange(int(1.5 * RATE_HZ)) / RATE_HZ


def lines(sequence, phasors):
    """Three lines of {order: (RMS, degrees)}."""
    angles = [2 * np.pi * (50 * T - sequence * n / 3) for n in range(3)]
    return np.array(
        [
            sum(2**0.5 * a * np.sin(h * x + np.radians(d)) for h, (a, d) in phasors.items())
            for x in angles
        ]
    )


def both(currents, sequence=1, offset_v=0, **flags):
    """The figures of each wiring. The recording is short, so they are indicative."""
    u, found = lines(sequence, {1: (230, 0)}) + offset_v, []
    for voltages, wiring in ((u, "3p4w"), (u[:2] - u[2], "3p3w"), (u - np.roll(u, -1, 0), "3v3a")):
        channels = [Channel(f"U{n + 1}", "voltage") for n in range(len(voltages))]
        channels += [Channel(f"I{n + 1}", "current") for n in range(3)]
        source, plan = (
            ArraySource([*voltages, *currents], RATE_HZ, tuple(channels)),
            make_plan(**flags),
        )
        judge = Judge(plan)
        for message in measure(source, Analysis(wiring=wiring), plan.topics(plots=True)):
            judge.feed(message.decode())
        found.append(judge.conclude().record)
    return found


def limits(record):
    return [order.limit_a or 0 for phase in record.phases.values() for order in phase.orders]


@pytest.mark.parametrize("sequence", [1, -1])
@pytest.mark.parametrize(("fifth_deg", "rsce"), [(120, 86.6), (0, 225.5)])
def test_the_phase_of_order_5(sequence, fifth_deg, rsce):
    currents = lines(sequence, {1: (30, 0), 5: (9, fifth_deg)})
    for record in both(currents, sequence, standard="iec61000-3-12"):
        assert record.short_circuit.minimum_rsce == rsce


@pytest.mark.parametrize(
    "flags", [{"equipment_class": "D"}, {"equipment_class": "C", "standard_edition": "2018"}]
)
def test_limits_that_rest_on_each_phases_power(flags):
    lopsided = lines(1, {1: (0.7, -20), 5: (0.1, 0)}) + lines(-1, {1: (0.2, 40)})
    four, *others = both(lopsided, standard="iec61000-3-2", **flags)
    for three in others:
        assert limits(three) == pytest.approx(limits(four), rel=1e-4)
        factors = [[each.power_factor for each in of.phases.values()] for of in (four, three)]
        assert factors[1] == pytest.approx(factors[0], rel=1e-4) and np.ptp(factors[0]) > 0.1
        assert three.reasons == four.reasons


@pytest.mark.parametrize(
    "flags", [{"equipment_class": "D"}, {"equipment_class": "C", "standard_edition": "2018"}]
)
def test_limits_rest_on_the_power_without_dc(flags):
    currents = lines(1, {1: (0.7, -20), 5: (0.1, 0)})
    currents[0] += 0.2
    found = [both(currents, offset_v=v, standard="iec61000-3-2", **flags)[0] for v in (0, 2)]
    assert limits(found[1]) == pytest.approx(limits(found[0]), rel=1e-4)
    assert found[1].measured_power_w == pytest.approx(found[0].measured_power_w, rel=1e-9)


def test_the_report_has_the_power_factor_of_the_whole_observation():
    currents = lines(1, {1: (2, 0)}) * (T % 0.4 < 0.1)
    for record in both(currents, standard="iec61000-3-2", equipment_class="A")[:1]:
        ends = record.observation.start_s, record.observation.end_s
        duty = np.mean(T[slice(*(round(end * RATE_HZ) for end in ends))] % 0.4 < 0.1)
        assert record.phases["I1"].power_factor == pytest.approx(duty**0.5, rel=1e-3)
        assert record.phases["I1"].current_a == pytest.approx(2 * duty**0.5, rel=1e-3)


def test_the_angles_of_a_lamp():
    currents = lines(1, {1: (0.03, 25), 5: (0.01, 140)})
    four, *others = both(currents, standard="iec61000-3-2", equipment_class="C")
    for name, three in product(("I1", "I2", "I3"), others):
        assert three.angles[name].peak_deg == pytest.approx(four.angles[name].peak_deg, abs=0.11)


@pytest.mark.parametrize(
    ("lag_deg", "said"), [(180, None), (179.99, None), (0, None), (30, "30°"), (-150, "150°")]
)
def test_the_currents_angle_is_averaged_around_the_circle(lag_deg, said):
    noise = np.random.default_rng(1).normal(0, 0.01, (3, len(T)))
    currents = lines(1, {1: (5, -lag_deg)}) + noise
    record = both(currents, standard="iec61000-3-2", equipment_class="A", skip_s=0)[0]
    asked = [text for text in record.cautions if "from them" in text]
    assert [f"are {said} from them" in text for text in asked] == [True] * bool(said)
