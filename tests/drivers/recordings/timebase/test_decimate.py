"""Captures that are sampled faster than the measurement takes."""

import numpy as np
import pytest
import soundfile


@pytest.mark.parametrize(("rate", "factor"), [(2.5e6, 2), (12.5e6, 7), (1e8, 50)])
def test_the_band_is_kept_and_nothing_folds_into_it(read, save, rate, factor):
    def kept(times):
        return np.sin(2 * np.pi * 50 * times + 1) + np.sin(2 * np.pi * 20e3 * times)

    times, path = np.arange(300_000) / rate, save("fast.npy", b"")
    np.save(path, kept(times) + np.sin(2 * np.pi * (rate / factor - 9e3) * times))
    found = read(path, rate_hz=rate)
    assert (found.rate, found.gaps) == (rate / factor, [])
    assert found.samples.shape[1] == 300_000 // factor - 9
    centres = (np.arange(found.samples.shape[1]) * factor + (10 * factor - 1) / 2) / rate
    np.testing.assert_allclose(found.samples[0], kept(centres), atol=2e-5)
    assert "decimated" in found.codes


def test_missing_rows_stay_a_gap(read, save):
    lines = [f"{n / 1e7:.7f},{n}.5" for n in range(3000) if not 1001 <= n < 1100]
    found = read(save("fast.csv", "\n".join(["t (s),U (V)", *lines])))
    assert found.gaps == [(191, 29)]
    indices = np.delete(np.arange(591), range(191, 220))
    np.testing.assert_allclose(found.samples[0], 5 * indices + 25)


def test_clipping_is_seen_before_the_filter(read, save):
    wave, path = np.sin(np.arange(9000) / 300), save("fast.wav", b"")
    soundfile.write(path, np.transpose([wave / 2, np.clip(wave * 2, -1, 1)]), 5_000_000, "PCM_16")
    assert [block.overloaded for block in read(path, voltage=[1, 2]).blocks] == [(1,)]
