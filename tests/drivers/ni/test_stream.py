"""Reading: scaling, backlog, timeouts and the device's own overload reports."""

import time

import pytest

from harmonicd.drivers.source import SourceFault


@pytest.fixture
def running(lab, device):
    """running(…) is a started two-channel card, one block into its stream, and its info."""

    def start(model="PCI-6250", **source):
        lab.plug(Dev1=model)
        lab.add("tone Dev1/ai0 50 5 0", "tone Dev1/ai1 50 2 0")
        ni = device("Dev1/ai0", {"input": "Dev1/ai1", "scale": -3, "offset": 1}, **source)
        info = ni.open()
        ni.start()
        ni.read()
        return ni, info

    return start


@pytest.fixture
def assert_true_to_signal(sine):
    def check(info, block):
        assert block.samples[0] == pytest.approx(5 * sine(info, 0, block), abs=1e-3)
        assert block.samples[1] == pytest.approx(1 - 6 * sine(info, 1, block), abs=1e-3)

    return check


def test_blocks_are_scaled_join_up_and_stay_as_they_were(running, assert_true_to_signal):
    source, info = running(block_s=0.013)
    blocks = [source.read() for _ in range(4)]
    assert [block.first_index for block in blocks] == [130, 260, 390, 520]
    for block in blocks:
        assert_true_to_signal(info, block)


def test_the_backlog_counts_the_samples_that_wait(lab, running):
    source, _ = running()
    time.sleep(0.2)
    before_s = time.time()
    block = source.read()
    acquired_s = lab.journal("start")[0] + (1000 + block.backlog) / 10_000
    assert before_s - 0.001 <= acquired_s <= time.time() + 0.001


def test_the_buffer_has_the_length_asked_for(running):
    with pytest.raises(SourceFault, match=r"overflowed.*source\.buffer_s"):
        source, _ = running(buffer_s=0.3)
        time.sleep(0.4)
        source.read()


def test_a_late_transfer_keeps_the_partial_data_and_loses_nothing(
    lab, running, assert_true_to_signal
):
    source, info = running()
    lab.add("stall transfer 137")
    partial = source.read()
    lab.remove("stall")
    rest = source.read()
    assert (partial.first_index, partial.samples.shape) == (500, (2, 137))
    assert (rest.first_index, rest.samples.shape) == (637, (2, 500))
    assert_true_to_signal(info, partial)
    assert_true_to_signal(info, rest)


def test_samples_from_either_side_of_a_stopped_clock_are_not_joined(lab, running):
    source, _ = running()
    lab.add("stall clock 137")
    assert source.read().samples.shape == (2, 137)
    lab.remove("stall")
    with pytest.raises(SourceFault, match="did not catch up"):
        source.read()


def test_a_silent_device_is_a_fault(lab, running):
    source, _ = running()
    lab.add("stall transfer 0")
    with pytest.raises(SourceFault, match="sends no samples"):
        source.read()


def test_a_reported_overload_reaches_the_block_that_holds_it_despite_a_backlog(lab, running):
    lab.add("stall transfer 3140", "overload Dev1/ai1 2900 2910")
    source, _ = running("PXI-4472", rate=12_800)
    time.sleep(0.25)
    blocks = [source.read() for _ in range(3)]
    lab.remove("stall")
    blocks += [source.read() for _ in range(3)]
    assert blocks[3].first_index <= 2900 < blocks[4].first_index
    assert blocks[3].overloaded == (1,)
    assert blocks[4].overloaded == blocks[5].overloaded == ()


def test_an_overload_that_the_device_cannot_place_flags_every_channel(lab, running):
    lab.add("hide 0x2175", "overload Dev1/ai1 0 1e12")
    source, _ = running("PXI-4472", rate=12_800)
    assert source.read().overloaded == (0, 1)


def test_the_drivers_warnings_are_logged_once_each(lab, running, caplog):
    source, _ = running(block_s=0.002, convert_rate_hz=1.2e6)
    lab.add("fail ReadAnalogF64 200012")
    assert [source.read().first_index for _ in range(3)] == [20, 40, 60]
    assert [message.split(" occurred")[0] for message in caplog.messages] == [
        "NI-DAQmx: Warning 200011",
        "NI-DAQmx: Warning 200012",
    ]
