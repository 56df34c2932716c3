"""`harmonicd devices`, and what it says without NI's driver."""

import json
import os
import subprocess
import sys

from harmonicd.drivers.ni.inventory import list_devices


def test_the_listing_shows_inputs_rates_and_ranges(lab, cli):
    lab.plug(Dev1="PCI-6250", cDAQ1="cDAQ-9174", cDAQ1Mod2="NI-9227")
    done = cli("devices")
    assert done.returncode == 0
    card, chassis, module = done.stdout.split("\n\n")
    assert "Dev1/ai0 to ai15; terminal differential, rse, nrse" in card
    assert "1000000 S/s in all, multiplexed" in card and "±0.1 V, ±0.2 V" in card
    assert "no analogue inputs" in chassis
    assert "1613 to 50000 S/s on each input, simultaneous" in module
    assert "±14.142 A" in module and "voltage" not in module


def test_json(lab, cli):
    lab.plug(Dev2="PXIe-6356")
    listing = json.loads(cli("devices", "--json").stdout)
    [card] = listing["devices"]
    assert listing["schema"] == 1
    assert (card["name"], card["simultaneous"], card["max_rate_hz"]) == ("Dev2", True, 1.25e6)
    assert (card["voltage_ranges_v"], card["current_ranges_a"]) == ([1, 2, 5, 10], [])
    assert card["inputs"][7] == {"name": "Dev2/ai7", "terminals": ["differential"]}


def test_no_device_is_explained(lab, cli):
    done = cli("devices")
    assert (done.returncode, done.stdout) == (0, "")
    assert "finds no device" in done.stderr


def test_a_device_that_does_not_answer_is_listed_with_the_reason(lab):
    lab.plug(cDAQ1="cDAQ-9174")
    lab.add("fail GetDeviceAttribute -201401")
    [chassis] = list_devices()
    assert "cDAQ1" in str(chassis) and "cannot be reached" in str(chassis)


def test_without_the_driver_both_commands_say_what_to_install(lab, cli, free_port):
    bare = {key: value for key, value in os.environ.items() if key != "LD_LIBRARY_PATH"}
    publish, control = (f"tcp://127.0.0.1:{free_port()}" for _ in range(2))
    run = ("run", "--config", lab.configure("Dev1/ai0"), "--publish", publish, "--control", control)
    for command in (("devices",), run):
        done = cli(*command, env=bare)
        assert done.returncode == 2
        assert "python -m nidaqmx installdriver" in done.stderr


def test_nidaqmx_is_not_imported_until_it_is_used():
    code = "import sys, harmonicd.drivers; sys.exit('nidaqmx' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
