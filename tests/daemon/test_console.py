"""The log cannot flood, and says what it left out."""

import logging
import time

from harmonicd.daemon.console import Console


def test_a_repeated_message_is_limited_and_counted_and_hides_no_other(capsys, monkeypatch):
    now_s = 0.0
    monkeypatch.setattr(time, "monotonic", lambda: now_s)
    log = logging.Logger("test")
    log.addHandler(Console())
    for count in range(1000):
        log.error("%s", f"overflow after {count} samples")
    log.error("%s", "unplugged\n\x1b[2J")
    now_s = 600.0
    log.error("%s", "overflow after 7 samples")

    lines = [line.split(" ", 2)[2] for line in capsys.readouterr().err.splitlines()]
    assert lines == [
        *(f"error: overflow after {count} samples" for count in range(5)),
        "error: unplugged \ufffd[2J",
        "error: overflow after 7 samples (995 more like this were not logged.)",
    ]
