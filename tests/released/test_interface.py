"""Everything that the manual of a release documented still exists."""

import subprocess
import sys
from pathlib import Path

import pytest

FOLDER = Path(__file__).parent


@pytest.fixture(scope="module")
def offered():
    command = [sys.executable, "-X", "utf8", FOLDER / "describe.py"]
    return set(subprocess.check_output(command, encoding="utf-8").splitlines())


@pytest.mark.parametrize("frozen", sorted(FOLDER.glob("data/*.txt")), ids=lambda path: path.stem)
def test_nothing_is_renamed_or_removed(offered, frozen):
    released = frozen.read_text(encoding="utf-8").splitlines()
    kinds = {"command", "flag", "name", "call", "keyword", "field", "setting", "metric", "route"}
    assert {line.split()[0] for line in released} == kinds
    assert [line for line in released if line not in offered] == []
