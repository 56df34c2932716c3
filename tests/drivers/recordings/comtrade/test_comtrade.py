import numpy as np
import pytest

from harmonicd import HarmonicdError

TIMES = np.arange(2000) / 4000
STEPS = np.array([[0.02], [0.001]])
START_NS = np.datetime64("2021-03-04T10:00:00.25", "ns").astype(int)


@pytest.fixture
def counts(mains):
    return np.rint(mains(TIMES) / STEPS)


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize(
    ("revision", "kind"),
    [
        ("1991", "ASCII"),
        ("1991", "BINARY"),
        ("1999", "ASCII"),
        ("2013", "BINARY32"),
        ("2013", "FLOAT32"),
    ],
)
def test_every_revision_and_type(revision, kind, single, read, comtrade, counts):
    found = read(comtrade(counts, kind=kind, revision=revision, single=single, statuses=17))
    assert (found.names, found.rate, found.gaps) == (["U1", "I1"], 4000, [])
    assert found.info.start_time_ns == START_NS
    assert found.overloads == [0, 0]
    np.testing.assert_allclose(found.samples, counts * STEPS, atol=1e-9)


def test_either_half_or_both_name_the_record(read, comtrade, counts):
    path = comtrade(counts)
    assert read(path.with_suffix(".DAT")).names == ["U1", "I1"]
    assert read(path, path.with_suffix(".DAT")).names == ["U1", "I1"]
    path.with_suffix(".DAT").unlink()
    with pytest.raises(HarmonicdError, match=r"fault\.dat, is not beside it"):
        read(path)


def test_offset_skew_zone_and_a_legacy_name(read, comtrade, counts):
    channels = ["Напряжение, фаза A,A,,V,0.02,1.5,0,-32767,32767", "IA,A,,mA,1,0,25,-32767,32767"]
    path = comtrade(
        counts, channels, revision="2013", tail="1\r\n-5h30,x\r\n0,0", encoding="cp1251"
    )
    found = read(path, voltage=["Напряжение, фаза A"], current=["IA"])
    np.testing.assert_allclose(found.samples, counts * STEPS + [[1.5], [0]], atol=1e-9)
    # Converted 25 µs late, the current's samples show the signal early.
    assert [channel.delay_s for channel in found.info.channels] == [0, pytest.approx(-25e-6)]
    assert found.info.start_time_ns == START_NS + 5.5 * 3600 * 10**9


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
@pytest.mark.parametrize("period", [2**16, 2**32])
@pytest.mark.parametrize("declared", [0, 1601.5])
def test_timestamps_that_wrap(kind, period, declared, read, comtrade, counts):
    stamps = (np.rint(np.arange(2000) * 1e6 / 1601.5) - 300_000) % period
    found = read(comtrade(counts, rates=[(declared, None)], stamps=stamps, kind=kind))
    assert (found.rate, found.gaps) == (pytest.approx(1601.5, rel=1e-7), [])


@pytest.mark.parametrize("stamped_hz", [4000, 1e6 / 249, 3960])
def test_timestamps_slightly_off_the_rate_are_told(stamped_hz, read, comtrade, counts):
    found = read(comtrade(counts, stamps=np.rint(np.arange(2000) * 1e6 / stamped_hz)))
    assert (found.rate, found.gaps) == (4000, [])
    assert (f"timestamps give {stamped_hz:g} S/s" in found.notes) == (stamped_hz == 3960)


def test_the_time_factor(read, comtrade, counts):
    assert (
        read(comtrade(counts, rates=[(0, None)], stamps=np.arange(2000), tail="250")).rate == 4000
    )


def test_segments_with_a_pause_between_them(read, comtrade, counts):
    stamps = np.arange(2000) * 250 + 1_000_000 * (np.arange(2000) >= 700)
    assert read(comtrade(counts, rates=[(4000, 700), (4000, 2000)], stamps=stamps)).gaps == [
        (700, 4000)
    ]


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
def test_without_timestamps_the_sample_numbers_show_missing_rows(kind, read, comtrade, counts):
    numbers = np.delete(np.arange(1, 2004), [500, 501, 502])
    path = comtrade(counts, rates=[(4000, 2003)], stamps=0 * numbers, numbers=numbers, kind=kind)
    assert read(path).gaps == [(500, 3)]


def stepped(comtrade, mains, rates, **options):
    intervals = np.concatenate([np.full(count, 1 / rate) for rate, count in rates])
    times = np.cumsum(intervals) - intervals[0]
    ends = zip([rate for rate, _ in rates], np.cumsum([count for _, count in rates]), strict=True)
    options.setdefault("stamps", np.rint(times * 1e6))
    return comtrade(np.rint(mains(times) / STEPS), rates=list(ends), **options)


@pytest.mark.parametrize("options", [{}, {"stamps": np.zeros(6000)}])
def test_nearly_equal_rates_are_resampled_to_one(options, read, comtrade, mains):
    found = read(stepped(comtrade, mains, [(2400, 700), (2401.5, 24), (2394, 5276)], **options))
    assert (found.rate, found.gaps) == (2400, [])
    assert found.samples.shape[1] > 5990
    truth = mains(np.arange(found.samples.shape[1]) / 2400)
    assert np.abs((found.samples - truth) / STEPS).max() < 3


def test_of_really_different_rates_one_is_measured(read, comtrade, mains):
    path = stepped(comtrade, mains, [(4000, 1000), (1000, 600), (4000, 800)])
    found = read(path)
    assert (found.rate, found.gaps, found.samples.shape[1]) == (4000, [(1000, 2400)], 1800)
    assert "600 samples at 1000 S/s are left out" in found.notes
    slow = read(path, rate_hz=1000)
    assert (slow.gaps, slow.samples.shape[1]) == ([], 600)
    assert slow.info.start_time_ns == pytest.approx(START_NS + 250e6, abs=1e6)


@pytest.mark.parametrize(("kind", "marker"), [("ASCII", 99999), ("BINARY", -32768)])
def test_a_missing_value_is_nan(kind, marker, read, comtrade, counts):
    counts[1, 77] = marker
    assert np.argwhere(np.isnan(read(comtrade(counts, kind=kind)).samples)).tolist() == [[1, 77]]


def test_clipping_is_told_from_a_channel_scaled_to_its_peak(read, comtrade):
    sine = np.sin(2 * np.pi * 50 * TIMES)
    counts = np.rint([32767 * sine, np.clip(36000 * sine, -32767, 32767)])
    fitted, clipped = read(comtrade(counts)).overloads
    assert (fitted, clipped) == (0, np.sum(np.abs(counts[1]) == 32767))


def test_a_declared_range_that_the_values_ignore_is_not_used(read, comtrade, counts):
    channels = ["UA,A,,V,0.02,0,0,-2048,2047", "IA,A,,A,0.001,0,0,-7,9"]
    assert [channel.clip for channel in read(comtrade(counts, channels)).info.channels] == [
        None
    ] * 2


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
@pytest.mark.parametrize("declared", [45600, 10**15])
def test_a_truncated_record_says_so(kind, declared, read, comtrade, counts):
    with pytest.raises(HarmonicdError, match=f"declares {declared} samples and holds 2000"):
        read(comtrade(counts, rates=[(4000, declared)], kind=kind, single=True))


def test_data_that_does_not_match_its_configuration(read, comtrade, counts):
    path = comtrade(counts, kind="BINARY32")
    path.write_bytes(path.read_bytes().replace(b"BINARY32", b"BINARY"))
    with pytest.raises(HarmonicdError, match="does not hold BINARY records"):
        read(path)


def test_a_single_file_with_bare_carriage_returns(comtrade, read):
    path = comtrade(np.arange(200).reshape(2, 100), kind="ASCII", single=True)
    expected = read(path).samples
    path.write_bytes(path.read_bytes().replace(b"\r\n", b"\r"))
    np.testing.assert_array_equal(read(path).samples, expected)


@pytest.mark.parametrize("revision", ["1991", "1999"])
def test_decimal_commas_in_the_configuration_are_refused(revision, comtrade, read):
    channels = ["UA,A,,V,0,025,0,0,-32767,32767"]
    with pytest.raises(HarmonicdError, match="analog channel 1 with decimal points"):
        read(comtrade(np.ones((1, 50)), channels, revision=revision))
