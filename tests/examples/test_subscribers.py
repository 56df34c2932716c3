"""Both example subscribers, run as their headers say against a real daemon."""

import re
import shutil
import subprocess
import sys

import pytest

# Every 3 s the input is NaN for a while, so the examples receive null values and flags.
BENCH = """
[source]
kind = "simulated"
sample_rate_hz = 10000
channel_count = 2
repeat_s = 3
supply = {voltage_v = 230, wander_hz = 0, harmonics = [{order = 5, percent = 4}]}
events = [{kind = "bad_samples", at_s = 2, duration_s = 0.3}]
"""
WINDOWS = 16


@pytest.fixture(scope="module")
def daemon(start_module_daemon, tmp_path_factory):
    bench = tmp_path_factory.mktemp("examples") / "bench.toml"
    bench.write_text(BENCH)
    return start_module_daemon("--config", bench, wait=False)


@pytest.fixture
def python_example(root):
    return [sys.executable, root / "examples/subscriber.py"]


@pytest.fixture
def c_example(root, need, tmp_path):
    compiler = need(shutil.which("cc"), "a C compiler")
    headers = b"#include <zmq.h>\n#include <jansson.h>\n"
    probe = subprocess.run([compiler, "-E", "-"], input=headers, capture_output=True)
    need(probe.returncode == 0, "libzmq3-dev or libjansson-dev")
    program, strict = tmp_path / "subscriber", ["-Wall", "-Wextra", "-Werror"]
    source = root / "examples/subscriber.c"
    subprocess.run([compiler, *strict, source, "-o", program, "-lzmq", "-ljansson"], check=True)
    return [program]


@pytest.mark.parametrize("example", ["python_example", "c_example"])
def test_it_prints_every_window_with_its_flags(request, example, daemon):
    command = request.getfixturevalue(example)
    done = subprocess.run(
        [*command, daemon.publish, str(WINDOWS)], capture_output=True, text=True, timeout=180
    )
    assert (done.returncode, done.stderr) == (0, "")

    lines = done.stdout.splitlines()
    seqs = [int(re.match(r"window (\d+),", line)[1]) for line in lines]
    assert seqs == list(range(seqs[0], seqs[0] + WINDOWS))
    assert any("U1 unknown V" in line and "FLAGGED bad_samples" in line for line in lines)
    good = [line for line in lines if "FLAGGED" not in line]
    assert good
    for line in good:
        numbers = re.search(r"([\d.]+) Hz, U1 ([\d.]+) V THD ([\d.]+) %, I1 ", line).groups()
        assert list(map(float, numbers)) == pytest.approx([50, 230.1, 4], rel=1e-3)
