"""MATLAB's files, HDF5 and SPICE's, as their own libraries and programs write them."""

import importlib
import os
import shutil
import subprocess

import h5py
import numpy as np
import pytest
import scipy.io

from harmonicd import HarmonicdError
from harmonicd.drivers.recordings import formats
from harmonicd.drivers.recordings.arrays import hdf5, matlab, npz, spice
from harmonicd.drivers.recordings.arrays.matlab import MatlabTable
from harmonicd.drivers.recordings.recording import InputOptions, open_recording
from harmonicd.dsp.setup import Analysis
from harmonicd.measurement.offline import measure

T = np.arange(2000) / 4000
CIRCUIT = """mains on 23 ohm, with 4 % of order 3
V1 a b SIN(0 325.2691 50)
V3 b 0 SIN(0 13.01076 150)
Vm a c 0
R1 c 0 23
Vp p 0 PULSE(0 1 0 1n 1n 0.3m 1.7m)
Rp p 0 1k
.options filetype={kind}
.op
.tran 50u 0.45
.end
"""


@pytest.fixture
def in_this_process(monkeypatch):
    """Start no other process. The test of a crash does."""
    monkeypatch.setattr(formats, "open_in_own_process", lambda reader, path: reader(path))


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.parametrize("layout", ["vectors", "rate", "struct", "matrix", "version 4"])
def test_matlab(read, mains, tmp_path, layout):
    u, i = signal = mains(T)
    variables = {
        "rate": {"Fs": 4000, "Ua": u[:, None], "Ia": i[:, None], "note": "a bench"},
        "struct": {"out": {"tout": T, "voltage": u, "current": i}},
        "matrix": {"data": np.column_stack([T, u, i])},
    }.get(layout, {"t": T, "voltage": u, "current": i})
    version = {"format": "4"} if layout == "version 4" else {"do_compression": True}
    scipy.io.savemat(path := tmp_path / "a.mat", variables, **version)
    found = read(path, **{"voltage": [1], "current": [2]} if layout == "matrix" else {})
    assert found.rate == 4000 and np.array_equal(found.samples, signal)


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.parametrize("layout", ["attributes", "version 7.3", "table", "scaled"])
def test_hdf5(read, mains, tmp_path, layout):
    u, i = signal = mains(T)
    with h5py.File(path := tmp_path / "a.h5", "w", userblock_size=512 * ("7.3" in layout)) as file:
        if layout == "table":
            file["log"] = np.rec.fromarrays([1000 * T, u, i], names="time_ms,U1,I1")
        elif layout == "version 7.3":
            file["fs"], file["U"], file["I"] = [[4000.0]], u[None], i[None]
            file["title"] = np.full((40, 1), 65, np.uint16)
            file["title"].attrs["MATLAB_class"] = np.bytes_("char")
        else:
            group = file.create_group("run")
            group.attrs["sample_rate"] = 4000
            group["shunt"], group["link"] = i, h5py.ExternalLink("other.h5", "/")
            stored = np.rint(1e4 * u).astype("i4") if layout == "scaled" else u / 1000
            group.create_dataset("probe", data=stored, compression="gzip")
            group["probe"].attrs.update({"unit": "kV", "scale_factor": 1e-7})
            group["shunt"].attrs["units"] = np.bytes_("A")
    if "7.3" in layout:
        path.write_bytes(b"MATLAB 7.3" + path.read_bytes()[10:])
    found = read(path)
    assert found.rate == 4000 and found.samples == pytest.approx(signal)


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.parametrize(
    ("fill", "attributes"),
    [
        (-555, {"_FillValue": np.float32(-555)}),
        (-555.1, {"_FillValue": -555.1}),
        (-555, {"_FillValue": [1e20], "missing_value": [-554, -555]}),
        (-555, {"missing_value": "-555"}),
        (-555, {}),
    ],
)
def test_a_fill_value_is_a_missing_sample(read, mains, tmp_path, fill, attributes):
    u, i = mains(T)
    u[100] = fill
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.attrs["sample_rate"], file["I1"] = 4000, i
        file.create_dataset("U1", data=u, dtype="f4", fillvalue=None if attributes else fill)
        file["U1"].attrs.update(attributes)
    assert np.argwhere(np.isnan(read(path).samples)).tolist() == [[0, 100]]


@pytest.mark.usefixtures("in_this_process")
def test_chunks_that_were_never_written_are_no_samples(read, mains, tmp_path):
    signal = mains(T)
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["fs"], data = 4000, file.create_dataset("a", (2, 10**13), "f8", chunks=(1, 300))
        data[:, :600], data[:, 900:2000] = signal[:, :600], signal[:, 900:]
    signal[:, 600:900] = np.nan
    np.testing.assert_array_equal(read(path, voltage=[1], current=[2]).samples, signal)


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.parametrize("chunks", [(70_000, 3), (50_000, 2), (30_000, 1)])
def test_large_chunks(read, mains, tmp_path, monkeypatch, chunks):
    monkeypatch.setattr(hdf5, "_CACHE_BYTES", 1000)
    times_s = np.arange(70_000) / 4000
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", data=np.column_stack([times_s, *mains(times_s)]), chunks=chunks)
    assert np.array_equal(read(path, voltage=[1], current=[2]).samples, mains(times_s))


@pytest.mark.usefixtures("in_this_process")
def test_limits_hold_at_any_depth(read, tmp_path, monkeypatch):
    monkeypatch.setattr(matlab, "_MAX_BYTES", 10**5)
    for module in matlab, hdf5, npz:
        monkeypatch.setattr(module, "MAX_ENTRIES", 50)
    many = {f"x{n}": n for n in range(60)}
    for packed in True, False:
        for inner, limit in (np.zeros(20_000), "v7.3"), (many, "single values"):
            scipy.io.savemat(tmp_path / "a.mat", {"a": {"b": inner}}, do_compression=packed)
            with pytest.raises(HarmonicdError, match=f"limit.*{limit}"):
                read(tmp_path / "a.mat")
    np.savez(tmp_path / "a.npz", **many)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_group("a/b").update(many)
    for name in "a.npz", "a.h5":
        with pytest.raises(HarmonicdError, match=r"limit.*single values"):
            read(tmp_path / name)


@pytest.mark.parametrize("write", [np.savez, np.savez_compressed])
@pytest.mark.parametrize(
    "layout", ["vectors", "unnamed", "rows", "columns", "fortran", "records", "dated", "counted"]
)
def test_npz(read, mains, tmp_path, write, layout):
    t = np.arange(70_000) / 4000
    u, i = signal = mains(t)
    start = np.datetime64("2024-05-14T10:00", "us")
    arrays = {
        "unnamed": {"arr_0": t, "arr_1": u, "arr_2": i},
        "rows": {"fs": 4000, "data": signal},
        "columns": {"dt": [2.5e-4], "data": np.ascontiguousarray(signal.T, ">f8")},
        "fortran": {"data": np.array([t, u, i]).T},
        "records": {"log": np.rec.fromarrays([1000 * t, u, i], names="time_ms,U1,I1")},
        "dated": {"at": start + 250 * np.arange(len(t)), "u": u, "i": i},
        "counted": {"t": np.arange(len(t)), "fs": 4000, "u": u, "i": i},
    }.get(layout, {"t": t, "u": u, "i": i, "note": "a bench", "settings": {"never": "unpickled"}})
    write(path := tmp_path / "a.npz", **arrays)
    found = read(path, voltage=[1], current=[2])
    assert found.rate == 4000 and np.array_equal(found.samples, signal)
    assert found.info.start_time_ns == (1000 * start.astype(int) if layout == "dated" else None)
    assert np.array_equal(read(path, voltage=[2], from_s=17).samples[0], i[68_000:])


@pytest.mark.parametrize("kind", ["binary", "ascii"])
def test_what_ngspice_writes(need, tmp_path, kind):
    (tmp_path / "a.cir").write_text(CIRCUIT.format(kind=kind))
    command = [need(shutil.which("ngspice"), "ngspice"), "-b", "-r", "a.raw", "a.cir"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert (b"Values:" in (tmp_path / "a.raw").read_bytes()) == (kind == "ascii")
    options = InputOptions(voltage=["v(a)"], current=["i(vm)"])
    window = next(measure(open_recording([tmp_path / "a.raw"], options), Analysis())).decode()
    assert (window.flags, window.frequency_hz) == ([], pytest.approx(50))
    assert window.channels["U1"].harmonic[1:4:2] == pytest.approx([230, 9.2], rel=1e-5)
    assert window.power["L1"].active_w == pytest.approx((230**2 + 9.2**2) / 23, rel=1e-5)


def ltspice(runs, form, declared=None):
    """The bytes of LTspice's file for these runs, each (times, voltage, current)."""
    times_s, u, i = np.hstack(runs)
    flags = " stepped" * (len(runs) > 1) + " FastAccess" * (form == "fast")
    head = (
        f"Title: * a.asc\nPlotname: Transient Analysis\nFlags: real forward{flags}\n"
        f"No. Variables: 3\nNo. Points: {len(u) if declared is None else declared:12}\nVariables:\n"
        "\t0\ttime\ttime\n\t1\tV(line)\tvoltage\n\t2\tI(R1)\tdevice_current\n"
    )
    if form.startswith("utf"):
        rows = enumerate(zip(times_s, u, i, strict=True))
        values = "".join(f"{n}\t\t{t:.15e}\r\n\t{u:e}\r\n\t{i:e}\r\n" for n, (t, u, i) in rows)
        return f"{head}Values:\n{values}".encode(form)
    points = np.rec.fromarrays([times_s * np.resize([1, -1], len(u)), u, i], "<f8,<f4,<f4")
    parts = [points[name] for name in points.dtype.names] if form == "fast" else [points]
    return f"{head}Binary:\n".encode("utf-16-le") + b"".join(part.tobytes() for part in parts)


@pytest.mark.parametrize("form", ["binary", "fast", "utf-16-le", "utf-16", "utf-8"])
def test_one_run_of_ltspice_is_measured(read, mains, save, monkeypatch, form):
    monkeypatch.setattr(spice, "_PIECE_BYTES", 2**12)
    first, second = np.vstack([T, mains(T)]), np.vstack([T, mains(T) / 2])[:, :1500]
    path = save("a.raw", ltspice([first, second], form))
    for found in read(path), read(path, voltage=["V(line)"], current=["I(R1)"]):
        assert found.rate == 4000 and np.allclose(found.samples, first[1:], atol=1e-4)
        assert "several_runs" in found.codes and "waveforms_left_out" not in found.codes
    assert np.allclose(read(path, voltage=["run 2/V(line)"]).samples, second[1], atol=1e-4)


def test_runs_as_plots_of_their_own_and_as_exported_text(read, mains, save):
    runs = [np.vstack([T, mains(T) / n]) for n in (1, 2)]
    text = "time\tV(line)\tI(R1)\n" + "".join(
        f"Step Information: U={230 / n:g}  (Run: {n}/2)\n"
        + "".join(f"{t:e}\t{u:e}\t{i:e}\n" for t, u, i in run.T)
        for n, run in enumerate(runs, 1)
    )
    plots = b"".join(ltspice([run], "utf-8") for run in runs)
    for found in read(save("a.raw", plots)), read(save("a.txt", text)):
        assert found.names == ["U1", "I1"] and np.allclose(found.samples, mains(T), atol=1e-4)


@pytest.mark.parametrize("form", ["binary", "utf-16-le"])
def test_a_false_number_of_points(read, mains, save, form):
    run = np.vstack([T, mains(T)])
    found = read(save("a.raw", ltspice([run], form, declared=0)[:-6]))
    assert found.samples.shape[1] == 1999 and "cut_short" in found.codes
    with pytest.raises(HarmonicdError, match=f"declares {10**13} points and holds 2000"):
        read(save("a.raw", ltspice([run], form, declared=10**13)))
    with pytest.raises(HarmonicdError, match="before the first point"):
        read(save("a.raw", ltspice([run[:, :0]], form)))


@pytest.mark.usefixtures("in_this_process")
def test_a_file_that_is_cut_short_gets_a_message(read, mains, save, tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"t": T, "voltage": mains(T)[0]})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["t"], file["voltage"] = T, mains(T)[0]
    for name in "a.mat", "a.h5":
        for size in 130, 20_000:
            with pytest.raises(HarmonicdError, match=r"cut short|no channel"):
                read(save(name, (tmp_path / name).read_bytes()[:size]))


def test_the_other_process_loads_only_what_reading_needs(tmp_path, monkeypatch):
    (tmp_path / "spy.py").write_text(
        f"import sys, {MatlabTable.__module__} as matlab\n"
        "def loaded(path): return matlab.MatlabTable(path) and set(sys.modules)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    scipy.io.savemat(path := tmp_path / "a.mat", {"t": T})
    loaded = formats.open_in_own_process(importlib.import_module("spy").loaded, path)
    assert "scipy.io" in loaded and loaded.isdisjoint({"numpy.f2py", "numpy.testing", "numba"})


def test_a_file_that_crashes_scipy_gets_a_message(read, tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"t": T})
    assert formats.open_in_own_process(MatlabTable, path).kind == "MATLAB"
    data = bytearray(path.read_bytes())
    data[176] = 0  # The type of the array's values.
    path.write_bytes(data)
    with pytest.raises(HarmonicdError, match="damaged"):
        read(path)


@pytest.mark.usefixtures("in_this_process")
def test_each_struct_has_its_own_rate_and_scale(read, mains, tmp_path):
    counts = np.rint(mains(T)[0] * 50).astype("i2")
    first = {"Data": counts, "XInc": 1 / 4000, "YInc": 0.02, "YOrg": 1.5}
    scipy.io.savemat(path := tmp_path / "a.mat", {"a": first, "b": {**first, "XInc": 1 / 5000}})
    found = read(path, voltage=["a/Data"])
    assert (found.rate, read(path, voltage=["b/Data"]).rate) == (4000, 5000)
    np.testing.assert_allclose(found.samples[0], 0.02 * counts + 1.5)
    scipy.io.savemat(path, {"voltage": counts, "settings": {"fs": 4000}})
    assert read(path).rate == 4000


@pytest.mark.parametrize("limit", [2047, 32767])
@pytest.mark.parametrize("gain", [0.9, 1, 1.1])
def test_raw_counts_at_a_converters_limit(read, tmp_path, limit, gain):
    counts = np.clip(np.rint(limit * gain * np.sin(315 * T)), -limit - 1, limit).astype("i2")
    np.savez(tmp_path / "a.npz", voltage=counts, fs=4000, scale_factor=0.01)
    found = read(tmp_path / "a.npz")
    assert found.overloads == [np.count_nonzero(abs(1.0 * counts) >= limit) if gain > 1 else 0]
    np.testing.assert_allclose(found.samples[0], counts / 100)


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.parametrize("lost", [slice(0), slice(420, 421), slice(400, 480), slice(1900, 1990)])
def test_a_wave_may_pass_through_its_fill_value(read, tmp_path, lost):
    counts = np.rint(9000 * np.sin(100 * np.pi * T))
    expected = counts.copy()
    counts[lost], expected[lost] = 0, np.nan
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("voltage", data=counts).attrs.update(fs=4000, _FillValue=0)
    expected[480] = np.nan if lost.stop == 480 else 0
    np.testing.assert_array_equal(read(path).samples[0], expected)


def raw_file(save, times_s, values, flags="real", points=None):
    header = (
        f"Title: a\nPlotname: Transient Analysis\nFlags: {flags}\nNo. Variables: 3\n"
        f"No. Points: {points or len(times_s)}\nVariables:\n"
        "\t0\ttime\ttime\n\t1\tV(a)\tvoltage\n\t2\tI(R1)\tcurrent\nBinary:\n"
    )
    return save("a.raw", header.encode() + np.vstack([times_s, values]).T.tobytes())


def test_points_ahead_of_the_headers_count_are_read(read, save, mains):
    found = read(raw_file(save, T, mains(T), points=1200))
    assert np.array_equal(found.samples, mains(T)) and "cut_short" in found.codes


def test_two_runs_are_not_measured_together(read, save, mains):
    path = raw_file(save, np.tile(T, 2), np.tile(mains(T), 2), "real stepped")
    with pytest.raises(HarmonicdError, match="of run 2 and run 1"):
        read(path, voltage=["run 2/V(a)"], current=["I(R1)"])
