"""Differences of two inputs, against the simulated bench's own voltages between lines."""

import numpy as np
import pytest
from pydantic import ValidationError

from harmonicd.config import Settings
from harmonicd.drivers import make_source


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
