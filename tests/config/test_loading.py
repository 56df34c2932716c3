"""Files as editors save them, and files that are no configuration at all."""

import contextlib
import copy
import json
import math
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harmonicd import HarmonicdError
from harmonicd.config import load_settings
from harmonicd.config.sources import SimulatedSource
from harmonicd.config.templates import examples
from harmonicd.drivers.factory import make_source

TEXT = '# ±5 µs\n[[channels]]\nname = "Prüfling"\nquantity = "current"\n'


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    ("encoding", "mark"),
    [("utf-8", ""), ("utf-8", "\ufeff"), ("utf-16-le", "\ufeff"), ("utf-16-be", "\ufeff")],
)
def test_any_unicode_encoding_and_line_end_gives_the_same(load, encoding, mark, line_end):
    found = load((mark + TEXT.replace("\n", line_end)).encode(encoding))
    assert found == load(TEXT)
    assert found.channels[0].name == "Prüfling"


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_without_a_byte_order_mark_is_refused_with_its_cure(refusal, encoding):
    assert "save the configuration as UTF-8" in refusal(TEXT.encode(encoding))


def test_a_code_page_is_harmless_in_comments_and_cp1252_is_read_in_values(load, refusal):
    plain = TEXT.replace("ü", "ue")
    assert load(plain.encode("cp1252")) == load(plain)
    assert load(TEXT.encode("cp1252")) == load(TEXT)
    assert "line 5" in refusal((plain + "scale = 1,5").encode("cp1252"))


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("window_s = 0,2", "write decimals with a point"),
        ("window_s = .2", "write a 0 before the point"),
        ("window_s = 200 ms", "without its unit"),
        ("mode = drive", "put text in quotes"),
        ("mode = “drive”", "use straight quotes"),
        ("sliding = True", "lower case"),
        (r'reference = "C:\Users"', "single quotes"),
        ("max_order = 2", "given twice"),
    ],
)
def test_a_slip_of_syntax_gets_its_line_and_a_cure(refusal, line, hint):
    message = refusal(f"[analysis]\nmax_order = 1\n{line}\n")
    assert "line 3" in message
    assert hint in message
    assert message.endswith(line)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"#" * (2**20 + 1), "at most 1 MiB"),
        (b"PK\x03\x04\x00\x00\xff\xfe\x80", "not a text file"),
        (b"a = " + b"[" * 100_000, "nested too deeply"),
        (b"a." * 400_000 + b"a = 1", "nested too deeply"),
        (b"a = " + b"9" * 100_000, "too long"),
        (b"format = 0x" + b"f" * 9000, "newer harmonicd"),
        (b"".join(b"k%d = 1\n" % n for n in range(50_000)), "and 49960 more"),
    ],
    ids=["large", "binary", "deep", "dotted", "digits", "hexadecimal", "many"],
)
def test_a_file_past_a_limit_gets_a_short_refusal(refusal, content, expected):
    message = refusal(content)
    assert expected in message
    assert len(message) < 20_000


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(HarmonicdError, match=r"absent\.toml: no such file; .*config init"):
        load_settings(tmp_path / "absent.toml")
    with pytest.raises(HarmonicdError, match="cannot read the configuration"):
        load_settings(tmp_path)


@pytest.mark.parametrize("text", [r'"\u001b[2J" = 1', "\x1b[2J", r'source.kind = "\u009b2J"'])
def test_a_message_carries_no_escape_code(refusal, text):
    assert refusal(text).replace("\n", "").isprintable()


@given(st.sampled_from(sorted(examples())), st.integers(0, 1500), st.binary(max_size=20))
def test_a_damaged_file_loads_or_is_refused_in_words(load, name, at, damage):
    data = examples()[name].encode()
    try:
        assert load(data[:at] + damage + data[at + len(damage) :]).channels
    except HarmonicdError as error:
        assert "bench.toml: " in str(error)


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value)


def places(value):
    """(container, key) for everything in a document."""
    for key in value if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


ODD_VALUES = [
    0,
    1,
    -1,
    1e-300,
    0.001,
    170,
    1000,
    1e9,
    10**40,
    math.nan,
    "",
    "L1",
    True,
    [],
    [1],
    {},
]


@settings(max_examples=150)
@given(st.sampled_from(sorted(examples())), st.sampled_from(ODD_VALUES), st.data())
def test_any_value_at_any_key_is_refused_or_gives_finite_samples(load, name, value, data):
    document = tomllib.loads(examples()[name])
    everywhere = list(places(document))
    container, key = everywhere[data.draw(st.integers(0, len(everywhere) - 1))]
    container[key] = copy.deepcopy(value)
    with contextlib.suppress(HarmonicdError):
        found = load("\n".join(f"{key} = {as_toml(inner)}" for key, inner in document.items()))
        if isinstance(found.source, SimulatedSource):
            source = make_source(found)
            source.open()
            source.start()
            assert np.isfinite(source.read().samples).all()
