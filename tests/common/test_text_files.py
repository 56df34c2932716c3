"""Small text files, as editors save them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonicd import HarmonicdError
from harmonicd.common.text_files import check_format, decode_text, read_text, read_toml


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "a.toml").write_bytes(data)
        return tmp_path / "a.toml"

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_three_lines_with_one_special_character(saved, encoding):
    for name in "µ", "ü", "°", "5 µA", "20 °C", "Müller", "Zoë", "Größe", "plain", "plainer":
        for end in "\n", "\r\n", "\r", "\r\r\n":
            text = f'format = 1{end}name = "{name}"{end}scale\xa0= 2{end}'
            content = read_toml(saved(text.encode(encoding)), "limits file")
            assert content == {"format": 1, "name": name, "scale": 2}


@pytest.mark.parametrize("name", ["I (μA)", "Ток Ia", "电网电压", "R ≤ 5 Ω", "“x” ✓"])
def test_utf_8_in_any_script(saved, name):
    text = f'format = 1\nname = "{name}"\nscale = 2\n'
    assert read_text(saved(text.encode()), "limits file") == text


@given(st.text(max_size=40))
def test_valid_utf_8_is_never_taken_for_anything_else(text):
    assert decode_text(text.encode()) == text


@pytest.mark.parametrize("encoding", ["cp1250", "cp1251", "cp850", "shift_jis", "gbk"])
def test_a_comment_in_any_code_page_is_harmless(saved, encoding):
    for comment in "měření zátěže", "Ток фазы", "Größe ü", "電流、測定", "电网电压":
        data = f"# {comment}\nscale = 2\n".encode(encoding, "ignore")
        assert read_toml(saved(data), "limits file") == {"scale": 2}


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"#" * (2**20 + 1), "at most 1 MiB"),
        (b"PK\x03\x04\x00\x00\xff\xfe\x80", "not a text file"),
        ("a = 1".encode("utf-16-le"), "without a byte order mark; save the limits file as UTF-8"),
        (b"", "is empty"),
        (b"\xef\xbb\xbf\r\n", "is empty"),
        (b"a = 1\nb = 0,2\n", r"line 2.*write decimals with a point\n  b = 0,2$"),
        (b"a = 1\na = 2\n", "given twice"),
        (b"a = " + b"[" * 100_000, "nested too deeply"),
        (b"a." * 400_000 + b"a = 1", "nested too deeply"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(saved, data, cause):
    with pytest.raises(HarmonicdError, match=rf"a\.toml: .*{cause}"):
        read_toml(saved(data), "limits file")


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(HarmonicdError, match="absent: no such file; write one"):
        read_text(tmp_path / "absent", "limits file", if_missing="write one")
    with pytest.raises(HarmonicdError, match="cannot read the limits file"):
        read_text(tmp_path, "limits file")


@pytest.mark.parametrize(
    ("version", "cause"),
    [(None, "plain"), (True, "plain"), (3, "update"), pytest.param(16**9000, "update", id="huge")],
)
def test_a_missing_or_newer_version_is_refused(tmp_path, version, cause):
    check_format(2, 2, tmp_path, "format")
    with pytest.raises(HarmonicdError, match=cause):
        check_format(version, 2, tmp_path, "format")
