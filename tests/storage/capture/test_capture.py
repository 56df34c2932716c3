import json
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nptdms import TdmsFile

from harmonicd import HarmonicdError
from harmonicd.diagnostics import Setting
from harmonicd.drivers.recordings.recording import InputOptions, open_recording
from harmonicd.dsp.setup import Analysis, Channel
from harmonicd.measurement.offline import measure
from harmonicd.storage.capture.recorder import Capture


@pytest.fixture
def path(tmp_path):
    return tmp_path / "capture.tdms"


def ramp(first_index, count):
    """Each sample of U1 is its own index, so that a misplaced one shows."""
    index = np.arange(first_index, first_index + count, dtype=float)
    return np.array([index, index / 7])


def mains(first_index, count):
    return np.outer([325, 7], np.sin(2 * np.pi * np.arange(first_index, first_index + count) / 100))


def capture(path, blocks, **options):
    with Capture(path, **options) as writer:
        for block in blocks:
            writer.add(block)
    return writer


def windows(path):
    messages = measure(open_recording([path], InputOptions()), Analysis())
    return [message.decode() for message in messages if message.topic == "window"]


def test_the_file_describes_itself(path, make):
    channels = (Channel("U'1/<ä>", "voltage"), Channel("I1", "current", delay_s=2e-5))
    block = make.samples(5000, ramp(5000, 250), channels=channels)
    capture(path, [block])
    file = TdmsFile.read(path)
    assert file.properties["harmonicd_format"] == 1
    assert json.loads(file.properties["harmonicd_setup"]) == block.setup
    (group,) = file.groups()
    assert [(c.name, c.properties["unit_string"]) for c in group.channels()] == [
        ("U'1/<ä>", "V"),
        ("I1", "A"),
    ]
    assert group["I1"].properties["harmonicd_delay_s"] == 2e-5
    times = group["I1"].time_track(absolute_time=True, accuracy="us")
    assert times[0] == np.datetime64("2025-03-01T00:00:01")
    assert group["I1"].time_track()[-1] == pytest.approx(249 / 5000)
    assert np.array_equal([channel[:] for channel in group.channels()], block.array())


@given(
    st.lists(st.tuples(st.sampled_from([0, 0, 1, 2**33]), st.integers(1, 50)), min_size=1),
    st.integers(1, 300),
)
def test_every_sample_keeps_its_place_up_to_the_exact_duration(make, steps, wanted):
    blocks, indices, index = [], [], 0
    for lost, count in steps:
        blocks.append(make.samples(index + lost, ramp(index + lost, count), at_s=0))
        indices += range(index + lost, index + lost + count)
        index += lost + count
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "capture.tdms")
        writer = capture(path, blocks, duration_s=wanted / 5000)
        groups = TdmsFile.read(path).groups()
    expected = indices[:wanted]
    assert np.concatenate([group["U1"][:] for group in groups]).tolist() == expected
    for group in groups:
        first = group.properties["harmonicd_first_index"] + indices[0]
        assert group["U1"][:].tolist() == list(range(first, first + len(group["U1"])))
    assert writer.complete == (len(indices) >= wanted)
    assert writer.gaps == len(groups) - 1 == np.count_nonzero(np.diff(expected) > 1)
    assert writer.lost_samples == expected[-1] - expected[0] + 1 - len(expected)


def test_a_restart_is_a_gap_as_long_as_the_clock_says(path, make):
    blocks = [make.samples(0, mains(0, 5000)), make.samples(0, mains(0, 5000), run="r2", at_s=3.5)]
    capture(path, blocks)
    assert [(w.flags, w.lost_samples) for w in windows(path) if w.flags] == [(["gap"], 12500)]


def test_another_setup_ends_the_capture_whole(path, make):
    other = (Channel("U1", "voltage"), Channel("U2", "voltage"))
    blocks = [make.samples(0, ramp(0, 100)), make.samples(0, ramp(0, 9), run="r2", channels=other)]
    with pytest.raises(HarmonicdError, match=r"have changed.*after 0\.020 s"):
        capture(path, blocks)
    assert [len(group["I1"]) for group in TdmsFile.read(path).groups()] == [100]


def test_clipping_and_a_devices_overload_are_flagged_offline(path, make):
    level = 333.3333333333
    channels = (Channel("U1", "voltage", clip=(-level, level)), Channel("I1", "current"))
    blocks = []
    for first in range(0, 15000, 250):
        values = np.clip(mains(first, 250) * (1.03 if first == 3500 else 1), -level, level)
        overloaded = ["I1"] if first == 9500 else []
        blocks.append(
            make.samples(first, values, channels=channels, overloaded_channels=overloaded)
        )
    capture(path, blocks)
    flagged = [window for window in windows(path) if window.flags]
    for name, sample in (("U1", 3525), ("I1", 9600)):
        (window,) = [w for w in flagged if w.start <= sample < w.end]
        assert (window.flags, window.overloaded_channels) == (["overload"], [name])
    assert len(flagged) <= 4


def test_the_list_of_overloads_is_bounded_and_misses_none(path, make):
    marked = [first for first in range(0, 6000, 3) if first % 2]
    blocks = (
        make.samples(first, ramp(first, 3), overloaded_channels=["I1"] if first % 2 else [])
        for first in range(0, 6000, 3)
    )
    capture(path, blocks)
    spans = json.loads(TdmsFile.read(path).groups()[0].properties["harmonicd_overloads"])
    assert len(spans) <= 256
    assert all(
        any(a <= first <= a + n - 3 and rows == [1] for a, n, rows in spans) for first in marked
    )


def test_a_file_is_replaced_only_when_asked_and_only_by_samples(path, make):
    late = Capture(path)
    path.write_text("precious")
    path.with_suffix(".tdms_index").write_text("of the old file")
    for attempt in (lambda: Capture(path), lambda: late.add(make.samples(0, ramp(0, 5)))):
        with pytest.raises(HarmonicdError, match="exists") as refusal:
            attempt()
        assert Setting("overwrite", True) in refusal.value.parts
    capture(path, [None], overwrite=True)
    assert path.read_text() == "precious"
    capture(path, [make.samples(0, ramp(0, 5))], overwrite=True)
    assert TdmsFile.read(path).groups()[0]["U1"][:].tolist() == [0, 1, 2, 3, 4]


def test_a_full_disk_leaves_whole_segments(path, make, size_limit):
    blocks = [make.samples(first, ramp(first, 1000)) for first in range(0, 20000, 2000)]
    with pytest.raises(HarmonicdError, match=r"holds the first 0\.600 s"), size_limit(60_000):
        capture(path, blocks)
    file = TdmsFile.read(path)
    assert not file.file_status.incomplete_final_segment
    assert [len(group["I1"]) for group in file.groups()] == [1000] * 3
