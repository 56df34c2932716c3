"""A clock that steps back, a share, a full disk and a file in use."""

import errno
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import timedelta
from pathlib import Path, PureWindowsPath

import pytest

from harmonicd import HarmonicdError
from harmonicd.files import replacing
from harmonicd.storage import Logger, read_trend
from harmonicd.storage.history import disk
from harmonicd.storage.history.schema import sqlite_uri


@pytest.mark.parametrize("back_s", [700, 365 * 86400])
@pytest.mark.parametrize("after", [40, 150])
def test_the_first_to_have_come_go_first(tmp_path, make, query, back_s, after):
    path, heard = tmp_path / "a.db", []
    times_s = [10 * seq - back_s * (seq >= 110) for seq in range(110 + after)]
    for seqs in (range(110), range(110, len(times_s))):
        with Logger(path, windows=True, max_bytes=4_000_000, report=heard.append) as logger:
            for seq in seqs:
                logger.take(make.window(seq, at_s=times_s[seq], orders=4000))
    kept_us = [row[0] for row in query(path, "SELECT time_us FROM records ORDER BY id")]
    kept_s = [round(time_us / 1e6 - make.start.timestamp()) for time_us in kept_us]
    assert 60 < len(kept_s) < 110 and kept_s == times_s[-len(kept_s) :]
    assert [event.kind for event in heard].count("clock_stepped") == 1
    for time_s in kept_s[5::10]:
        since = make.start + timedelta(seconds=time_s)
        assert sum(read_trend(path, since, since + timedelta(seconds=5)).windows)
    trend = query(path, "SELECT count(DISTINCT start_s) FROM trend WHERE width_s = 5")
    assert trend[0][0] <= len(kept_s) + 2
    assert query(path, "SELECT count(*) FROM clock_steps") == [(after < 100,)]


@pytest.mark.skipif(sys.platform != "linux", reason="it reads Linux's table of mounts")
@pytest.mark.parametrize(("kind", "warned"), [("nfs4", True), ("fuse.sshfs", True), ("xfs", False)])
def test_a_network_file_system_is_told_by_its_mount(tmp_path, monkeypatch, kind, warned):
    (folder := tmp_path / "our lab").mkdir()
    mounts = f"x / nfs rw 0 0\nserver:/a {tmp_path}/our\\040lab {kind} rw 0 0\n"
    (tmp_path / "mounts").write_text(mounts)
    monkeypatch.setattr(disk, "MOUNTS", tmp_path / "mounts")
    Logger(folder / "a.db", report=(heard := []).append).close()
    assert any(kind in e.detail for e in heard if e.kind == "network_file_system") == warned


def test_sqlite_takes_the_uri_of_a_share():
    uri = sqlite_uri(PureWindowsPath(r"\\server.invalid\share\a b.db"))
    assert uri == "file:////server.invalid/share/a%20b.db"
    with closing(sqlite3.connect(f"{uri}?mode=memory", uri=True)) as database:
        assert database.execute("SELECT 1").fetchall() == [(1,)]


def test_a_file_in_use_is_not_blamed_on_room(tmp_path, monkeypatch):
    def in_use(*paths):
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(Path, "replace", in_use)
    with pytest.raises(HarmonicdError, match="Excel, close it"), replacing(tmp_path / "a.csv"):
        pass


def test_a_full_disk_is_named_only_where_it_is_the_cause(
    tmp_path, spawn_on_small_disk, free_port, until
):
    endpoints = [f"--{flag}=tcp://127.0.0.1:{free_port()}" for flag in ("publish", "control")]
    path = tmp_path / "disk" / "a.db"
    first = spawn_on_small_disk("log", path, *endpoints)
    until(lambda: "disk is full" in first.log.read_text())
    (first.disk / "filler").unlink()
    until(lambda: "logging_started" in first.log.read_text())
    until(lambda: (first.disk / "a.db-wal").stat().st_size)
    for suffix in ("", "-wal"):  # As a kill leaves it, less the side file that SQLite can remake.
        (first.disk / f"b.db{suffix}").write_bytes((first.disk / f"a.db{suffix}").read_bytes())
    with pytest.raises(OSError, match="No space"):
        (first.disk / "filler").write_bytes(bytes(3_000_000))

    def beside(*arguments):
        enter = ["nsenter", "--user", "--mount", "--preserve-credentials", f"--target={first.pid}"]
        command = [*enter, sys.executable, "-m", "harmonicd", *arguments]
        return subprocess.run(command, capture_output=True, text=True, timeout=60).stderr

    said = beside("log", path, *endpoints)
    assert "another `harmonicd log`" in said and "is full" not in said
    said = beside("export", path.with_name("b.db"), "-o", tmp_path / "out.csv")
    assert "its disk is full" in said and "restore" not in said
