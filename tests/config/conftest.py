import functools

import pytest

from harmonicd import HarmonicdError
from harmonicd.config import load_settings, source_kinds


@pytest.fixture(autouse=True)
def entry_points_read_once(monkeypatch):
    """Scanning the installed packages takes most of the time of loading a file."""
    monkeypatch.setattr(source_kinds, "entry_points", _cached_entry_points)


_cached_entry_points = functools.cache(source_kinds.entry_points)


@pytest.fixture
def load(tmp_path):
    """load(text or bytes) reads it as the file bench.toml."""

    def read(content):
        path = tmp_path / "bench.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_settings(path)

    return read


@pytest.fixture
def refusal(load):
    """refusal(text or bytes) is the message with which that file is refused."""

    def message(content):
        with pytest.raises(HarmonicdError) as caught:
            load(content)
        assert "bench.toml: " in str(caught.value)
        return str(caught.value)

    return message
