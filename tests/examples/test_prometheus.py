"""The scrape configuration and the alert rules, checked with promtool."""

import re
import shutil
import subprocess

import pytest


@pytest.mark.parametrize(
    "check", ["check config prometheus.yml", "check rules alerts.yml", "test rules alerts_test.yml"]
)
def test_promtool_accepts(root, need, check):
    promtool = need(shutil.which("promtool"), "promtool")
    done = subprocess.run(
        [promtool, *check.split()], cwd=root / "examples/prometheus", capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "SUCCESS" in done.stdout


def test_every_alert_has_a_test(root):
    folder = root / "examples/prometheus"
    alerts = set(re.findall(r"alert: (\w+)", (folder / "alerts.yml").read_text()))
    assert alerts == set(re.findall(r"alertname: (\w+)", (folder / "alerts_test.yml").read_text()))
