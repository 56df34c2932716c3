"""The kernel cache is used, and a damaged cache, a full disk or few descriptors stop no start."""

import json
import os
import subprocess
import sys

import numba
import platformdirs
import pytest

from harmonicd.common.compiling import compiled
from harmonicd.dsp.window.transform import Transform
from harmonicd.measurement.fftw_wisdom import kept_plans

DAMAGE = {
    "empty": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2],
    "zeros within": lambda data: data[:300] + bytes(len(data[300:-300])) + data[300:][-300:],
    "a flipped bit": lambda data: data[:-100] + bytes([data[-100] ^ 4]) + data[-99:],
}


def doubled(value):
    return 2 * value


def hits():
    kernel = compiled(doubled)
    assert kernel(21) == 42
    return sum(kernel.stats.cache_hits.values())


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_kernel_is_compiled_and_kept_anew(cache, suffix, damage):
    assert hits() == 0
    (path,) = cache.rglob(f"*.{suffix}")
    damaged = DAMAGE[damage](path.read_bytes())
    assert damaged != path.read_bytes()
    path.write_bytes(damaged)
    assert hits() == 0
    assert hits() == 1


REPORT_CACHE_USE = """
import gc, json, numba
from harmonicd.config.settings import Settings
from harmonicd.drivers.factory import make_source
from harmonicd.dsp.warming import warm_up

warm_up()
source = make_source(Settings.model_validate({"source": {"kind": "simulated", "paced": False}}))
source.open(), source.start(), source.read(), source.close()
kernels = [k for k in gc.get_objects() if isinstance(k, numba.core.registry.CPUDispatcher)]
def names(counter):
    counted = (k for k in kernels if any(getattr(k.stats, counter).values()))
    return [f"{k.__module__}.{k.__name__}" for k in counted]
print(json.dumps({"loaded": names("cache_hits"), "compiled": names("cache_misses")}))
"""


def test_a_second_process_loads_every_kernel_from_the_cache_and_compiles_none():
    """A cache that fails raises no error, so only this test notices that every start is slow."""
    command = [sys.executable, "-c", REPORT_CACHE_USE]
    subprocess.check_output(command)
    second = json.loads(subprocess.check_output(command))
    assert second["compiled"] == []
    packages = {name.rsplit(".", 2)[0] for name in second["loaded"]}
    folders = "dsp", "dsp.circuits", "dsp.meters", "dsp.resample", "dsp.sync", "dsp.window", "sim"
    folders += "dsp.high_frequency", "dsp.transients"
    folders += (
        "dsp.aggregates",
        "dsp.flicker",
        "dsp.lines",
        "dsp.sync.checks",
        "dsp.sync.few_cycles",
    )
    assert packages == {f"harmonicd.{folder}" for folder in folders}


CALLER_AND_CALLEE = """
import sys, numpy as np
from harmonicd.common.compiling import compiled

@compiled
def ramp(count):
    if count < 0:
        raise ValueError("negative")
    return np.arange(count) * 0.5

@compiled
def doubled(count):
    return 2 * ramp(count)

try:
    print(globals()[sys.argv[1]](int(sys.argv[2])).tolist(), end=" ")
except ValueError as error:
    print(error, end=" ")
print([sum(kernel.stats.cache_hits.values()) for kernel in (ramp, doubled)])
"""


def test_a_kernel_compiled_from_a_cached_one_later_runs_without_it(cache):
    (script := cache / "script.py").write_text(CALLER_AND_CALLEE)
    env = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    calls = ("ramp", "3"), ("doubled", "3"), ("doubled", "3"), ("doubled", "-1")
    printed = [
        subprocess.check_output([sys.executable, script, *call], env=env, text=True).strip()
        for call in calls
    ]
    assert printed == [
        "[0.0, 0.5, 1.0] [0, 0]",
        "[0.0, 1.0, 2.0] [1, 0]",
        "[0.0, 1.0, 2.0] [0, 1]",
        "negative [0, 1]",
    ]


def test_a_full_disk_only_costs_time(cache):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, before[1]))
    try:
        found = hits(), hits()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert (*found, hits(), hits()) == (0, 0, 0, 1)


@pytest.mark.parametrize("wisdom", [b"", b"(fftw-3.3.10 fftw_wisdom #x", b"\0\xff" * 999])
def test_damaged_wisdom_is_passed_over(tmp_path, monkeypatch, wisdom):
    import pyfftw

    Transform(1)
    known = pyfftw.export_wisdom()
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda name: tmp_path)
    (tmp_path / "fftw-wisdom").write_bytes(wisdom)
    with kept_plans():
        Transform(1)
    assert sorted(pyfftw.export_wisdom()[0].split()) == sorted(known[0].split())


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such limit")
def test_too_few_descriptors_are_raised_or_named(spawn, free_port, start_daemon):
    refused = spawn("run", prefix=["sh", "-c", 'ulimit -n 16; exec "$@"', "-"])
    assert refused.wait(60) == 2 and "ulimit -n" in refused.log.read_text()
    start_daemon(prefix=["sh", "-c", 'ulimit -Sn 12; ulimit -Hn 40; exec "$@"', "-"])


def test_a_first_start_says_that_it_compiles(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from harmonicd.common.compiling import compiled\n"
        "def one(): return 1\n"
        "def two(): return 2\n"
        "assert compiled(one)() + compiled(two)() == 3\n"
    )
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "text": True, "check": True}
    first, second = (
        subprocess.run([sys.executable, script], capture_output=True, **options) for _ in range(2)
    )
    assert first.stderr.count("Compiling") == 1 and first.stdout == second.stderr == ""


def test_kernels_run_without_the_cache_if_numba_has_changed_inside(cache, monkeypatch):
    monkeypatch.setitem(sys.modules, "harmonicd.common.kernel_cache", None)
    assert (hits(), hits()) == (0, 0)
