"""Differences of two inputs, against the simulated bench's own voltages between lines."""

import numpy as np
import pytest
from pydantic import ValidationError

from harmonicd.config.settings import Settings
from harmonicd.drivers.factory import make_source
from harmonicd.dsp.setup import Analysis


def bench(channels, **source):
    table = {"kind": "simulated", "sample_rate_hz": 5000, "paced": False, "bits": 0, "noise_v": 0}
    table["supply"] = {"harmonics": [{"order": 43, "percent": 5}]}
    channels = [{"quantity": "voltage"} | channel for channel in channels]
    return make_source(Settings.model_validate({"source": table | source, "channels": channels}))


def blocks(source):
    names = [channel.name for channel in source.open().channels]
    source.start()
    return names, [source.read() for _ in range(8)]


@pytest.mark.parametrize("skew_s", [0, 11e-6, 330e-6])
def test_the_difference_is_taken_at_one_moment(skew_s):
    inputs = [{"name": "U1", "minus": "U3"}, {"name": "U2", "minus": "U3"}, {"name": "U3"}]
    names, formed = blocks(bench(inputs, skew_s=skew_s))
    taps = [{"name": "U1", "simulated": "L1-L3"}, {"name": "U2", "simulated": "L2-L3"}]
    truth = np.hstack([block.samples for block in blocks(bench(taps, skew_s=skew_s))[1]])
    found = np.hstack([block.samples for block in formed])
    assert names == ["U1", "U2"] and not any(block.overloaded for block in formed)
    assert found == pytest.approx(truth[:, formed[0].first_index :][:, : found.shape[1]], abs=3e-3)


def test_either_inputs_overload_is_the_differences():
    inputs = [{"name": f"U{n}", "minus": f"U{n % 3 + 1}"} for n in (1, 2, 3)]
    inputs[1]["range"] = 300
    assert {block.overloaded for block in blocks(bench(inputs))[1]} == {(0, 1)}


@pytest.mark.parametrize("minus", ["U1", "U9", "I1"])
def test_it_takes_another_voltage(minus):
    with pytest.raises(ValidationError, match="another voltage channel"):
        bench([{"name": "U1", "minus": minus}, {"name": "I1", "quantity": "current"}])


@pytest.mark.parametrize(
    ("minus", "given", "expected"),
    [
        ("U2 U3 U1", None, ("3v3a", "L1-L2", "L2-L3", "L3-L1")),
        ("U3 U1 U2", None, ("3v3a", "L1-L3", "L2-L1", "L3-L2")),
        ("U2 - U2", "3p3w", ("3p3w", "L1-L2", "L3-L2")),
        ("U3 U3 -", None, (None,)),
        ("U4 U4 U4 -", None, (None,)),
    ],
)
def test_minus_tells_where_the_voltages_are(minus, given, expected):
    inputs = [
        {"name": f"U{n}"} | ({} if other == "-" else {"minus": other})
        for n, other in enumerate(minus.split(), 1)
    ]
    setup = bench(inputs).open().setup(Analysis(wiring=given))
    assert (setup.wiring, *setup.connections.values()) == expected
    assert not setup.guesses_common_line
