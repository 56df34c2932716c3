"""Text in each encoding, and units that a wrong encoding has damaged."""

import json

import numpy as np
import pytest
from nptdms import ChannelObject

import harmonicd
from harmonicd import HarmonicdError
from harmonicd.drivers.recordings.recording import list_channels

TIMES = np.arange(240) / 4000
UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@pytest.fixture(scope="module")
def rows(mains):
    """Times in µs, a voltage, a current and a temperature."""
    columns = zip(TIMES, *mains(TIMES), strict=True)
    return "".join(f"{1e6 * t:.0f},{u},{i},21.5\n" for t, u, i in columns)


@pytest.fixture(scope="module")
def in_microamperes(mains):
    return mains(TIMES) * [[1], [1e-6]]


@pytest.mark.parametrize("encoding", [*UNICODE, "cp1252", "cp1251"])
@pytest.mark.parametrize(
    "heading", ["t (µs),U (V),I (µA),T (°C)", "t,U,I,T\nµs,V,µA,°C", "t_µs,U/V,I in µA,T / °C"]
)
def test_micro_and_degree_signs(read, save, rows, in_microamperes, encoding, heading):
    path = save("a.csv", f"{heading}\n{rows}", encoding)
    assert "°C" in list_channels([path])
    for found in read(path), read(path, encoding=encoding):
        assert found.rate == 4000 and np.array_equal(found.samples, in_microamperes)


@pytest.mark.parametrize(
    ("encoding", "name", "given"),
    [
        ("cp1251", "Напряжение сети", None),
        ("cp1252", "Tensão", None),
        ("gbk", "电网电压", "gbk"),
        ("cp932", "系統の電圧", "shift_jis"),
    ],
)
def test_names_in_a_windows_code_page(read, save, mains, rows, encoding, name, given):
    path = save("a.csv", f"t (us),{name},x2,x3\n{rows}", encoding)
    assert name in list_channels([path], given)
    assert np.array_equal(read(path, voltage=[name], encoding=given).samples[0], mains(TIMES)[0])


def test_names_that_are_misread_point_to_the_encoding(read, save, rows):
    with pytest.raises(HarmonicdError, match="look wrong, give the file's encoding="):
        read(save("a.csv", f"t (us),电网电压,电网电流,x\n{rows}", "gbk"))


@pytest.mark.parametrize(("encoding", "unit"), [("ascii", "uA"), ("utf-8", "µA"), ("cp1252", "µA")])
def test_a_stray_byte_far_down_changes_nothing(read, save, encoding, unit):
    lines = [b"%d,%d.5\n" % (250 * n, n % 7) for n in range(20_000)]
    lines[15_000:15_000] = [b"# 20 \xb0C \x81\x98\n", "# 20 °C\n".encode()]
    found = read(save("a.csv", f"t (us),I ({unit})\n".encode(encoding) + b"".join(lines)))
    assert found.gaps == []
    assert np.array_equal(found.samples[0], (np.arange(20_000) % 7 + 0.5) * 1e-6)


@pytest.mark.parametrize("start", range(2**16 - 6, 2**16 + 1))
def test_a_character_across_the_end_of_the_sampled_bytes(read, save, start):
    head = ("I (µA)\n" + ("1.5" + "0" * 96 + "\n") * 650).encode().ljust(start - 1, b"\n")
    found = read(save("a.csv", head + "\n\u22122.5\n".encode()), rate_hz=4000)
    assert found.samples[0, -1] == -2.5 * 1e-6


def test_a_temperature_in_the_first_column_is_not_the_time(read, save):
    rows = "".join(f"21.5,{250 * n},{n % 7}.5\n" for n in range(99))
    assert read(save("a.csv", f"T (°C),t (µs),U (V)\n{rows}")).rate == 4000


def test_a_byte_order_mark_before_a_number(read, save):
    found = read(save("a.csv", "7.5\n" + "1.5\n8.5\n" * 99, "utf-8-sig"), rate_hz=4000)
    assert found.samples[0, :2].tolist() == [7.5, 1.5]


@pytest.mark.parametrize("unit", ["ÂµA", "\ufffdA", "?A", "??A", "Î¼A", "¦ÌA", "æA", "ï¿½A", "êÀ"])
@pytest.mark.parametrize("heading", ["t,U,I ({}),T", "t,U,I_{},T", "t,U,I,T\nus,V,{},°C"])
def test_a_garbled_unit_needs_a_scale(read, save, rows, in_microamperes, heading, unit):
    heading = heading.format(unit) if "\n" in heading else f"us{heading.format(unit)[1:]}"
    path = save("a.csv", f"{heading}\n{rows}")
    for choice in {}, {"voltage": [1], "current": [2]}:
        with pytest.raises(HarmonicdError, match=r"cannot be read; give current_scale=.*encoding="):
            read(path, **choice)
    assert np.array_equal(read(path, current_scale=1e-6).samples, in_microamperes)
    assert read(path, current_scale=1).samples[1] == pytest.approx(1e6 * in_microamperes[1])
    assert read(path, voltage=[1]).names == ["U1"]


@pytest.mark.parametrize("encoding", ["gbk", "shift_jis", "big5", "euc_kr"])
@pytest.mark.parametrize("heading", ["U1（kV）,I1（μA）", "U1 (V),I1（μA）", "U1 (V),I1（mA）"])
def test_units_in_misread_full_width_brackets_are_refused(read, save, mains, encoding, heading):
    rows = "".join(f"{u},{i}\n" for u, i in zip(*mains(TIMES), strict=True))
    path = save("a.csv", f"{heading}\n{rows}".encode(encoding))
    choice = {"voltage": [1], "current": [2], "rate_hz": 4000}
    with pytest.raises(HarmonicdError, match=r"cannot be read; give .*encoding="):
        read(path, **choice)
    factor = 1e-3 if "mA" in heading else 1e-6
    samples = read(path, encoding=encoding, **choice).samples
    assert samples[1] == pytest.approx(factor * mains(TIMES)[1])


@pytest.mark.parametrize("heading", ["U1μV", "电压μV", "ÂµV", "CH1 (?V)", "CH1 \ufffdV"])
def test_a_lone_column_with_a_garbled_unit_is_not_taken_for_volts(read, save, heading):
    with pytest.raises(HarmonicdError, match="cannot be read; give voltage_scale="):
        read(save("a.csv", f"{heading}\n" + "1.5\n2.5\n" * 99), rate_hz=4000)


@pytest.mark.parametrize(
    "heading",
    ["ΔV", "Volts ØA", "电压A", "电压A相", "Größe", "T (°C)", "x (µm)", "R (Ω)", "U (В/кВ)"],
)
def test_other_special_characters_are_not_taken_for_damage(read, save, heading):
    found = read(save("a.csv", f"{heading}\n" + "1.5\n2.5\n" * 99), voltage=[1], rate_hz=4000)
    assert found.samples[0, 0] == 1.5 and "unit_assumed" in found.codes


@pytest.mark.parametrize("encoding", ["gbk", "cp932", "cp437"])
def test_a_misread_micro_sign_is_refused_until_the_encoding_is_given(
    read, save, rows, in_microamperes, encoding
):
    micro = "µ" if encoding == "cp437" else "μ"
    path = save("a.csv", f"t (us),U (V),I ({micro}A),T\n{rows}", encoding)
    with pytest.raises(HarmonicdError, match="cannot be read"):
        read(path)
    assert np.array_equal(read(path, encoding=encoding).samples, in_microamperes)


@pytest.mark.parametrize("single", [False, True])
def test_the_encoding_of_a_comtrade_configuration(read, comtrade, single):
    counts = np.arange(200)[None] % 7
    path = comtrade(counts, ["电流,A,,μA,1,0,0,-32767,32767"], single=single, encoding="gbk")
    with pytest.raises(HarmonicdError, match="cannot be read"):
        read(path)
    assert np.array_equal(read(path, current=["电流"], encoding="gbk").samples, counts * 1e-6)


@pytest.mark.parametrize("stored", ["µA".encode(), b"\xb5A "])
def test_a_tdms_unit_in_utf_8_or_cp1252(read, tdms, stored):
    properties = {"wf_increment": 2.5e-4, "unit_string": "###"}
    path = tdms([ChannelObject("Prüfung", "I", np.ones(99), properties)])
    path.write_bytes(path.read_bytes().replace(b"###", stored))
    found = read(path, current=["Prüfung/I"], encoding="gbk")
    assert found.samples[0, 0] == 1e-6 and "encoding_unused" in found.codes


@pytest.mark.parametrize("encoding", ["latin-99", "", "hex", "idna", "a\0b", 1252])
def test_an_unknown_encoding(save, rows, encoding):
    with pytest.raises(HarmonicdError, match="is not a known text encoding; give encoding="):
        harmonicd.measure(save("a.csv", rows), encoding=encoding)


@pytest.mark.parametrize(("saved", "given"), [("utf-8", "utf-16"), ("utf-16", "cp1252")])
def test_an_encoding_that_does_not_fit(read, save, rows, saved, given):
    with pytest.raises(HarmonicdError, match=r"a\.csv: .* encoding="):
        read(save("a.csv", rows, saved), encoding=given)


def test_the_flag_and_the_keyword(cli, save, rows):
    path = save("a.csv", f"t (μs),电压 (V),电流 (μA),T\n{rows}", "gbk")
    assert "电流  μA" in cli("analyze", path, "--encoding", "gbk", "--list-channels").stdout
    window = json.loads(cli("analyze", path, "--encoding", "gbk", "--json").stdout.splitlines()[0])
    rms = harmonicd.measure(path, encoding="gbk").windows[0].channels["I1"].rms
    assert window["channels"]["I1"]["rms"] == rms == pytest.approx(5.148e-6, rel=1e-3)
    for command in ["judge", "--standard", "iec61000-3-2", "--class", "A"], ["calibrate", "--zero"]:
        refused = cli(*command, path, "--encoding", "latin-99")
        assert refused.returncode == 2 and "give --encoding a name such as" in refused.stderr
