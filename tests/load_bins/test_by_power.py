"""The table by load from samples: closed-form signals, the simulator, and the real commands."""

import csv
import json
import shutil
import tomllib

import numpy as np
import pyarrow.parquet
import pytest

import harmonicd
from harmonicd.client.topics import KEPT
from harmonicd.config.settings import Settings
from harmonicd.drivers import SimulatedDevice
from harmonicd.measurement.recording_reporter import RecordingReporter
from harmonicd.quantities import QUANTITIES
from harmonicd.storage.history.logger import Logger

RATE = 4000
T = np.arange(6 * RATE) / RATE
ANGLE = 2 * np.pi * 50 * T[:, None] - 2 * np.pi / 3 * np.arange(3)
AMPERES = np.select([T < 2.07, T < 4.13], [2.0, 10.0], 5.0)[:, None]
VOLTAGE = 2**0.5 * 100 * np.sin(ANGLE)
# It exports, with 0.3 A of order 5 and 0.1 A at order 7.5.
CURRENT = 2**0.5 * (-AMPERES * np.sin(ANGLE) + 0.3 * np.sin(5 * ANGLE) + 0.1 * np.sin(7.5 * ANGLE))


@pytest.mark.parametrize(
    "method",
    [{}, {"wiring": "3v3a"}, {"mode": "drive"}],
    ids=["four wires", "three wires", "drive"],
)
def test_an_inverters_orders_in_per_cent_of_its_rated_current(filled, method):
    voltage = VOLTAGE - np.roll(VOLTAGE, -1, axis=1) if "wiring" in method else VOLTAGE
    current = CURRENT - CURRENT.mean(axis=1, keepdims=True) if "wiring" in method else CURRENT
    results = harmonicd.measure(voltage=voltage, current=current, sample_rate_hz=RATE, **method)
    table = results.by_power(3000, rated_current_a=10)
    assert filled(table, "active_w") == pytest.approx({20: 600, 50: 1500, 100: 3000}, rel=1e-4)
    for figure in "mean_percent", "p95_percent", "max_percent":
        fifth = filled(table, "subgroup", figure, channel="I2", harmonic_order=5)
        assert fifth == pytest.approx(dict.fromkeys([20, 50, 100], 3), rel=1e-3)
    if "wiring" not in method:
        between = filled(table, "interharmonic_subgroup", "max", channel="I1", harmonic_order=7)
        assert between == pytest.approx(dict.fromkeys([20, 50, 100], 0.1), rel=1e-3)
        factors = {10 * a: a / np.sqrt(a * a + 0.1) for a in (2, 5, 10)}
        assert filled(table, "power_factor") == pytest.approx(factors, rel=1e-4)
    # A step would leak into every order.
    leak = filled(table, "interharmonic_subgroup", "max", channel="I1", harmonic_order=1)
    assert max(leak.values()) < 1e-3


def test_every_mean_is_what_an_aggregate_of_the_same_windows_holds():
    drift = 1 + 0.005 * T[:, None]
    current = 2**0.5 * drift * (9.8 * np.sin(ANGLE - 0.1) + (1 + T[:, None]) * np.sin(5 * ANGLE))
    method = {"sample_rate_hz": RATE, "signalling_hz": (250, 1060)}
    results = harmonicd.measure(voltage=VOLTAGE, current=current + 0.1, **method)
    names = [quantity.name for quantity in QUANTITIES if "grid" in quantity.modes]

    def by_key(rows, column):
        keys = "channel", "quantity", "harmonic_order", "band_hz"
        return {tuple(map(row.get, keys)): row[column] for row in rows if row[column] is not None}

    expected = by_key(results.table(quantity=names, interval="10s").to_pylist(), "value")
    # Only an order that is present has a phase. Aggregates give it exactly only if it is steady.
    for interval, with_phase in ("window", (1, 5)), ("3s", (1,)):
        binned = results.by_power(3000, quantity=names, interval=interval).table()
        found = by_key(binned.filter(np.array(binned["count"]) > 0).to_pylist(), "mean")
        assert found.keys() == expected.keys()
        keys = [key for key in expected if key[1] != "phase_deg" or key[2] in with_phase]
        values = [expected[key] for key in keys]
        assert [found[key] for key in keys] == pytest.approx(values, rel=1e-5, abs=1e-5)


@pytest.fixture(scope="module")
def supply(root, tmp_path_factory):
    """The example power supply, with steps in mid-window, as a recording and as a history."""
    folder = tmp_path_factory.mktemp("supply")
    bench = tomllib.loads((root / "config/examples/power-supply.toml").read_text(encoding="utf-8"))
    bench["source"] |= {"sample_rate_hz": 5000, "paced": False, "duration_s": 32}
    for number, event in enumerate(bench["source"]["events"], 1):
        event["at_s"] = 6.37 * number
    settings = Settings.model_validate(bench)
    device = SimulatedDevice(settings.source, settings.channels)
    info = device.open()
    device.start()
    blocks = [*iter(device.read, None)]
    np.save(folder / "psu.npy", np.hstack([block.samples for block in blocks]).T)
    (folder / "circuits.toml").write_text(
        '[[circuits]]\nname = "ac"\nchannels = ["U1", "I1"]\n'
        '[[circuits]]\nname = "dc"\nchannels = ["U2", "I2"]\nmode = "dc"\n'
    )
    reporter = RecordingReporter(info.setup(settings.to_analysis()), "r1", KEPT)
    with Logger(folder / "psu.db") as logger:
        for message in reporter.run(blocks, lambda n: 1740787200_300_000_000 + round(n * 2e5)):
            logger.take(message)
    loads_w = {10: 30, 30: 75, 50: 150, 80: 225, 100: 300}
    return folder, {centre: device.converter.powers_w(w) for centre, w in loads_w.items()}


COLUMNS = "--voltage 1 --current 2 --voltage 3 --current 4"
ANALYZE = f"analyze psu.npy --rate 5000 {COLUMNS} --config circuits.toml".split()
EXPORT = ["export", "psu.db"]


def read_rows(path):
    if path.suffix == ".parquet":
        return pyarrow.parquet.read_table(path).to_pylist()
    return [*map(json.loads, path.read_text(encoding="utf-8").splitlines())]


@pytest.mark.parametrize(("command", "name"), [(ANALYZE, "a.parquet"), (EXPORT, "e.jsonl")])
def test_the_simulated_supplys_efficiency_and_loss(cli, supply, command, name):
    folder, powers_w = supply
    done = cli(*command, "--by-power", 300, "-o", name, cwd=folder)
    assert done.returncode == 0, done.stderr
    rows = read_rows(folder / name)
    for quantity, truth in {
        "efficiency_percent": lambda w: 100 * w["dc"] / w["ac"],
        "loss_w": lambda w: w["ac"] - w["dc"],
    }.items():
        found = {row["bin_percent"]: row["mean"] for row in rows if row["quantity"] == quantity}
        expected = dict.fromkeys(range(0, 101, 10)) | {c: truth(w) for c, w in powers_w.items()}
        assert found == pytest.approx(expected, abs=0.03)
    lines = [line.split() for line in done.stdout.splitlines()]
    assert ["20", "empty"] in lines and 'circuit dc, the output of "efficiency"' in done.stdout
    half = next(words for words in lines if words[:1] == ["50"])
    assert [*map(float, half[2:5])] == pytest.approx([150, 100 * 150 / 162, 12], abs=0.03)


def test_a_wide_file_and_a_plot_by_the_input(cli, supply):
    folder, powers_w = supply
    flags = "--circuit ac --wide -o wide.csv --plot p.svg --rated-current 2"
    quantities = "--quantity subgroup --quantity output_w --channel I1 --channel efficiency"
    done = cli(*EXPORT, "--by-power", 300, *flags.split(), *quantities.split(), cwd=folder)
    assert done.returncode == 0, done.stderr
    with (folder / "wide.csv").open(encoding="utf-8") as file:
        rows = {row["bin_percent"]: row for row in csv.DictReader(file)}
    found = [float(rows["110"][name]) for name in ("load_w", "efficiency_output_w_mean")]
    assert found == pytest.approx([*powers_w[100].values()], abs=0.05)
    assert float(rows["110"]["ac_I1_subgroup_1_max_percent"]) > 100 * 327 / 230 / 2
    assert (rows["100"]["count"], rows["100"]["load_w"]) == ("0", "")
    picture = (folder / "p.svg").read_text(encoding="utf-8")
    assert "ac I1 subgroup, maximum" in picture and "% of 2 A" in picture


def test_names_stay_text(bench, tmp_path):
    name = '=$\\x$,"[b]\x1b'
    table = harmonicd.by_power(bench.windows([50] * 3, circuit=name), 100, quantity="rms")
    for wide in False, True:
        table.write(path := tmp_path / "a.csv", wide=wide)
        with path.open(encoding="utf-8") as file:
            cells = [cell for row in csv.reader(file) for cell in row if name in cell]
        assert cells and all(cell.startswith("'" + name) for cell in cells)
    assert name[:-1] in table.summary() and "\x1b" not in table.summary()
    table.plot().savefig(path := tmp_path / "a.svg")
    assert "=$\\x$" in path.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("command", "flags", "cure"),
    [
        *((EXPORT, f"--by-power {bad}", "number above 0") for bad in ("0", "-3", "nan", "inf")),
        (EXPORT, "--by-power 300 --rated-current 0", "--rated-current cannot"),
        (EXPORT, "--by-power 0.3", "give the rated power in watts"),
        (EXPORT, "--by-power 300 --interval 10min", "shorter --interval"),
        (EXPORT, "--by-power 300 --interval 7s", "use one of"),
        (EXPORT, "--by-power 300 --interval 3s --interval 10s", "only one"),
        (EXPORT, "--by-power 300 --since 2026-01-01", "check its start"),
        (EXPORT, "--by-power 300 --circuit x", "use one of ac, dc"),
        (EXPORT, "--by-power 300 --channel x", "use one of"),
        (EXPORT, "--by-power 300 --quantity pst", "choose a quantity"),
        (EXPORT, "--by-power 300 --quantity subgroup --channel I2", "--quantity or --channel"),
        (EXPORT, "--by-power 300 --energy --unflagged", "leave out --energy, --unflagged"),
        (EXPORT, "--by-power 300 --wide", "--output"),
        (EXPORT, "--by-power 300 -o a.txt", ".csv"),
        (EXPORT, "--by-power 300 --plot a.gif", ".png"),
        (EXPORT, "-o a.csv --plot a.png", "--plot needs --by-power"),
        (EXPORT, "", "--output"),
        (ANALYZE, "--by-power 300 --json", "leave out --json"),
        (ANALYZE, "--rated-current 3", "needs --by-power"),
        (ANALYZE[:4], "--current 2 --by-power 300", "needs a voltage and a current"),
    ],
)
def test_bad_input_gets_a_cure(cli, supply, command, flags, cure):
    done = cli(*command, *flags.split(), cwd=supply[0])
    assert (done.returncode, done.stdout) == (2, "") and cure in done.stderr


def test_a_history_of_the_first_format(root, tmp_path, filled):
    path = shutil.copy(root / "tests/storage/data/format1.db", tmp_path)
    table = harmonicd.measure(path).by_power(460)
    assert filled(table, "active_w") == pytest.approx({100: 460})
    assert table.left_out == {"flagged": 1}


def test_a_history_without_a_current_has_no_load(root, tmp_path):
    path = shutil.copy(root / "tests/storage/data/format2.db", tmp_path)
    with pytest.raises(harmonicd.HarmonicdError, match="needs a voltage and a current"):
        harmonicd.measure(path).by_power(460)


def test_the_bands_of_a_recording_by_load(filled):
    t = np.arange(4 * 10_000) / 10_000
    wave, amperes = 2**0.5 * np.sin(2 * np.pi * 50 * t), np.where(t < 2, 2.0, 8.0)
    current = amperes * (wave + 0.05 * 2**0.5 * np.sin(2 * np.pi * 3100 * t))
    results = harmonicd.measure(voltage=100 * wave, current=current, sample_rate_hz=10_000)
    table = results.by_power(1000, quantity="supraharmonics")
    found = filled(table, "supraharmonics", channel="I1", band_hz=3100)
    assert found == pytest.approx({20: 0.1, 80: 0.4}, rel=1e-3)
