"""Which errors are final, which may pass, and what each tells the user."""

import pytest

from harmonicd import HarmonicdError
from harmonicd.drivers.ni.diagnosis import WrongSetting, diagnose
from harmonicd.drivers.ni.library import DriverError
from harmonicd.drivers.source import SourceFault

SIX = [f"Dev1/ai{n}" for n in range(6)]


@pytest.fixture(autouse=True)
def devices(lab):
    lab.plug(Dev1="PCI-6250", Dev2="PXIe-6356", cDAQ1="cDAQ-9174", Mod1="NI-9242", Mod2="NI-9227")


def failure(source):
    with pytest.raises(HarmonicdError) as caught:
        source.open()
        source.start()
        source.read()
    source.close()
    return caught.value


@pytest.mark.parametrize(
    ("channels", "source", "said"),
    [
        (["Dev1/ai0", "Dev1/ai16"], {}, ["channels[2].input:", "Dev1/ai0 to ai15"]),
        (["Dev1/0"], {}, ["channels[1].input:", "Dev1/ai0 to ai15"]),
        (["cDAQ1/ai0"], {}, ["channels[1].input:", "no analogue inputs"]),
        (["Dev1/ai0", {"input": "Dev1/ai1", "range": 400}], {}, ["channels[2].range:", "±10 V"]),
        ([{"input": "Dev2/ai0", "terminal": "rse"}], {}, ["channels[1].terminal:", "differential"]),
        (["Mod1/ai0", "Mod2/ai0"], {}, ["channels[2].input_type:", '= "current"']),
        ([{"input": "Dev1/ai0", "input_type": "current"}], {}, ["channels[1].input_type:"]),
        (SIX, {"rate": 166_667}, ["source.sample_rate_hz:", "166666"]),
        (SIX, {"rate": 300_000}, ["source.sample_rate_hz:", "166666"]),
        (["Dev2/ai0"], {"rate": 2e6}, ["source.sample_rate_hz:", "1250000"]),
        (["Mod1/ai0"], {"rate": 200_000}, ["source.sample_rate_hz:", "50000"]),
        (SIX, {"convert_rate_hz": 50_000}, ["source.convert_rate_hz:", "60000 to 1000000"]),
        (SIX, {"convert_rate_hz": 5e6}, ["source.convert_rate_hz:", "60000 to 1000000"]),
        (["Dev2/ai0"], {"convert_rate_hz": 1e5}, ["source.convert_rate_hz:", "remove"]),
        (["Dev2/ai0"], {"rate": 1e6, "buffer_s": 600}, ["source.buffer_s"]),
        (["Dev1/ai0", "Dev2/ai0"], {}, ["one card or in one chassis"]),
        ([{"input": "Mod1/ai0", "delay_s": 0.049}], {}, ["channels[1].delay_s:"]),
        (
            [{"input": "Dev1/ai0", "range": 20}, "Dev1/ai99"],
            {"rate": 2e6},
            ["channels[1].range:", "channels[2].input:", "source.sample_rate_hz:"],
        ),
    ],
)
def test_a_wrong_setting_is_final_and_named(device, channels, source, said):
    error = failure(device(*channels, **source))
    assert not isinstance(error, SourceFault)
    assert all(words in str(error) for words in said), error


def test_an_overrun_of_the_converter_at_the_first_read_is_a_wrong_rate(lab, device):
    lab.add("fail ReadAnalogF64 -200019")
    error = failure(device("Dev1/ai0"))
    assert not isinstance(error, SourceFault)
    assert "source.sample_rate_hz" in str(error) and "-200019" in str(error)


@pytest.mark.parametrize("function", ["TaskControl", "StartTask", "ReadAnalogF64"])
@pytest.mark.parametrize(
    ("codes", "said"),
    [
        ((-200279, -200361, -200010), "overflowed"),
        ((-200284,), "timed out"),
        ((-88709, -88710, -200045, -201003, -50405), "unplugged"),
        ((-200194, -201389, -201250, -201251, -201252, -201253), "cannot be reached"),
        ((-201282, -201377), "still starting"),
        ((-50103, -200022, -201105, -201273, -201352), "reserved"),
        ((-200220,), "not there"),
        ((-50152,), "IOMMU"),
        ((-52005,), "control file makes"),
    ],
)
def test_a_fault_may_pass_and_names_its_cause(lab, device, function, codes, said):
    source = device("Dev1/ai0", block_s=0.002)
    for code in codes:
        lab.add(f"fail {function} {code}")
        error = failure(source)
        assert isinstance(error, SourceFault)
        assert said in str(error) and str(code) in str(error) and "\n" not in str(error)
        lab.remove("fail")
    source.open()
    source.start()
    assert source.read().first_index == 0


@pytest.mark.parametrize(
    "function", ["CreateTask", "CreateAIVoltageChan", "CfgSampClkTiming", "ReadAnalogF64"]
)
@pytest.mark.parametrize("code", [-200474, -200221, -201417, -201192, -200999])
def test_a_timeout_a_failed_connection_or_an_unknown_error_may_pass(lab, device, function, code):
    lab.add(f"fail {function} {code}")
    error = failure(device("Dev1/ai0"))
    assert isinstance(error, SourceFault) and str(code) in str(error)


def test_an_unknown_error_that_names_the_refused_value_is_final(lab, device):
    source = device("Dev1/ai0")
    error = DriverError(-200999, "Not supported.\nProperty: DAQmx_AI_Max\nRequested Value: 7")
    assert isinstance(diagnose(error, source._source, source._channels, False), WrongSetting)


@pytest.mark.parametrize("code", [-200220, -200170])
def test_a_missing_device_may_still_come_and_the_others_are_named(lab, device, code):
    lab.add(f"fail CreateAIVoltageChan {code}")
    error = failure(device("Dev1/ai0", "Dev7/ai0"))
    assert isinstance(error, SourceFault)
    assert "no device Dev7 (channels[2].input)" in str(error)
    assert "Dev1, Dev2, cDAQ1, Mod1, Mod2" in str(error)


def test_settings_that_have_measured_are_not_given_up_when_the_hardware_changes(lab, device):
    source = device({"input": "Mod1/ai0", "range": 500}, block_s=0.002)
    source.open()
    source.start()
    source.read()
    lab.remove("device Mod1")
    lab.plug(Mod1="NI-9215")
    error = failure(source)
    assert isinstance(error, SourceFault) and "channels[1].range" in str(error)


def test_a_delay_that_goes_unreported_after_measuring_is_a_fault(lab, device):
    source = device("Dev1/ai0", "Dev1/ai1", block_s=0.002)
    source.open()
    source.start()
    source.read()
    lab.add("hide 0x1848")
    error = failure(source)
    assert isinstance(error, SourceFault) and "channels[2].delay_s" in str(error)


def test_a_device_is_held_from_open_to_close_even_if_closing_fails(lab, device):
    first, second = device("Dev1/ai0"), device("Dev1/ai1")
    first.close()
    first.open()
    assert "reserved" in str(failure(second))
    lab.add("fail ClearTask -88709")
    first.close()
    first.close()
    assert second.open().sample_rate_hz == 10_000


def test_a_wrong_setting_ends_the_daemon_with_exit_2(lab, cli, free_port):
    config = lab.configure("Dev1/ai0", {"input": "Dev1/ai1", "range": 50})
    publish, control = (f"tcp://127.0.0.1:{free_port()}" for _ in range(2))
    done = cli("run", "--config", config, "--publish", publish, "--control", control)
    assert done.returncode == 2
    assert "channels[2].range: 50 is beyond the ±10 V of Dev1" in done.stderr
