"""Fill values and an unused tail are not measured, in any format. A real outage is."""

import h5py
import numpy as np
import pytest
import scipy.io
import soundfile
from nptdms import ChannelObject

from harmonicd.drivers.recordings import formats

T = np.arange(3000) / 4000
BOTH = {"voltage": [1], "current": [2]}


@pytest.fixture
def stored(read, tmp_path, tdms, monkeypatch):
    """stored(kind, signal, times) saves the samples, and reads them back."""
    monkeypatch.setattr(formats, "open_in_own_process", lambda reader, path: reader(path))

    def through(kind, signal, times_s=None, **options):
        path = tmp_path / f"a.{kind}"
        named = dict(zip("UI", signal, strict=True))
        named = named if times_s is None else {"time": times_s} | named
        matrix = np.column_stack(list(named.values()))
        if kind == "csv":
            np.savetxt(path, matrix, "%.10g", ",", header=",".join(named), comments="")
        elif kind == "npy":
            np.save(path, matrix)
        elif kind == "wav":
            soundfile.write(path, matrix, 4000, "DOUBLE")
        elif kind == "mat":
            scipy.io.savemat(path, {"data": matrix})
        elif kind == "tdms":
            path = tdms([ChannelObject("g", name, values) for name, values in named.items()])
        else:
            with h5py.File(path, "w") as file:
                file.update(named)
        rate = {"rate_hz": 4000} if times_s is None else {}
        return read(path, **rate, **(options or ({} if kind == "h5" else BOTH)))

    return through


@pytest.mark.parametrize("value", [0, np.nan, -9999])
@pytest.mark.parametrize("kind", ["csv", "npy", "wav", "mat", "tdms", "h5"])
def test_an_unused_tail_without_times(stored, mains, kind, value):
    length = 140_000 if kind == "npy" else 900
    found = stored(kind, np.pad(mains(T), [(0, 0), (0, length)], constant_values=value))
    assert np.array_equal(found.samples, mains(T))


@pytest.mark.parametrize("value", [0, np.nan])
@pytest.mark.parametrize("kind", ["csv", "mat", "tdms", "h5"])
@pytest.mark.parametrize("start_s", [0, -1])
def test_an_unused_tail_with_times(stored, mains, kind, value, start_s):
    padded = np.pad(np.vstack([start_s + T, mains(T)]), [(0, 0), (0, 5000)], constant_values=value)
    found = stored(kind, padded[1:], padded[0])
    assert (found.rate, found.gaps) == (4000, []) and np.array_equal(found.samples, mains(T))


@pytest.mark.parametrize("length", [131_072, 131_100, 150_037])
def test_an_unused_tail_and_a_fill_value_at_a_high_rate(read, mains, tmp_path, length):
    signal = mains(np.arange(length) / 1e6)
    signal[1, 70_001] = -999
    np.save(tmp_path / "a.npy", np.pad(signal, [(0, 0), (0, 20_000)]).T)
    signal[1, 70_001] = np.nan
    found = read(tmp_path / "a.npy", rate_hz=1e6, **BOTH)
    assert np.array_equal(found.samples, signal, equal_nan=True)


def test_zeros_that_may_be_an_outage_are_measured(stored, mains):
    cut, resumed = mains(T) * (T < 0.5), np.pad(mains(T), [(0, 0), (140_000, 0)])
    resumed[:, :3000] = mains(T)
    decayed = np.rint(mains(T) * np.exp(-20 * T))
    assert np.array_equal(stored("csv", cut, T).samples, cut)
    assert np.array_equal(stored("npy", cut, to_s=1, **BOTH).samples, cut)
    assert np.array_equal(stored("npy", cut, current=[2]).samples, cut[1:])
    for signal in resumed, decayed, 0 * cut, np.array([cut[0], mains(T)[1]]):
        assert np.array_equal(stored("npy", signal).samples, signal)


@pytest.mark.parametrize("value", [-999, -9999, 99999, -9999.99, 9.969209968386869e36])
@pytest.mark.parametrize("kind", ["csv", "npy"])
def test_a_fill_value_that_the_file_does_not_declare(stored, mains, kind, value):
    signal = mains(T)
    signal[0, 100:103] = value
    assert np.argwhere(np.isnan(stored(kind, signal).samples))[:, 1].tolist() == [100, 101, 102]


def test_nines_at_the_crest_of_a_wave_are_a_sample(stored):
    signal = np.rint(9999 * np.sin([2 * np.pi * 50 * T] * 2))
    assert np.array_equal(stored("npy", signal).samples, signal)
