"""Delimited text as it is saved: one signal, whatever the form."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from harmonicd import HarmonicdError
from harmonicd.drivers.recordings.recording import list_channels

RATE = 4000
TIMES = np.arange(300) / RATE
START = np.datetime64("2023-12-31T23:59:59.95", "ns")


def table(signal, times=TIMES):
    return [f"{t:.6f},{u},{i}" for t, u, i in np.c_[times, signal.T].tolist()]


@settings(max_examples=100)
@given(
    delimiter=st.sampled_from([",", ";", "\t", " ", ", ", "; ", "   ", "|"]),
    decimal=st.sampled_from(".,"),
    quoted=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    preamble=st.sampled_from([[], ["Prüfstand 3", ""], ["# 1, 2; 3"], ["Operator: Zoë", "12.5"]]),
    unit_row=st.booleans(),
    trailing=st.booleans(),
    blanks=st.lists(st.integers(0, 300), max_size=3),
    footer=st.sampled_from([[], [""], ["", "End of data"]]),
    time=st.sampled_from([("s", 1), ("ms", 1e3), ("µs", 1e6)]),
    volts=st.sampled_from([("V", 1), ("kV", 1e-3), ("volt", 1), ("mV", 1e3)]),
    amperes=st.sampled_from([("A", 1), ("mA", 1e3), ("ampere", 1), ("kA", 1e-3)]),
    style=st.sampled_from([".7f", ".9e", "+.10E", ".12g"]),
)
def test_any_form_gives_the_same_samples(
    read, save, mains, delimiter, decimal, quoted, encoding, end, preamble, unit_row, trailing,
    blanks, footer, time, volts, amperes, style,
):  # fmt: skip
    assume(quoted or decimal == "." or "," not in delimiter)
    names, (units, factors) = ["Time", "CH1", "CH2"], zip(time, volts, amperes, strict=True)
    head = [names, units] if unit_row else [map("{}[{}]".format, names, units)]
    values = np.vstack([TIMES, mains(TIMES)]).T * factors
    body = [
        [format(value, style).replace(".", decimal) for value in row] for row in values.tolist()
    ]
    lines = [
        delimiter.join(f'"{cell}"' if quoted else cell for cell in row) + delimiter * trailing
        for row in head + body
    ]
    for place in blanks:
        lines.insert(place, "")
    found = read(save("form.csv", end.join(preamble + lines + footer), encoding))
    assert (found.names, found.rate, found.gaps) == (["U1", "I1"], RATE, [])
    np.testing.assert_allclose(found.samples, mains(TIMES), atol=1e-9)


@pytest.mark.parametrize(
    ("header", "pattern", "start"),
    [
        ("time", "{Y}-{M}-{D} {clock}.{ns}", START),
        ("time", "{Y}-{M}-{D}T{clock}.{us}Z", START),
        ("time", "{Y}-{M}-{D}T{clock}.{us}+02:00", START - np.timedelta64(2, "h")),
        ("Zeit", "{D}.{M}.{Y} {clock},{us}", START),
        ("time", "{M}/{D}/{Y} {clock}.{us}", START),
        ("Date;Time", "{Y}/{M}/{D};{clock}.{us}", START),
        ("time", "{clock}.{us}", None),
        ("timestamp", "{epoch}.{us}", START),
        ("timestamp", "{epoch}{us}", START),
    ],
)
def test_date_times_across_midnight(header, pattern, start, read, save, mains):
    lines = [f"{header};U;I"]
    for n, (u, i) in enumerate(mains(TIMES).T):
        moment = START + np.timedelta64(n * 10**9 // RATE, "ns")
        text = str(moment)
        parts = {"Y": text[:4], "M": text[5:7], "D": text[8:10], "clock": text[11:19]}
        parts |= {"ns": text[20:], "us": text[20:26], "epoch": moment.astype(int) // 10**9}
        lines.append(f"{pattern.format(**parts)};{u};{i}")
    found = read(save("a.csv", "\n".join(lines)))
    assert (found.rate, found.gaps) == (RATE, [])
    assert found.info.start_time_ns == (start and start.astype(int))
    if "{clock}" in pattern and start is not None:
        assert ("utc_assumed" in found.codes) == ("T" not in pattern)
    np.testing.assert_array_equal(found.samples, mains(TIMES))


def test_an_ambiguous_date_gives_a_rate_but_no_clock(read, save):
    lines = [f"01/02/2024 10:00:00.{250 * n:06},{n % 7}.5" for n in range(100)]
    found = read(save("a.csv", "\n".join(["time,U", *lines])))
    assert (found.rate, found.info.start_time_ns) == (RATE, None)
    assert "01/02/2024, day and month cannot be told apart" in found.notes


@pytest.mark.parametrize("cell", ["", "NaN", "#N/A", "OVER", "∞", "9.9E+37", "1.2.3"])
def test_a_cell_without_a_number_stays_in_its_place(cell, read, save, mains):
    lines, expected = table(mains(TIMES)), mains(TIMES)
    for row in 0, 150:
        lines[row], expected[0, row] = f"{TIMES[row]:.6f},{cell},{expected[1, row]}", np.nan
    found = read(save("a.csv", "\n".join(["t,U,I", *lines])))
    assert found.gaps == []
    np.testing.assert_array_equal(found.samples, expected)


@pytest.mark.parametrize("damage", ["0.0375,12", "0.0375,1,2,3,4", "t,U,I", ",,", '0.0375,"1,2'])
def test_a_damaged_row_is_a_gap(damage, read, save, mains):
    lines = table(mains(TIMES))
    lines[150] = damage
    found = read(save("a.csv", "\n".join(["t,U,I", *lines])))
    assert found.gaps == [(150, 1)]
    np.testing.assert_array_equal(found.samples, np.delete(mains(TIMES), 150, axis=1))


def test_without_times_an_empty_row_is_bad_except_at_the_end(read, save, mains):
    lines, expected = [f"{u},{i}" for u, i in mains(TIMES).T], mains(TIMES)
    lines[40], lines[90], expected[:, [40, 90]] = ",", "buffer overrun", np.nan
    path = save("a.csv", "\n".join(["U,I", *lines, ",", ",", "The end"]))
    np.testing.assert_array_equal(read(path, rate_hz=RATE).samples, expected)
    with pytest.raises(HarmonicdError, match=r"no time column.*rate_hz="):
        read(path)


def test_a_missing_row_number_is_a_gap(read, save):
    lines = [f"{n},{n % 9}.25" for n in range(200) if not 50 <= n < 53]
    assert read(save("a.csv", "\n".join(["sample,U", *lines])), rate_hz=RATE).gaps == [(50, 3)]


@pytest.mark.parametrize(("mark", "group"), [(".", ","), (",", "."), (",", "\xa0"), (".", "'")])
def test_thousands_separators_beside_decimals(mark, group, read, save, mains):
    values = np.round(mains(TIMES)[0] * 30, 2)
    spelling = str.maketrans({".": mark, ",": group, "-": "−"})
    lines = [f"{t:.5f};{u:,.2f}".translate(spelling) for t, u in zip(TIMES, values, strict=True)]
    np.testing.assert_array_equal(read(save("a.csv", "\n".join(["t;U", *lines]))).samples, [values])


@pytest.mark.parametrize("negative", ["({})", "{}-"])
def test_negative_numbers_as_a_ledger_writes_them(negative, read, save, mains):
    voltage = mains(TIMES)[0]
    cells = [negative.format(-u) if u < 0 else u for u in voltage]
    text = "t,U\n" + "".join(f"{t:.6f},{cell}\n" for t, cell in zip(TIMES, cells, strict=True))
    np.testing.assert_array_equal(read(save("a.csv", text)).samples, [voltage])


@pytest.mark.parametrize("frequency_hz", [49.98, 50.02])
def test_a_waveform_seen_once_a_cycle_is_not_taken_for_the_time(frequency_hz, read, save):
    angle = 2 * np.pi * frequency_hz * np.arange(60 * 80) / RATE
    signal = np.round([325 * np.sin(angle), 7 * np.cos(angle)], 3)
    path = save("bare.csv", "".join(f"{u},{i}\n" for u, i in signal.T))
    assert len(list_channels([path]).splitlines()) == 2


def test_one_column_with_decimal_commas(read, save, mains):
    voltage = mains(TIMES)[0]
    for header in "", "Spannung\n":
        text = header + "\n".join(f"{u:.4f}".replace(".", ",") for u in voltage)
        np.testing.assert_array_equal(read(save("a.csv", text), rate_hz=RATE).samples, [voltage])


def test_ambiguous_numbers_are_refused(read, save, mains):
    thousands = "\n".join(f"{round(u * 30):,};{n}" for n, u in enumerate(mains(TIMES)[0]))
    with pytest.raises(HarmonicdError, match="decimals or thousands"):
        read(save("a.csv", "U;n\n" + thousands), rate_hz=RATE)
    commas = "\n".join(["t,U,I", *table(mains(TIMES))]).replace(".", ",")
    with pytest.raises(HarmonicdError, match="both its cells and its decimals"):
        read(save("a.csv", commas), voltage=[1], rate_hz=RATE)


def test_a_long_file_comes_in_bounded_blocks_with_every_gap(read, save, mains):
    numbers = np.delete(np.arange(260_000), [*range(65_000, 65_010), 190_000])
    times = numbers / 12800
    found = read(save("long.csv", "\r\n".join(["t,U,I", *table(mains(times), times)])))
    assert (found.rate, found.gaps) == (12800, [(65_000, 10), (189_990, 1)])
    assert max(block.samples.shape[1] for block in found.blocks) < 100_000
    np.testing.assert_array_equal(found.samples, mains(times))
