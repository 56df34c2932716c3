"""NumPy arrays, WAV and FLAC."""

import numpy as np
import pytest
import soundfile

from harmonicd import HarmonicdError
from harmonicd.drivers.recordings.recording import InputOptions, open_recording

TIMES = np.arange(70_000) / 8000
BOTH = {"voltage": [1], "current": [2]}


@pytest.mark.parametrize("dtype", ["<f8", "<f4", ">f4", "<i2"])
@pytest.mark.parametrize("order", "CF")
def test_npy_of_any_type_and_order(dtype, order, read, tmp_path, mains):
    array = np.array(mains(np.arange(140_000) / 8000).T, dtype, order=order)
    np.save(tmp_path / "a.npy", array)
    found = read(tmp_path / "a.npy", voltage=[2], current=[1], current_scale=-10, rate_hz=8000)
    np.testing.assert_array_equal(found.samples, array.T[::-1] * np.array([[1.0], [-10.0]]))
    assert (len(found.blocks), found.gaps) == (3, [])


def test_a_lone_channel_is_u1_and_needs_the_rate(read, tmp_path, mains):
    np.save(tmp_path / "a.npy", mains(TIMES)[0])
    assert read(tmp_path / "a.npy", rate_hz=10).names == ["U1"]
    with pytest.raises(HarmonicdError, match="add rate_hz="):
        read(tmp_path / "a.npy")


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.zeros((2, 5000)), "transpose"),
        (np.zeros((9, 2), complex), "real numbers"),
        (np.zeros((9, 2, 2)), "real numbers"),
        (np.array([{"a": 1}]), "real numbers"),
        (np.zeros((0, 2)), "empty"),
    ],
)
def test_other_arrays_are_refused(array, message, read, tmp_path):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(HarmonicdError, match=message):
        read(tmp_path / "a.npy", rate_hz=8000, **BOTH)


@pytest.mark.parametrize(
    ("name", "subtype", "bits"),
    [
        ("a.wav", "PCM_U8", 8),
        ("a.WAV", "PCM_16", 16),
        ("a.wav", "PCM_24", 24),
        ("a.wav", "PCM_32", 32),
        ("a.wav", "FLOAT", 24),
        ("a.rf64", "DOUBLE", 52),
        ("a.flac", "PCM_16", 16),
        ("a.flac", "PCM_24", 24),
    ],
)
def test_audio_is_in_parts_of_full_scale(name, subtype, bits, read, tmp_path, mains):
    soundfile.write(tmp_path / name, mains(TIMES).T / [400, 10], 8000, subtype)
    found = read(tmp_path / name, voltage_scale=400, current_scale=10, **BOTH)
    assert (found.rate, found.overloads) == (8000, [0, 0])
    assert np.abs((found.samples - mains(TIMES)) / [[400], [10]]).max() <= 2.0 ** (1 - bits)


@pytest.mark.parametrize("rate", [8000, 192_000])
def test_clipping_is_told_from_a_normalised_file(rate, read, tmp_path):
    sine = np.sin(2 * np.pi * 50 * np.arange(rate // 5) / rate)
    counts = np.rint([32767 * sine, np.clip(34000 * sine, -32768, 32767)]).astype(np.int16)
    soundfile.write(tmp_path / "a.wav", counts.T, rate)
    found = read(tmp_path / "a.wav", current_scale=-3.3, **BOTH)
    assert found.overloads == [0, np.isin(counts[1], [-32768, 32767]).sum()]


@pytest.mark.parametrize("name", ["a.wav", "a.npy", "a.flac"])
def test_a_truncated_file_says_so(name, read, tmp_path, mains):
    path, values = tmp_path / name, mains(TIMES)[0] / 400
    np.save(path, values) if name == "a.npy" else soundfile.write(path, values, 8000)
    path.write_bytes(path.read_bytes()[:20_000])
    with pytest.raises(HarmonicdError, match=r"declares 70000 samples and holds|cut short"):
        read(path, rate_hz=8000)


def test_a_recording_starts_again_when_it_is_opened_again(tmp_path, mains):
    np.save(tmp_path / "a.npy", mains(TIMES).T)
    recording = open_recording([tmp_path / "a.npy"], InputOptions(rate_hz=8000, **BOTH))
    for _ in range(2):
        assert recording.open() is recording.info
        recording.start()
        assert recording.progress == 0
        np.testing.assert_array_equal(recording.read().samples[:, :9], mains(TIMES[:9]))
        assert 0 < recording.progress < 1
        recording.close()


@pytest.mark.parametrize("columns", [1, 6])
def test_a_spell_of_clipping_two_samples_wide_is_an_overload(columns, read, tmp_path):
    times_s = np.arange(80 * 800) / 800
    level = np.where((times_s > 12) & (times_s < 17), 1.17, 0.8)
    wave = np.clip(level * np.sin(2 * np.pi * 50 * times_s + np.pi / 16), -1, 1)
    soundfile.write(tmp_path / "a.wav", np.tile(wave[:, None], columns), 800, "PCM_16")
    assert read(tmp_path / "a.wav", voltage=[1]).overloads == [5 * 50 * 4]
