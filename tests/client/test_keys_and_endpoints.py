"""Key files and endpoints as people write them."""

import pytest
import zmq
import zmq.auth
from hypothesis import given
from hypothesis import strategies as st

from harmonicd import HarmonicdError
from harmonicd.client import Keys, printable, read_key, split_endpoint


@pytest.fixture
def certificate(tmp_path):
    """The files that pyzmq writes, and the keys that it reads from them."""
    paths = zmq.auth.create_certificates(tmp_path, "anna")
    return *paths, *(key.decode() for key in zmq.auth.load_certificate(paths[1]))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_key_file_is_read_however_it_was_saved(certificate, tmp_path, encoding, newline):
    *_, public, secret = certificate
    text = (tmp_path / "anna.key_secret").read_text()
    (path := tmp_path / "copy").write_text(text, encoding, newline=newline)
    assert (read_key(path), read_key(path, secret=True)) == (public, secret)


def test_keys_come_from_files_or_text_and_never_show_the_secret(certificate):
    public_file, secret_file, public, secret = certificate
    keys = Keys.load(public_file, secret_file)
    assert keys == Keys.load(public, secret_file) == Keys(public, secret)
    assert secret not in repr(keys)
    with pytest.raises(HarmonicdError, match=r"no secret key; give the \.key_secret file"):
        Keys.load(public_file, public_file)
    with pytest.raises(HarmonicdError, match="not 40 characters of Z85"):
        Keys("#" * 40, secret)


@given(content=st.binary() | st.text(max_size=39).map(lambda t: f'public-key = "{t}"'.encode()))
def test_a_damaged_key_file_is_an_error(tmp_path_factory, content):
    (path := tmp_path_factory.getbasetemp() / "damaged.key").write_bytes(content)
    with pytest.raises(HarmonicdError, match="holds no public key"):
        read_key(path)


def test_endpoints_are_split():
    assert split_endpoint("tcp://bench-3.lab:6147") == ("bench-3.lab", 6147)
    assert split_endpoint("tcp://[::1]:1") == ("::1", 1)


@pytest.mark.parametrize(
    "text",
    ["", "6147", "host:6147", "tcp://host", "tcp://host:0", "tcp://host:65536", "tcp://a;b:1"],
)
def test_what_is_no_endpoint_is_refused_with_an_example(text):
    with pytest.raises(HarmonicdError, match="tcp://HOST:PORT"):
        split_endpoint(text)


@given(st.text())
def test_any_text_becomes_one_printable_line(text):
    assert printable(text).isprintable()
    assert printable(text) == text or not text.isprintable()
