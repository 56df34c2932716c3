"""/metrics, read with Prometheus's own parser and linter."""

import re
import shutil
import subprocess

import pytest

from harmonicd.client import SequenceComponents, Unbalance

VALID = ("window_valid", "default")
MEASURED = re.compile("frequency|voltage|current|harmonic|thd|thihd|crest|.*power|displacement")


def measured(metrics):
    return [key for key in metrics if MEASURED.match(key[0])]


def test_values_are_served_only_while_current_and_unflagged(start_publisher, start_dashboard):
    publisher = start_publisher()
    dashboard = start_dashboard(*publisher.endpoints)
    good = dashboard.metrics_when(VALID, 1)
    assert good["frequency_hertz", "default"] == 50.012
    assert good["voltage_volts", "default", "U1"] == pytest.approx(231.15)
    assert good["harmonic_amperes", "default", "I1", "5"] == pytest.approx(0.15)
    assert good["thds_ratio", "default", "I1"] == pytest.approx(0.06)
    assert good["active_power_watts", "default", "L1"] == 398.4
    assert ("latency_seconds", "default") not in good
    assert 'source="a test bench"' in dashboard.request("/metrics").text

    publisher.changes = {"flags": ["overload"]}
    flagged = dashboard.metrics_when(("flag", "default", "overload"), 1)
    assert (flagged[VALID], measured(flagged)) == (0, [])

    publisher.changes, publisher.once = {}, [{"flags": ["gap"]}]
    dashboard.metrics_when(("flags_total", "default", "gap"), 1)
    after = dashboard.metrics_when(VALID, 1)
    assert after["health", "default", "degraded"] == after["flag", "default", "gap"] == 1

    publisher.measuring = False
    stalled = dashboard.metrics_when(("health", "default", "failing"), 1)
    assert (stalled["up", "default"], stalled[VALID], measured(stalled)) == (1, 0, [])

    publisher.speaking = False
    silent = dashboard.metrics_when(("up", "default"), 0)
    assert silent["health", "default", "unreachable"] == 1
    assert not {key[0] for key in silent} & {"locked", "windows_total", "flag"}


def test_the_largest_bench_keeps_to_the_documented_series_and_passes_promtool(
    start_publisher, start_dashboard, need, root
):
    promtool = need(shutil.which("promtool"), "promtool")
    publisher = start_publisher(phases=16, orders=200)
    shares = SequenceComponents(negative_percent=1.0, zero_percent=2.0)
    publisher.changes["unbalance"] = Unbalance(voltage=shares, current=shares)
    odd = 'a "b" \\ {c}'
    publisher.channels = {odd if n == "U1" else n: c for n, c in publisher.channels.items()}
    levels = {name: 0.5 for name, each in publisher.channels.items() if each.unit == "V"}
    publisher.flicker = dict.fromkeys(("pinst", "pst", "plt"), levels)
    dashboard = start_dashboard(*publisher.endpoints)
    dashboard.metrics_when(("health", "default", "ok"), 1)
    metrics = dashboard.metrics_when(VALID, 1)
    assert ("voltage_volts", "default", odd) in metrics
    assert metrics["zero_unbalance_ratio", "default", "current"] == 0.02
    # The publisher's status has no sample rate and no latency.
    assert len(metrics) + 2 == 48 + 46 * 32 + 3 * 16 + 5 * 17

    text = dashboard.request("/metrics").text
    lint = subprocess.run([promtool, "check", "metrics"], input=text.encode(), capture_output=True)
    assert (lint.returncode, lint.stdout, lint.stderr) == (0, b"", b"")

    served = {f"harmonicd_{key[0]}" for key in metrics}
    served |= {"harmonicd_sample_rate_hertz", "harmonicd_latency_seconds"}
    manual = (root / "docs/reference/metrics.md").read_text(encoding="utf-8")
    alerts = (root / "examples/prometheus/alerts.yml").read_text(encoding="utf-8")
    assert set(re.findall(r"harmonicd_\w+", manual)) == served
    assert set(re.findall(r"harmonicd_\w+", alerts)) <= served
